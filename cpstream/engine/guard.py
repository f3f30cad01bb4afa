"""The test of a series' newest rows: do they set any record that a search should look at?

A search leaves a *guard*: the records of a few short contrasts, and the expectation for the rows to come.
Until a new row breaks one of those records, no search would raise an alarm that cannot wait.
"""

from typing import NamedTuple
from zlib import crc32

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, nested, vector_kernel
from cpstream.core.sample import Sample
from cpstream.engine.clean.stuck import FEWEST_HOLDS
from cpstream.engine.observe import Observed

WIDTHS = (2, 4, 8, 16, 32, 64)
LEAD = 3 * WIDTHS[-1]  # rows before the newest that their contrasts need
LONGEST = 256  # rows after a search, at most, before the next
MARGIN = 1.25  # over a record; an alarm needs 1.3
OUTSIDE = 0.15  # of the range of the levels so far
_LEARNED = 4000  # rows
_MOST_RELATED = 24  # columns, of which residuals are watched

# The figures of one view: its highest and lowest level; then, upwards and downwards, its step and each
# width's contrast of level and of noise; and last, its longest runs of one value and of none.
_STEP, _CONTRASTS = 2, 4
_HOLD = _CONTRASTS + 4 * len(WIDTHS)
_FIGURES = _HOLD + 2
_IS_RATE, _KEY = range(2)


class Guard(NamedTuple):
    """The rows' columns are those that have values, with a response last."""

    clock: Floats  # the time of the last row that was searched, the usual wait, and the longest
    columns: Floats  # (columns, 2): whether each is a total, and a key for its name
    forecasts: Floats  # (columns, LEAD + LONGEST or 0): the cycles' parts, by usual waits around that row
    mixes: Floats  # (views, 2 * columns): the weights of the columns and of their cycles' parts
    limits: Floats  # (views, figures)

    def packed(self) -> Floats:
        sizes = len(self.columns), self.forecasts.shape[1], len(self.mixes)
        return np.concatenate([sizes, *(each.ravel() for each in self)])

    @classmethod
    def unpacked(cls, numbers: Floats) -> "Guard":
        n_columns, n_slots, n_views = map(int, numbers[:3].tolist())
        shapes = (3,), (n_columns, 2), (n_columns, n_slots), (n_views, 2 * n_columns), (n_views, _FIGURES)
        parts, start = [], 3
        for shape in shapes:
            parts.append(
                numbers[start : (start := start + shape[0] * shape[-1] ** (len(shape) - 1))].reshape(shape)
            )
        return cls(*parts)


