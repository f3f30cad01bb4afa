"""Find steps of level by least squares, quickly: a scan at every scale, then a programme on its peaks."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import inlined, inner, nested, vector_kernel
from cpstream.core.runtime.vectors import next_marked

_FINEST = 3  # rows on each side. Each scale is three times the last, and is tried at a third of its reach.


@inner
def _mark_steps(weight: Floats, total: Floats, least: float, scores: Floats, marked: Mask) -> None:
    """Mark the rows where a step saves `least` squared error on some scale, and more than its neighbours."""
    n, stride = len(scores) - 1, 1
    while stride == 1 or _FINEST * stride < n:
        reach, tried = _FINEST * stride, scores[: n // stride + 1]
        for k in range(len(tried)):
            tried[k] = 0.0
        for j in range(len(weight)):
            _add_savings(weight[j], total[j], stride, tried)
        for k in range(1, len(tried) - 1):
            if tried[k] > least and tried[k] >= tried[k - 1] and tried[k] > tried[k + 1]:
                start, stop = max(k * stride - reach, 0), min(k * stride + reach, n)
                marked[_climbed(weight, total, start, k * stride, stop, stride)] = True
        stride *= 3


@inner
def _add_savings(weight: Floats, total: Floats, stride: int, scores: Floats) -> None:
    n, reach = len(weight) - 1, _FINEST * stride
    if stride == 1 and n > 2 * reach:  # most of the work, in a form that runs on vectors
        w, later_w, s, later_s = weight[reach:], weight[2 * reach :], total[reach:], total[2 * reach :]
        middle = scores[reach:]
        for i in range(len(later_w)):
            middle[i] += saving(w[i] - weight[i], s[i] - total[i], later_w[i] - w[i], later_s[i] - s[i])
        return
    for k in range(len(scores)):
        row = k * stride
        scores[k] += _saving_at(weight, total, max(row - reach, 0), row, min(row + reach, n))


@inner
def _climbed(weight: Floats, total: Floats, start: int, row: int, stop: int, stride: int) -> int:
    """A better row within `stride` of this one, by ever finer tries."""
    while stride > 1:
        stride, middle, most = stride // 3, row, -1.0
        for tried in range(middle - 2 * stride, middle + 3 * stride, stride):
            if start < tried < stop:
                saved = 0.0
                for j in range(len(weight)):
                    saved += _saving_at(weight[j], total[j], start, tried, stop)
                if saved > most:
                    row, most = tried, saved
    return row


@inlined
def _saving_at(weight: Floats, total: Floats, start: int, row: int, stop: int) -> float:
    a, b, c = np.uint64(start), np.uint64(row), np.uint64(stop)
    return saving(weight[b] - weight[a], total[b] - total[a], weight[c] - weight[b], total[c] - total[b])


@inner
def saving(left_weight: float, left: float, right_weight: float, right: float) -> float:
    """The squared error that two levels save over one, from each side's weight and weighted total."""
    both = left_weight * right_weight * (left_weight + right_weight)
    return (left * right_weight - right * left_weight) ** 2 / (both + 1e-6)


@vector_kernel
def fit_steps(x: Floats, penalty: float) -> Rows:
    """The edges of the levels with the least squared error, at `penalty` each. NaN is missing."""
    n = len(x)
    weight, total = np.zeros((1, n + 1)), np.zeros((1, n + 1))
    weights, totals, seen, running = weight[0, 1:], total[0, 1:], 0, 0.0
    for i in range(n):
        seen, running = seen + (x[i] == x[i]), running + (x[i] if x[i] == x[i] else 0.0)
        weights[i], totals[i] = seen, running
    return choose_steps(weight, total, penalty)


@nested
def choose_steps(weight: Floats, total: Floats, penalty: float) -> Rows:
    """The same for several columns at once, from prefix sums of w and wx of shape (columns, rows + 1)."""
    d, n = len(weight), weight.shape[1] - 1
    marked, rows, count = np.zeros(n + 1, np.bool_), np.empty(n + 2, np.int64), 0
    _mark_steps(weight, total, 0.45 * penalty + 0.55 * (d - 1) + 2 * np.sqrt(d - 1), np.empty(n + 1), marked)
    marked[0] = marked[n] = True
    row = 0
    while row <= n:
        rows[count], count, row = row, count + 1, next_marked(marked, row + 1, n + 1)
    starts, previous = np.zeros(count, np.int64), np.zeros(count, np.int64)  # places among the marked rows
    best, costs, n_starts = np.zeros(count), np.empty(count), 1
    for last in range(1, count):
        stop, best[last] = rows[last], np.inf
        for k in range(n_starts):
            start, costs[k] = rows[starts[k]], best[starts[k]]
            for j in range(d):
                mass = max(weight[j, stop] - weight[j, start], 1e-6)
                costs[k] -= (total[j, stop] - total[j, start]) ** 2 / mass
            if costs[k] + penalty < best[last]:
                best[last], previous[last] = costs[k] + penalty, starts[k]
        kept = 0
        for k in range(n_starts):  # PELT's pruning, which is exact for squared errors in sample
            starts[kept] = starts[k]
            kept += costs[k] <= best[last]
        starts[kept], n_starts = last, kept + 1
    first = place = count - 1
    while place > 0:  # the chosen rows overwrite the marked ones, from the end
        first, place = first - 1, previous[place]
        rows[first] = rows[place]
    return rows[first:count]
