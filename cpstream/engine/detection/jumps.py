"""Plain jumps that the search passed over. In heavy-tailed noise, a lag can take a jump for a shock."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.engine.prepare.stage import Prepared

SUDDEN = 6  # mean steps
APART = 3.0  # deviations of the wider side, between the two sides' medians: a wander leaves no such gap
_TRIED, _SIDE, _FEWEST = 8, 200, 24  # the longest steps; the most rows on each side of one, and the fewest


def missed_jumps(prepared: Prepared, breaks: Rows) -> Rows:
    """The rows where one step leads to another level, far from the last, and the column stays there."""
    found: list[int] = []
    for x, column in zip(prepared.steady, prepared.surveys, strict=True):
        if column.longest_step <= SUDDEN * column.mean_step:
            continue
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.nan_to_num(abs(x[1:] - x[:-1]), posinf=0)
        steps[breaks - 1] = 0
        sudden = np.flatnonzero(steps > SUDDEN * column.mean_step)
        for row in (1 + sudden[np.argsort(-steps[sudden], kind="stable")[:_TRIED]]).tolist():
            if all(abs(row - other) >= _FEWEST for other in found) and _lasts(x, row, breaks):
                found.append(row)
    return np.array(sorted(found), np.int64)


def _lasts(x: Floats, row: int, breaks: Rows) -> bool:
    place = breaks.searchsorted(row)
    start, stop = breaks[place - 1] if place else 0, breaks[place] if place < len(breaks) else len(x)
    sides = [
        np.sort(side[np.isfinite(side)])
        for side in (x[max(start, row - _SIDE) : row], x[row : min(stop, row + _SIDE)])
    ]
    if min(map(len, sides)) < _FEWEST:
        return False
    before, after = (side[len(side) // 2] for side in sides)
    spread = max(side[-1 - len(side) // 6] - side[len(side) // 6] for side in sides) / 2
    return bool(abs(after - before) > APART * spread and 0.7 < (x[row] - x[row - 1]) / (after - before) < 1.4)
