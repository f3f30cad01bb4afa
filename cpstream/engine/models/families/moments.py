"""Prefix sums of the products of (1, lag, second lag, slow average, t, x), for any span of a column.

Each column keeps only the values that it has, so a lag is the previous value, however far back.
Places count those values; rows count the window's rows.
"""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import Scratch, exact, inlined, inner, nested, scratch
from cpstream.core.runtime.lanes import LANES, add_products, combine

ONE, LAG, LAG2, SLOW, T, X = range(6)
COUNT, SIZE = 21, LANES  # the 21 weighted products are followed by the number of values
VALUES, TIMES, WEIGHTS, AVERAGES = range(4)
HEAD = 2  # a segment's first values, which lack their lags

_MEMORY = 7 / 8  # of the slow average
_WARM_UP = 48  # values after which it has forgotten what came before a segment
_STRIDE = 16  # sums are kept at every 16th value only, so that they stay in the cache
_FADED = _MEMORY ** np.arange(_WARM_UP + 1.0)
_RESCALED = 1 / (1 - np.r_[0, _FADED[1:]])


class Sums(NamedTuple):
    series: Floats  # (columns, 4, places): VALUES (centred), TIMES, WEIGHTS and AVERAGES
    place: Rows  # (columns, rows + 1): the number of values before each row
    prefix: Floats  # (columns, strides + 1, 2, SIZE): each sum, and what rounding took from it
    spread: Floats  # each column's variance
    floor: Floats
    is_binary: Mask  # such a column is not centred


@inner
def at(p: int, q: int) -> int:
    """Where the product of variables p <= q is kept."""
    return p * (11 - p) // 2 + q


