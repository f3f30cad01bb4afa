"""The test of a series' newest rows: do they set any record that a search should look at?

A search leaves a *guard*: the records of a few short contrasts, and the expectation for the rows to come.
Until a new row breaks one of those records, no search would raise an alarm that cannot wait.
Nor would it raise another once the figure that broke the record has stopped rising.
"""

from typing import NamedTuple
from zlib import crc32

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inlined, nested, vector_kernel
from cpstream.core.sample import Sample
from cpstream.engine.clean.stuck import FEWEST_HOLDS
from cpstream.engine.observe import Observed

WIDTHS = (2, 4, 8, 16, 32, 64)
LEAD = 3 * WIDTHS[-1]  # rows before the newest that their contrasts need
FEWEST = LEAD + WIDTHS[-1]  # rows that a guard is learned from
LONGEST = 256  # rows after a search, at most, before the next
MARGIN = 1.25  # over a record; an alarm needs 1.3
OUTSIDE = 0.15  # of the range of the levels so far
LINGER = 3  # rows after a record, which tell a step from a spike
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
    if stop - start < FEWEST or signals.angles or len(signals.kept) <= signals.kept[-1]:
        return None
    parts = np.array([np.zeros(stop) if part is None else part.values for part in seen.expectation.cyclic])
    x, mixes = np.r_[signals.readings[:, start:], parts[:, start:]], _mixes(seen, start)
    limits = np.array([_records(x, mix) for mix in mixes])
    limits[:, :_STEP] += OUTSIDE * limits[:, :_STEP].sum(axis=1, keepdims=True)
    records = limits[:, _CONTRASTS:_HOLD].reshape(len(mixes), len(WIDTHS), 4)
    for k in range(3, len(WIDTHS)):  # few wide spans may all be small by chance; white noise would give this
        records[:, k] = np.maximum(records[:, k], records[:, k - 1] / np.sqrt(2))
    records[..., 2:] *= MARGIN  # a change of noise must be a large one
    limits[:, _CONTRASTS:_HOLD] = records.reshape(len(mixes), -1)
    limits[:, _STEP:_CONTRASTS] *= MARGIN  # and a spike
    limits[:, _STEP:_HOLD] = MARGIN * limits[:, _STEP:_HOLD] + 1e-12 * abs(limits[:, :1])
    limits[:, _HOLD] = np.maximum(limits[:, _HOLD], FEWEST_HOLDS - 1)
    limits[limits[:, _HOLD] >= stop - start - 1, _HOLD] = np.inf  # a stuck sensor's news is its next step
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


def quiet_from(guard: Guard, rows: Sample, keys: list[float], mark: int, stop: int) -> int:
    """The row from which [mark, stop) is quiet, after a search that ended at `mark`.

    `keys` are those of the rows' columns.
    """
    first = mark - LEAD
    x = rows.X[first:stop].T if rows.y is None else np.c_[rows.X[first:stop], rows.y[first:stop]].T
    if (wanted := guard.columns[:, _KEY].tolist()) != keys:
        others = [place for place, key in enumerate(keys) if key not in wanted]
        if np.isfinite(x[others, mark - first :]).any():
            return stop
        x = np.array([x[keys.index(key)] if key in keys else np.full(stop - first, np.nan) for key in wanted])
    if rows.weights is not None and (rows.weights[first:stop] != 1).any():
        return stop
    times = np.arange(first + 1.0 - mark, stop + 1 - mark) if rows.times is None else rows.times[first:stop]
    last = _last_signal(np.array(x, order="C"), np.array(times), *guard)
    return min(first + last + 1 + LINGER, stop) if last else mark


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
def _last_signal(
    x: Floats, times: Floats, clock: Floats, columns: Floats, forecasts: Floats, mixes: Floats, limits: Floats
) -> int:
    """The last row after the LEAD that sets a record or comes late, or else 0."""
    (count, n), last = x.shape, 0
    both = np.zeros((2 * count, n))
    for i in range(n):
        waits = (times[i] - times[i - 1]) / clock[1] if i else np.nan
        slot = (times[i] - clock[0]) / clock[1] + LEAD - 1
        if i >= LEAD and (waits * clock[1] > clock[2] or 0 < forecasts.shape[1] < slot + 1):
            last = i
        below = min(max(int(slot), 0), LEAD + LONGEST - 2)
        for j in range(count):
            rise = x[j, i] - x[j, i - 1]
            both[j, i] = x[j, i] if not columns[j, _IS_RATE] else rise / waits if rise >= 0 else np.nan
            if forecasts.shape[1]:
                share = slot - below if slot >= 0 else np.nan
                both[count + j, i] = (1 - share) * forecasts[j, below] + share * forecasts[j, below + 1]
    for view in range(len(mixes)):
        last = max(last, _measure(_sum_of(both, mixes[view]), limits[view], limits[view].copy()))
    return last


