"""How a cycle differs after a row: it has changed if what it leaves has begun to repeat itself."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.wording import duration, number
from cpstream.engine.expect.folding import cell_means
from cpstream.engine.expect.stage import Cyclic
from cpstream.engine.judge.contrasts import NOISE, SWING, summary

TURNS = 4  # on each side, whose shapes are compared; more of a short cycle
_ROWS, _BINS = 400, 288  # the fewest rows on each side, and the most bins of a turn


class Change(NamedTuple):
    size: float  # the root mean square of what now repeats
    shift: float  # of the level
    swings: tuple[float, float]  # from trough to peak, before and after
    lead: str  # such as "2 h earlier", if the shape has only moved
    is_hourly: bool  # whether a day's change is the same in each hour


def cycle_change(cyclic: Cyclic, x: Floats, row: int) -> Change | None:
    cycle, turns = cyclic.cycle, cyclic.cycle.turns - cyclic.cycle.turns[row]
    count, bins = int(min(turns[-1] + 0.01, max(TURNS, _ROWS / cycle.rows))), min(round(cycle.rows), _BINS)
    if count < 2:
        return None
    cells = np.floor((turns + count) * bins + 1e-6).astype(np.int64)
    cells[(cells < 0) | (cells >= 2 * count * bins)] = 2 * count * bins
    readings, rests = (
        np.ma.masked_invalid(cell_means(values, cells, 2 * count * bins + 1)[:-1].reshape(2, count, bins))
        for values in (x, x - cyclic.values)
    )
    centred = rests - rests.mean(axis=2, keepdims=True)
    unit = float(abs(centred).mean()) or 1.0
    before, after = np.ma.median(
        (centred[:, 1:] / unit * (centred[:, :-1] / unit)).mean(axis=2), axis=1
    ).filled(np.nan)
    if not after > max(3 * abs(before), 4 * float((centred[1] / unit).var()) / np.sqrt(bins * count)):
        return None
    shapes = [one.filled(one.mean()) for one in readings.mean(axis=1)]
    sizes = [float(np.ptp(_denoised(shape, one))) for shape, one in zip(shapes, readings, strict=True)]
    old, new = (shape - shape.mean() for shape in shapes)
    lag = int(np.fft.irfft(np.fft.rfft(old) * np.fft.rfft(new).conj(), bins).argmax())
    lead, rows = "", min(lag, bins - lag) * cycle.rows / bins
    if (np.roll(new, lag) - old).std() < (new - old).std() / 2:
        length = f"{number(rows)} rows" if cyclic.spacing is None else duration(rows * cyclic.spacing)
        lead = f"{length} {'earlier' if lag < bins / 2 else 'later'}"
    hours = (new - old).reshape(24, -1) if cycle.name == "daily" and not bins % 24 else np.zeros((1, 1))
    is_hourly = bool(hours.mean(axis=0).var() > hours.var() / 2) and cyclic.spacing is not None
    return Change(
        unit * np.sqrt(after), float(rests[1].mean() - rests[0].mean()), (sizes[0], sizes[1]), lead, is_hourly
    )


def is_stale(cyclic: Cyclic, x: Floats, row: int) -> bool:
    """Whether the cycle has changed at a row. Near the end, a wider swing of the rest says so."""
    if cyclic.cycle.turns[-1] - cyclic.cycle.turns[row] >= 2:
        return cycle_change(cyclic, x, row) is not None
    rest = x - cyclic.values
    sides = rest[max(2 * row - len(x), 0) : row], rest[row:]
    before, after = (summary(side, SWING) / (summary(side, NOISE) + 1e-300) for side in sides)
    return bool(after > 1.5 * before)


def _denoised(shape: Floats, turns: Floats) -> Floats:
    """Less the harmonics that stand no higher than the turns' differences do."""
    spectrum, errors = np.fft.rfft(shape), abs(np.fft.rfft(np.ma.filled(turns - shape, 0.0)))
    noise = np.convolve((errors**2).mean(axis=0), np.ones(5) / 5)[2:-2] / (len(turns) - 1)
    return np.fft.irfft(spectrum * (abs(spectrum) ** 2 > 3 * noise), len(shape))