def guard_after(seen: Observed, alarms: Rows) -> Guard | None:
    """From a series' last window, with `alarms` in its own rows. None if there is too little to go by."""
    signals, line = seen.signals, seen.line
    stop = signals.own.stop
    start = max(stop - _LEARNED, signals.own.start + int(alarms[-1]) + WIDTHS[1] if len(alarms) else 0)
    if stop - start < LEAD + WIDTHS[-1] or signals.angles or len(signals.kept) <= signals.kept[-1]:
        return None
    parts = np.array([np.zeros(stop) if part is None else part.values for part in seen.expectation.cyclic])
    x, mixes = np.r_[signals.readings, parts][:, start:], _mixes(seen, start)
    limits = np.array([_figures(_mixed(x, mix), LEAD) for mix in mixes])
    limits[:, :_STEP] += OUTSIDE * limits[:, :_STEP].sum(axis=1, keepdims=True)
    records = limits[:, _CONTRASTS:_HOLD].reshape(len(mixes), len(WIDTHS), 4)
    for k in range(3, len(WIDTHS)):  # few wide spans may all be small by chance; white noise would give this
        records[:, k] = np.maximum(records[:, k], records[:, k - 1] / np.sqrt(2))
    records[..., 2:] *= MARGIN  # a change of noise must be a large one
    limits[:, _CONTRASTS:_HOLD] = records.reshape(len(mixes), -1)
    limits[:, _STEP:_CONTRASTS] *= MARGIN  # and a spike
    limits[:, _STEP:_HOLD] = MARGIN * limits[:, _STEP:_HOLD] + 1e-12 * abs(limits[:, :1])
    limits[:, _HOLD] = np.maximum(limits[:, _HOLD], FEWEST_HOLDS - 1)
    waits = np.diff(line.places[start:])
    longest = max(2 * np.partition(waits, -len(waits) // 100)[-len(waits) // 100], 4.0) * line.spacing
    now = 0.0 if signals.rows.times is None else signals.rows.times[-1]
    names = [*signals.rows.names, *["\0y"] * (signals.rows.y is not None)]
    columns = [(j in signals.counters, _key(name)) for j, name in enumerate(names)]
    return Guard(
        np.array([now, line.spacing, longest]),
        np.array(columns, float),
        _forecasts(seen, parts),
        mixes,
        limits,
    )


def is_quiet(guard: Guard, rows: Sample, keys: list[float], first: int, mark: int, stop: int) -> bool:
    """Of rows [mark, stop), after a search that ended at `mark`. `keys` are those of the rows' columns."""
    x = rows.X[first:stop].T if rows.y is None else np.c_[rows.X[first:stop], rows.y[first:stop]].T
    if (wanted := guard.columns[:, _KEY].tolist()) != keys:
        others = [place for place, key in enumerate(keys) if key not in wanted]
        if np.isfinite(x[others, mark - first :]).any():
            return False
        x = np.array([x[keys.index(key)] if key in keys else np.full(stop - first, np.nan) for key in wanted])
    if rows.weights is not None and (rows.weights[first:stop] != 1).any():
        return False
    times = np.arange(first + 1.0 - mark, stop + 1 - mark) if rows.times is None else rows.times[first:stop]
    return _is_quiet(np.array(x, order="C"), np.array(times), mark - first, *guard)


def keys_of(rows: Sample, names: tuple[str, ...]) -> list[float]:
    return [_key(name) for name in (*names, *["\0y"] * (rows.y is not None))]


def _key(name: str) -> float:
    return float(crc32(name.encode(errors="replace")))


def _mixes(seen: Observed, start: int) -> Floats:
    """The judge's views. A straight line stands for the smooth fit, which later searches apply in full."""
    count, has_response = len(seen.signals.readings), seen.signals.rows.y is not None
    unit, mixes = np.eye(2 * count), []
    for j in range(count - 1 if has_response else 0, count):
        mixes += [unit[j], unit[j] - unit[count + j]] if seen.expectation.cyclic[j] else [unit[j]]
        if (
            (fit := seen.expectation.caused.get(j))
            and fit.causes
            and (has_response or count <= _MOST_RELATED)
        ):
            both = seen.steady[[j, *fit.causes], start:].T
            if len(both := both[np.isfinite(both).all(axis=1)]) > LEAD:
                both -= both.mean(axis=0)
                weights = np.r_[1, -np.linalg.lstsq(both[:, 1:], both[:, 0])[0]]
                mixes.append(weights @ (unit[[j, *fit.causes]] - unit[count + np.array([j, *fit.causes])]))
    return np.array(mixes)


def _forecasts(seen: Observed, parts: Floats) -> Floats:
    """What is to come is what was expected some whole turns earlier, or a week earlier."""
    if not any(seen.expectation.cyclic):
        return np.empty((len(parts), 0))
    places, ahead = seen.line.places, np.arange(1.0 - LEAD, LONGEST + 1)
    forecasts = np.zeros((len(parts), len(ahead)))
    for out, values, part in zip(forecasts, parts, seen.expectation.cyclic, strict=True):
        if part:
            turn = part.cycle.rows * (
                7 if part.cycle.weekday is not None and places[-1] > 7 * part.cycle.rows else 1
            )
            out[:] = np.interp(places[-1] + ahead - turn * np.ceil(ahead.clip(0) / turn), places, values)
    return forecasts


@vector_kernel
def _is_quiet(
    x: Floats,
    times: Floats,
    mark: int,
    clock: Floats,
    columns: Floats,
    forecasts: Floats,
    mixes: Floats,
    limits: Floats,
) -> bool:
    count, n = x.shape
    both = np.zeros((2 * count, n))
    for i in range(n):
        waits = (times[i] - times[i - 1]) / clock[1] if i else np.nan
        slot = (times[i] - clock[0]) / clock[1] + LEAD - 1
        if i >= mark and (waits * clock[1] > clock[2] or 0 < forecasts.shape[1] < slot + 1):
            return False
        below = min(max(int(slot), 0), LEAD + LONGEST - 2)
        for j in range(count):
            rise = x[j, i] - x[j, i - 1]
            both[j, i] = x[j, i] if not columns[j, _IS_RATE] else rise / waits if rise >= 0 else np.nan
            if forecasts.shape[1]:
                share = slot - below if slot >= 0 else np.nan
                both[count + j, i] = (1 - share) * forecasts[j, below] + share * forecasts[j, below + 1]
    for view in range(len(mixes)):
        figures = _measured(_sum_of(both, mixes[view]), mark)
        for k in range(_FIGURES):
            if figures[k] > limits[view, k]:
                return False
    return True


@vector_kernel
def _mixed(x: Floats, mix: Floats) -> Floats:
    return _sum_of(x, mix)


@vector_kernel
def _figures(x: Floats, start: int) -> Floats:
    return _measured(x, start)


@nested
def _sum_of(x: Floats, mix: Floats) -> Floats:
    out = np.zeros(x.shape[1])
    for j in range(len(x)):
        for i in range(len(out) if mix[j] else 0):
            out[i] += mix[j] * x[j, i]
    return out


@nested
def _measured(x: Floats, start: int) -> Floats:
    """The greatest of each figure over the rows from `start` on."""
    out, sums = np.zeros(_FIGURES), np.zeros((2, len(x) + 1))
    out[0] = out[1] = -np.inf
    count, first, holds, blanks, origin, last = 0, 0, 0, 0, np.nan, np.nan
    for i in range(len(x)):
        first, blanks = count if i <= start else first, 0 if abs(x[i]) < np.inf else blanks + 1
        if not blanks:
            origin, step = origin if count else x[i], x[i] - last if count else 0.0
            holds, last = holds + 1 if count and step == 0 else 0, x[i]
            sums[0, count + 1], sums[1, count + 1] = (
                sums[0, count] + (x[i] - origin),
                sums[1, count] + abs(step),
            )
            count += 1
            if i >= start:
                _note(step, out, _STEP)
            if i >= start and count >= 4:
                _note(origin + (sums[0, count] - sums[0, count - 4]) / 4, out, 0)
        if i >= start:
            out[_HOLD], out[_HOLD + 1] = max(out[_HOLD], holds), max(out[_HOLD + 1], blanks)
    for k in range(len(WIDTHS)):
        width = WIDTHS[k]
        for aspect in range(2):
            total = sums[aspect]
            for stop in range(max(first + 1, 3 * width), count + 1 if aspect == 0 or width >= 16 else 0):
                now, before = total[stop] - total[stop - width], total[stop - width] - total[stop - 3 * width]
                _note((now - before / 2) / width, out, _CONTRASTS + 4 * k + 2 * aspect)
    return out


@inner
def _note(value: float, out: Floats, place: int) -> None:
    out[place], out[place + 1] = max(out[place], value), max(out[place + 1], -value)