@vector_kernel
def _records(x: Floats, mix: Floats) -> Floats:
    """The greatest of each figure after the LEAD."""
    peaks = np.zeros(_FIGURES)
    peaks[0] = peaks[1] = -np.inf
    _measure(_sum_of(x, mix), np.full(_FIGURES, -np.inf), peaks)
    return peaks


@nested
def _sum_of(x: Floats, mix: Floats) -> Floats:
    out = np.zeros(x.shape[1])
    for j in range(len(x)):
        for i in range(len(out) if mix[j] else 0):
            out[i] += mix[j] * x[j, i]
    return out


@nested
def _measure(x: Floats, limits: Floats, peaks: Floats) -> int:
    """Raise each figure's peak by the rows after the LEAD. Gives the last row that did, or else 0."""
    sums, rows = np.zeros((2, len(x) + 1)), np.zeros(len(x) + 1, np.int64)
    count, first, holds, blanks, signal, origin, last = 0, 0, 0, 0, 0, np.nan, np.nan
    for i in range(len(x)):
        first, blanks = count if i <= LEAD else first, 0 if abs(x[i]) < np.inf else blanks + 1
        if not blanks:
            origin, step = origin if count else x[i], x[i] - last if count else 0.0
            holds, last, count = holds + 1 if count and step == 0 else 0, x[i], count + 1
            sums[0, count], rows[count] = sums[0, count - 1] + (x[i] - origin), i
            sums[1, count] = sums[1, count - 1] + abs(step)
            level = origin + (sums[0, count] - sums[0, count - 4]) / 4 if count >= 4 else np.nan
            if i >= LEAD and _swings(step, _STEP, limits, peaks) | _swings(level, 0, limits, peaks):
                signal = i
        if i >= LEAD and _rises(holds, _HOLD, limits, peaks) | _rises(blanks, _HOLD + 1, limits, peaks):
            signal = i
    for k in range(len(WIDTHS)):
        width = WIDTHS[k]
        for aspect in range(2):
            total = sums[aspect]
            for stop in range(max(first + 1, 3 * width), count + 1 if aspect == 0 or width >= 16 else 0):
                now, before = total[stop] - total[stop - width], total[stop - width] - total[stop - 3 * width]
                if _swings((now - before / 2) / width, _CONTRASTS + 4 * k + 2 * aspect, limits, peaks):
                    signal = max(signal, rows[stop])
    return signal


@inlined
def _swings(value: float, place: int, limits: Floats, peaks: Floats) -> bool:
    return _rises(value, place, limits, peaks) | _rises(-value, place + 1, limits, peaks)


@inlined
def _rises(value: float, place: int, limits: Floats, peaks: Floats) -> bool:
    """A peak lasts until its figure is back within the limit, so one event does not hide the next."""
    is_higher = value > peaks[place]
    peaks[place] = value if is_higher else limits[place] if value <= limits[place] else peaks[place]
    return is_higher
