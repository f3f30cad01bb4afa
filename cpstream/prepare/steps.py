"""Find steps of level by least squares, quickly: a scan at every scale, then a programme on its peaks."""

import numpy as np

from cpstream.arrays import Floats, Mask, Rows
from cpstream.jit import inner, nested, vector_kernel


@inner
def _mark_steps(weight: Floats, total: Floats, least: float, scores: Floats, marked: Mask) -> None:
    """Mark the rows where a step saves `least` squared error on some scale, and more than its neighbours."""
    n, reach = len(scores) - 1, 2
    while reach < n:
        for row in range(n + 1):
            scores[row] = 0.0
        for j in range(len(weight)):
            _add_savings(weight[j], total[j], reach, scores)
        _mark_peaks(scores, least, reach, marked)
        reach *= 3


@inner
def _add_savings(weight: Floats, total: Floats, reach: int, scores: Floats) -> None:
    n = len(scores) - 1
    w, later_w, s, later_s = weight[reach:], weight[2 * reach :], total[reach:], total[2 * reach :]
    middle = scores[reach:]
    for i in range(len(later_w)):
        middle[i] += saving(w[i] - weight[i], s[i] - total[i], later_w[i] - w[i], later_s[i] - s[i])
    for i in range(min(reach, len(w))):  # near the start, the left side is cut short
        scores[i] += saving(weight[i], total[i], w[i] - weight[i], s[i] - total[i])
    first = max(n + 1 - reach, reach)
    w, earlier_w, s, earlier_s = (
        weight[first:],
        weight[first - reach :],
        total[first:],
        total[first - reach :],
    )
    late, last_w, last_s = scores[first:], weight[n], total[n]
    for i in range(len(w)):
        late[i] += saving(w[i] - earlier_w[i], s[i] - earlier_s[i], last_w - w[i], last_s - s[i])
    for row in range(n + 1 - reach, reach):
        scores[row] += saving(weight[row], total[row], last_w - weight[row], last_s - total[row])


@inner
def saving(left_weight: float, left: float, right_weight: float, right: float) -> float:
    """The squared error that two levels save over one, from each side's weight and weighted total."""
    both = left_weight * right_weight * (left_weight + right_weight)
    return (left * right_weight - right * left_weight) ** 2 / (both + 1e-6)


@inner
def _mark_peaks(scores: Floats, least: float, reach: int, marked: Mask) -> None:
    high = 0
    for row in range(len(scores)):
        high += scores[row] > least
    best = 0
    for row in range(1, len(scores) if high else 0):
        if best and 2 * (row - best) > reach:
            marked[best], best = True, 0
        if (
            scores[row] > least
            and scores[row] >= scores[row - 1]
            and (best == 0 or scores[row] > scores[best])
        ):
            best = row
    marked[best] = True


@vector_kernel
def fit_steps(x: Floats, penalty: float) -> Rows:
    """The edges of the levels with the least squared error, at `penalty` each. NaN is missing."""
    n = len(x)
    weight, total = np.zeros((1, n + 1)), np.zeros((1, n + 1))
    for i in range(n):
        weight[0, i + 1] = weight[0, i] + (x[i] == x[i])
        total[0, i + 1] = total[0, i] + (x[i] if x[i] == x[i] else 0.0)
    return choose_steps(weight, total, penalty)


@nested
def choose_steps(weight: Floats, total: Floats, penalty: float) -> Rows:
    """The same for several columns at once, from prefix sums of w and wx of shape (columns, rows + 1)."""
    d, n = len(weight), weight.shape[1] - 1
    marked = np.zeros(n + 1, np.bool_)
    _mark_steps(weight, total, 0.45 * penalty + 0.55 * (d - 1) + 2 * np.sqrt(d - 1), np.empty(n + 1), marked)
    marked[0] = marked[n] = True
    rows, starts, previous = np.empty(n + 1, np.int64), np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
    best, costs, n_starts = np.zeros(n + 1), np.empty(n + 1), 1
    for stop in range(1, n + 1):
        if not marked[stop]:
            continue
        best[stop] = np.inf
        for k in range(n_starts):
            start = starts[k]
            costs[k] = best[start]
            for j in range(d):
                costs[k] -= (total[j, stop] - total[j, start]) ** 2 / max(
                    weight[j, stop] - weight[j, start], 1e-6
                )
            if costs[k] + penalty < best[stop]:
                best[stop], previous[stop] = costs[k] + penalty, start
        kept = 0
        for k in range(n_starts):  # PELT's pruning, which is exact for squared errors in sample
            starts[kept] = starts[k]
            kept += costs[k] <= best[stop]
        starts[kept], n_starts = stop, kept + 1
    first = n
    rows[n] = n
    while rows[first] > 0:
        rows[first - 1] = previous[rows[first]]
        first -= 1
    return rows[first:]
