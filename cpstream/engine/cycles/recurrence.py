"""Whether the last few turns keep to a period. So few make no clear peak, least of all sharp ones."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inlined, inner, vector_kernel
from cpstream.engine.cycles.levels import jump

FEWEST_TURNS = 2.5
RISES, EDGES = 1, 2
_BLOCKS, _TURNS = 28, 6  # of a turn and of the series, whose rises are compared
_MANY_TURNS = 12  # in a window. So many make a peak.
_EDGE, _ECHO = 4.5, 3.5  # usual steps: the size of an edge, and the least that counts as the same one
_MOST_EDGES = 64
_REACH = 24  # rows on each side of a step, that tell its size


@vector_kernel
def recurrences(x: Floats, times: Floats, steps: Floats, periods: Floats, peaks: int, known: float) -> Rows:
    """How the last few turns keep to each period: not, by RISES or by EDGES.

    `steps` are those of the last rows. With no `times`, rows are the time. `x` has a cycle of `known`.
    periods[peaks:] come from a spectrum.
    """
    edges, count = np.empty(_MOST_EDGES, np.int64), 0
    for i in range(len(steps)):
        if abs(steps[i]) > _EDGE and count < _MOST_EDGES:
            edges[count], count = i + len(x) - len(steps), count + 1
    found, means = np.zeros(len(periods), np.int64), np.empty((_TURNS + 1) * _BLOCKS)
    end = _time(times, len(x) - 1)
    window = end - _time(times, len(x) - len(steps))
    for k in range(len(periods)):
        period, turns, repeated = periods[k], (end - _time(times, 0)) / periods[k], 0
        for row in edges[: count if turns >= FEWEST_TURNS and not known else 0]:
            share = _ECHO / abs(steps[row + len(steps) - len(x)])
            repeated += _had_edge(x, times, row, period, share) and _had_edge(
                x, times, row, 2 * period, share
            )
        lag = _BLOCKS // 7 if abs(period - 7 * known) < 1e-6 * known else 1  # a day, which then cancels
        if repeated > count / 12:
            found[k] = EDGES
        elif turns >= FEWEST_TURNS and (k >= peaks or window < _MANY_TURNS * period):
            blocks = means[: int(min(turns, _TURNS) * _BLOCKS)]
            _block_means(x, times, period / _BLOCKS, blocks)
            found[k] = RISES * (
                _rise_alike(blocks, lag, 3 + len(periods) / 9)
                and (lag > 1 or not known or period % known > 0)
            )
    return found


@inlined
def _time(times: Floats, row: int) -> float:
    return times[row] if len(times) else float(row)


@inner
def _row_at(times: Floats, time: float) -> int:
    """The first row that is no earlier."""
    if not len(times):
        return max(int(np.ceil(time)), 0)
    low, high = 0, len(times) - 1
    guess = min(max(int(np.ceil((time - times[0]) / (times[-1] - times[0]) * high)), 1), high)
    if times[guess - 1] < time <= times[guess]:
        return guess
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] < time else (low, middle)
    return low


@inner
def _had_edge(x: Floats, times: Floats, row: int, earlier: float, share: float) -> bool:
    then = _row_at(times, _time(times, row) - earlier)
    for i in range(max(then - 1, 1), min(then + 2, row)):
        if share < (x[i] - x[i - 1]) / (x[row] - x[row - 1]) < 2:
            return True
    return False


@inner
def _block_means(x: Floats, times: Floats, span: float, means: Floats) -> None:
    """From the last block backwards. A sample of each would take a quick cycle for a slow one."""
    stop = len(x)
    for block in range(len(means)):
        start, total, seen = _row_at(times, _time(times, len(x) - 1) - (block + 1) * span), 0.0, 0.0
        part = x[start:stop]
        for i in range(len(part)):
            is_there = abs(part[i]) < np.inf
            total, seen = total + (part[i] if is_there else 0.0), seen + is_there
        means[block], stop = total / seen if seen else np.nan, start


@inner
def _rise_alike(means: Floats, lag: int, errors: float) -> bool:
    """Whether the rises over `lag` blocks are much like those of a turn before, by so many errors."""
    rises, count = means[:-lag], len(means) - lag
    for block in range(count):
        rise = means[block] - means[block + lag]
        rises[block] = rise if abs(rise) < np.inf else 0.0
    clip, drift = _ranked(rises, lag * (count // _BLOCKS + 1)), 0.0  # what comes less than once a turn is cut
    for block in range(count):
        rises[block] = min(max(rises[block] / clip, -1.0), 1.0)
        drift += rises[block] / count
    alike, size = 0.0, 1e-9
    for block in range(count - _BLOCKS):
        a, b = rises[block] - drift, rises[block + _BLOCKS] - drift
        alike, size = alike + a * b, size + 0.5 * (a * a + b * b)
    return bool(alike / size > max(0.4, errors / np.sqrt(count - _BLOCKS)))


@inner
def _ranked(values: Floats, rank: int) -> float:
    """The size of the value that is so many from the largest."""
    above = np.inf
    for _ in range(rank):
        largest = 0.0
        for i in range(len(values)):
            largest = max(largest, abs(values[i]) if abs(values[i]) < above else 0.0)
        above = largest if largest else above
    return above


@vector_kernel
def coarse(x: Floats, times: Floats, count: int) -> Floats:
    """The means of so many equal spans of time."""
    means = np.empty(count)
    _block_means(x, times, (_time(times, len(x) - 1) - _time(times, 0)) / count, means)
    return means


@vector_kernel
def steps_recur(x: Floats, times: Floats, rows: Rows, lags: Floats) -> bool:
    """Whether more of the steps at these rows came before, by one of the lags, than chance would have."""
    seen = repeated = 0
    for row in rows:
        own, came = jump(x, row, _REACH, _REACH), False
        for lag in lags:
            came |= jump(x, max(_row_at(times, _time(times, row) - lag), 1), _REACH, _REACH) / own > 0.6
        if _time(times, row) - lags[0] > _time(times, 0):
            seen, repeated = seen + 1, repeated + came
    return repeated > 0.2 * seen