@nested
def summarise(values: Floats, weights: Floats, floors: Floats, is_binary: Mask) -> Sums:
    d, n = values.shape
    sums = Sums(
        np.empty((d, 4, n)),
        np.empty((d, n + 1), np.int64),
        np.empty((d, n // _STRIDE + 1, 2, SIZE)),
        np.empty(d),
        np.empty(d),
        is_binary,
    )
    for j in range(d):
        count = _collect(sums, j, values[j], weights[j])
        _centre(sums, j, count, floors[j])
        _accumulate(sums, j, count)
    return sums


@inner
def _collect(sums: Sums, j: int, values: Floats, weights: Floats) -> int:
    x, t, weight = sums.series[j, VALUES], sums.series[j, TIMES], sums.series[j, WEIGHTS]
    place, n, count = sums.place[j], len(values), 0
    for i in range(n):
        x[i], t[i], weight[i], place[i] = values[i], i - n // 2, weights[i], i
        count += np.isfinite(values[i]) & (weights[i] > 0)
    if count < n:
        count = 0
        for i in range(n):
            place[i] = count
            if np.isfinite(values[i]) and weights[i] > 0:
                x[count], t[count], weight[count] = values[i], i - n // 2, weights[i]
                count += 1
    place[n] = count
    return count


@inner
def _centre(sums: Sums, j: int, count: int, floor: float) -> None:
    x, slow = sums.series[j, VALUES], sums.series[j, AVERAGES]
    total = squares = 0.0
    for i in range(count):
        total += x[i]
    centre = 0.0 if sums.is_binary[j] else total / max(count, 1)
    for i in range(count):
        x[i] -= centre
        squares += x[i] ** 2
    # The second term is what rounding can take from a sum of squares.
    sums.floor[j] = floor + 1e-14 * squares
    sums.spread[j] = squares / max(count, 1) + sums.floor[j]
    average = 0.0
    for i in range(0, count - 1, 2):  # two at a time, as each step must wait for the last
        slow[i], slow[i + 1] = average, _MEMORY * average + (1 - _MEMORY) * x[i]
        average = _MEMORY**2 * average + (1 - _MEMORY) * (_MEMORY * x[i] + x[i + 1])
    if count % 2:
        slow[count - 1] = average


@inner
def _accumulate(sums: Sums, j: int, count: int) -> None:
    series, prefix = sums.series[j], sums.prefix[j]
    for k in range(SIZE):
        prefix[0, 0, k] = prefix[0, 1, k] = 0.0
    for stride in range(count // _STRIDE):
        block = scratch(SIZE)
        _add_each(series, max(stride * _STRIDE, HEAD), (stride + 1) * _STRIDE, block)
        _add_exactly(prefix[stride], block, prefix[stride + 1])


@exact
def _add_exactly(before: Floats, block: Scratch, after: Floats) -> None:
    """Knuth's two-sum: late in a long series, a short span's sums would drown in rounding."""
    added, lost = scratch(SIZE), scratch(SIZE)
    combine(before[0], 1, block, after[0])
    combine(after[0], -1, before[0], added)
    combine(after[0], -1, added, lost)
    combine(before[0], -1, lost, lost)
    combine(block, -1, added, added)
    combine(lost, 1, added, lost)
    combine(before[1], 1, lost, after[1])


@exact
def _add_strides(prefix: Floats, first: int, last: int, out: Scratch) -> None:
    sums, lost = scratch(SIZE), scratch(SIZE)
    combine(prefix[last, 0], -1, prefix[first, 0], sums)
    combine(prefix[last, 1], -1, prefix[first, 1], lost)
    combine(sums, 1, lost, sums)
    combine(out, 1, sums, out)


@inner
def add_span(sums: Sums, j: int, origin: int, start: int, stop: int, out: Scratch) -> None:
    """Add places [start, stop), less the head, of the segment that begins at place `origin`."""
    if max(start, origin + HEAD) < stop:
        _add_span(sums.series[j], sums.prefix[j], origin, max(start, origin + HEAD), stop, out)


@inner
def _add_span(series: Floats, prefix: Floats, origin: int, start: int, stop: int, out: Scratch) -> None:
    warm = min(max(start, origin + _WARM_UP), stop)
    if start < warm:
        _add_warming(series, origin, start, warm, out)
    add_places(series, prefix, warm, stop, out)


@inner
def add_places(series: Floats, prefix: Floats, start: int, stop: int, out: Scratch) -> None:
    """Add places from HEAD on as they are: their slow averages remember what came before."""
    first, last = -(-start // _STRIDE), stop // _STRIDE
    if first < last:
        _add_each(series, start, first * _STRIDE, out)
        _add_strides(prefix, first, last, out)
        start = last * _STRIDE
    if start < stop:
        _add_each(series, start, stop, out)


@inner
def add_head(series: Floats, place: int, out: Scratch) -> None:
    """Add one value without its lags."""
    add_products(series[WEIGHTS, place], 0.0, 0.0, 0.0, series[TIMES, place], series[VALUES, place], out)


@inner
def _add_each(series: Floats, start: int, stop: int, out: Scratch) -> None:
    total = scratch(SIZE)
    for place in range(start, stop):
        _add_one(series, place, series[AVERAGES, np.uint64(place)], total)
    combine(out, 1, total, out)


@inner
def _add_warming(series: Floats, origin: int, start: int, stop: int, out: Scratch) -> None:
    """Add values whose slow average must first be rid of what came before their segment."""
    past, total = series[AVERAGES, origin], scratch(SIZE)
    for place in range(start, stop):
        age, average = np.uint64(place - origin), series[AVERAGES, np.uint64(place)]
        _add_one(series, place, (average - _FADED[age] * past) * _RESCALED[age], total)
    combine(out, 1, total, out)


@inlined
def _add_one(series: Floats, place: int, slow: float, out: Scratch) -> None:
    here, lag, lag2 = np.uint64(place), np.uint64(place - 1), np.uint64(place - 2)  # no test for a sign
    weight, t, x = series[WEIGHTS, here], series[TIMES, here], series[VALUES, here]
    add_products(weight, series[VALUES, lag], series[VALUES, lag2], slow, t, x, out)
