"""Take the steps that least squares suggests, and keep those that the cross-fitted loss bears out."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.prepare.steps import choose_steps, saving
from cpstream.runtime.jit import inner, nested
from cpstream.screened.evidence import GAINERS, combine
from cpstream.screened.locate import quantiles
from cpstream.stepped.sums import RUN, LevelSums, level

_CROWDED = 1e12  # ranks a break that leaves too short a segment below all others
_REACH = 64


class Steps(NamedTuple):
    sums: LevelSums
    folds: int
    buffer: int
    min_size: int
    can_break: Mask
    waves: Floats  # the variance that each column's waves add to the mean of a run
    tempers: Floats
    shares: Floats
    gains: Floats  # each column's gain, as `weigh` last left it
    doubted: Floats  # the same, less what waves and loud stretches can explain
    profile: Floats


@nested
def suggested(steps: Steps, evidence: float) -> Rows:
    """The edges that least squares finds, at a penalty that chance exceeds at a rate of exp(-evidence)."""
    columns = len(steps.gains) - 1
    penalty = 2 * evidence + columns + np.sqrt(2 * columns * evidence)
    return choose_steps(steps.sums.weight, steps.sums.total, penalty)


@inner
def relocate(steps: Steps, edges: Rows) -> None:
    for k in range(1, len(edges) - 1):
        row = interval(steps, edges[k - 1], edges[k], edges[k + 1], steps.min_size)[1]
        edges[k] = row if row > 0 else edges[k]


@inner
def interval(steps: Steps, start: int, row: int, stop: int, min_size: int) -> tuple[int, int, int]:
    """The low, middle and high quantile of the break's row; -1 if no row may start a segment."""
    sums, reach = steps.sums, _REACH
    weigh(steps, start, row, stop)
    strongest = 0.0
    for gain in steps.doubted:
        strongest = max(strongest, gain)
    while True:
        low, high = max(row - reach, start + min_size), min(row + reach, stop - min_size) + 1
        if low >= high:
            return -1, -1, -1
        costs = steps.profile[low:high]
        for i in range(len(costs)):
            costs[i] = 0.0 if steps.can_break[low + i] else np.inf
        for j in range(len(steps.gains)):
            if strongest == 0 or steps.doubted[j] >= min(0.5 * strongest, max(5.0, 0.02 * strongest)):
                w, s, half = sums.weight[j, low:], sums.total[j, low:], 0.5 * steps.shares[j] ** 0.5
                w0, w1 = sums.weight[j, start], sums.weight[j, stop]
                s0, s1 = sums.total[j, start], sums.total[j, stop]
                centre = level(sums, j, start, stop)  # about which the savings lose no digits
                for i in range(len(costs)):
                    left, right = w[i] - w0, w1 - w[i]
                    costs[i] -= half * saving(
                        left, s[i] - s0 - centre * left, right, s1 - s[i] - centre * right
                    )
        near_edge = min(
            costs[0] if low > start + min_size else np.inf, costs[-1] if high <= stop - min_size else np.inf
        )
        best = np.inf
        for cost in costs:
            best = min(best, cost)
        if near_edge > best + 12 or (low == start + min_size and high > stop - min_size):
            first, middle, last = quantiles(costs)
            return (low + first, low + middle, low + last) if middle >= 0 else (-1, -1, -1)
        reach *= 4


@inner
def prune(steps: Steps, edges: Rows, fixed: Mask, least: float, strengths: Floats) -> int:
    """Drop the weakest break until all have `least` evidence. Returns the number of edges left."""
    count = len(edges)
    for k in range(1, count - 1):
        strengths[k] = _strength(steps, edges, fixed, k)
    while count > 2:
        weakest = 1
        for k in range(2, count - 1):
            weakest = k if strengths[k] < strengths[weakest] else weakest
        if strengths[weakest] >= least:
            break
        count -= 1
        for k in range(weakest, count):
            edges[k], strengths[k] = edges[k + 1], strengths[k + 1]
        for k in range(max(weakest - 1, 1), min(weakest + 1, count - 1)):
            strengths[k] = _strength(steps, edges, fixed, k)
    return count


@inner
def _strength(steps: Steps, edges: Rows, fixed: Mask, k: int) -> float:
    if fixed[edges[k]]:
        return np.inf
    evidence = weigh(steps, edges[k - 1], edges[k], edges[k + 1])
    is_short = min(edges[k] - edges[k - 1], edges[k + 1] - edges[k]) < steps.min_size
    return min(evidence, 0.5 * _CROWDED) - _CROWDED if is_short or not steps.can_break[edges[k]] else evidence


@inner
def weigh(steps: Steps, start: int, row: int, stop: int) -> float:
    sums = steps.sums
    for j in range(len(steps.gains)):
        weight, total, unrest = sums.weight[j], sums.total[j], sums.unrest[j]
        left, right = weight[row] - weight[start], weight[stop] - weight[row]
        steps.gains[j] = steps.doubted[j] = 0.0
        if min(left, right) > 1.5:
            gain = _cross_fit(weight, total, start, stop, steps.folds, steps.buffer)
            gain -= _cross_fit(weight, total, start, row, steps.folds, steps.buffer)
            gain -= _cross_fit(weight, total, row, stop, steps.folds, steps.buffer)
            # The variance of the two levels' difference, as it is and as the loss takes it to be.
            variance = _loudness(unrest, start, row) / left + _loudness(unrest, row, stop) / right
            variance += steps.waves[j] * (min(RUN / left, 1.0) ** 0.5 + min(RUN / right, 1.0) ** 0.5)
            steps.gains[j], steps.doubted[j] = gain, gain * (1 / left + 1 / right) / variance
    return combine(steps.doubted, steps.tempers, steps.shares, GAINERS)


@inner
def _loudness(unrest: Floats, start: int, stop: int) -> float:
    """A segment's variance against the column's, if greater. A short one is judged with its surroundings."""
    low, high = start + 1, stop
    if stop - start < _REACH:
        low, high = max(start - _REACH // 2, 0), min(stop + _REACH // 2, len(unrest) - 1)
    return max((unrest[high] - unrest[low]) / (high - low), 1.0)


@inner
def _cross_fit(weight: Floats, total: Floats, start: int, stop: int, folds: int, buffer: int) -> float:
    """The buffered blockwise loss, less the sum of squares, which every segmentation shares."""
    loss, size = 0.0, stop - start
    for fold in range(folds):
        low, high = start + fold * size // folds, start + (fold + 1) * size // folds
        before, after = max(low - buffer, start), min(high + buffer, stop)
        trained = weight[before] - weight[start] + (weight[stop] - weight[after])
        scored, own = weight[high] - weight[low], total[high] - total[low]
        if trained > 1e-6:
            mean = (total[before] - total[start] + (total[stop] - total[after])) / trained
            loss += mean * (mean * scored - 2 * own)
        elif scored > 1e-6:  # the column has values in this fold alone, so it has no say
            loss -= own * own / scored
    return loss
