"""Weigh breaks between bins against the noise, its tails and its waves, and find where each may lie."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.engine.genome.intervals import Bins, best_row, sides, surprise

# Waves are a sum of autoregressions that forget over these many bins. The first is as good as white.
WAVE_LENGTHS = np.array([0.05, 2.0, 10.0, 50.0, 250.0])
_KEPT = np.exp(-1 / WAVE_LENGTHS)
PRIOR_BINS = 8.0  # a segment's own noise counts for half when it has this many bins
CHANCES = 0.75  # the evidence that a break needs more, for each unit of the log of its possible places
_FEW = 3.0
_AROUND = 16  # bins beyond two segments that show whether their stretch is a noisy one
FORESEEN = 6.0  # the evidence that a break is spared where its place is known beforehand
_REACH = 48  # bins that a break may move at a time
_DOUBTED = 6  # bins beside a break. On the wrong side, they would widen its scatter until they fit there.
_BARRED = 1e12  # ranks a break that leaves too short a segment below all others


class Doubts(NamedTuple):
    """What else than a change of copy number can set bins apart. Per column, in units of its noise."""

    waves: Floats  # the variance at each of WAVE_LENGTHS
    tails: Floats  # one over the noise's degrees of freedom
    centres: Floats  # what was taken off the values
    response: Floats  # the standard deviation of a segment's level, as a share of that level
    saturation: Floats  # the level beyond which that grows no more


@inner
def _wave_variance(waves: Floats, a: float, b: float) -> float:
    """The variance that waves give the difference between the means of a bins and of the next b."""
    variance = 0.0
    for k in range(len(waves)):
        if waves[k] > 0:
            kept = _KEPT[k]
            lost_a, lost_b = -np.expm1(-a / WAVE_LENGTHS[k]), -np.expm1(-b / WAVE_LENGTHS[k])
            ends = lost_a / a**2 + lost_b / b**2 + lost_a * lost_b / (a * b)
            variance += waves[k] * ((1 + kept) * (1 / a + 1 / b) - 2 * kept / (1 - kept) * ends) / (1 - kept)
    return variance


@inner
def own_variance(bins: Bins, j: int, start: int, stop: int) -> tuple[float, float]:
    """A segment's variance against the usual, and the standard error of that."""
    count = bins.present[j, stop] - bins.present[j, start + 1] + PRIOR_BINS
    return (bins.unrest[j, stop] - bins.unrest[j, start + 1] + PRIOR_BINS) / count, 1.7 / np.sqrt(count)


@inner
def _variance_around(bins: Bins, j: int, start: int, row: int, stop: int) -> float:
    """That of two segments and their surroundings, but for the steps between them, at its least."""
    n, unrest, count = len(bins.can_break), bins.unrest[j], bins.present[j]
    low, high = max(start - _AROUND, 0) + 1, min(stop + _AROUND, n)
    total, steps = unrest[high] - unrest[low] + PRIOR_BINS, count[high] - count[low] + PRIOR_BINS
    for edge in (start, row, stop):
        if 0 < edge < n:
            total, steps = total - unrest[edge + 1] + unrest[edge], steps - count[edge + 1] + count[edge]
    return total / steps - 1.7 / np.sqrt(steps)


@inner
def _square(bins: Bins, doubts: Doubts, j: int, start: int, row: int, stop: int, reach: int) -> float:
    """A column's squared z-score for the step between the `reach` rows on each side."""
    low, high = max(row - reach, start), min(row + reach, stop)
    a, b = bins.present[j, row] - bins.present[j, low], bins.present[j, high] - bins.present[j, row]
    if min(a, b) < 2:
        return 0.0
    left, right, step = sides(bins, j, low, row, high)
    (before, error), (after, next_error) = (
        own_variance(bins, j, start, row),
        own_variance(bins, j, row, stop),
    )
    before, after = max(before - error, 1.0), max(after - next_error, 1.0)
    both = _variance_around(bins, j, start, row, stop)
    variance = max(before, both) / left + max(after, both) / right + _wave_variance(doubts.waves[j], a, b)
    level = (bins.total[j, row] - bins.total[j, low]) / left + doubts.centres[j]
    if level * (level + step) > 0:
        variance += (doubts.response[j] * min(abs(level), abs(level + step), doubts.saturation[j])) ** 2
    # Under heavy tails a few far bins prove less than their distance says, as in Student's likelihood.
    tail = doubts.tails[j] * 2 / min(a, b) * (1 / a + 1 / b)
    return np.log1p(tail * step * step / variance) / tail


@inner
def _weighed(bins: Bins, doubts: Doubts, start: int, row: int, stop: int) -> tuple[float, int]:
    """Waves matter less between short flanks, and noise between long ones, so several lengths are tried."""
    n, columns = len(bins.can_break), len(bins.weight)
    best, column, reach = -np.inf, 0, max(row - start, stop - row)
    while True:
        squares, most, top = 0.0, 0.0, 0
        for j in range(columns):
            square = _square(bins, doubts, j, start, row, stop, reach)
            squares += square
            if square > most:
                most, top = square, j
        # The shorter an interval, the more places noise has to show one.
        chances = CHANCES * np.log(n / min(reach, row - start, stop - row)) + 1.0
        evidence = max(surprise(most, 1) - np.log(columns), surprise(squares, columns)) - chances
        if evidence > best:
            best, column = evidence, top
        reach //= 3
        if reach < 8:
            return best, column


@vector_kernel
def weigh(bins: Bins, doubts: Doubts, edges: Rows) -> tuple[Floats, Rows]:
    """Each break's evidence e, which unchanged bins show exp(-e) times; and the column with most of it."""
    evidence, columns = np.empty(len(edges) - 2), np.empty(len(edges) - 2, np.int64)
    for k in range(len(evidence)):
        evidence[k], columns[k] = _weighed(bins, doubts, edges[k], edges[k + 1], edges[k + 2])
    return evidence, columns


@vector_kernel
def prune(bins: Bins, doubts: Doubts, edges: Rows, is_fixed: Mask, least: float, bonus: float) -> Rows:
    """Drop the weakest break, and let its neighbours move, until all have `least` evidence.

    A fixed break does not move, and has a `bonus` of evidence.
    """
    edges, count, ranks = edges.copy(), len(edges), np.zeros(len(edges))
    first, last = 1, count - 1
    while count > 2:
        for k in range(first, last):
            if not is_fixed[edges[k]]:
                edges[k] = best_row(bins, edges[k - 1], edges[k], edges[k + 1], _REACH)
        for k in range(max(first - 1, 1), min(last + 1, count - 1)):
            start, row, stop = edges[k - 1], edges[k], edges[k + 1]
            is_barred = min(row - start, stop - row) < bins.min_size or not bins.can_break[row]
            ranks[k] = min(_weighed(bins, doubts, start, row, stop)[0], 0.5 * _BARRED)
            ranks[k] += bonus if is_fixed[row] else -_BARRED * is_barred
        weakest = 1
        for k in range(2, count - 1):
            weakest = k if ranks[k] < ranks[weakest] else weakest
        if ranks[weakest] >= least:
            break
        count -= 1
        for k in range(weakest, count):
            edges[k], ranks[k] = edges[k + 1], ranks[k + 1]
        first, last = max(weakest - 1, 1), min(weakest + 1, count - 1)
    return edges[:count]


@vector_kernel
def locate(bins: Bins, untamed: Floats, doubts: Doubts, edges: Rows, is_fixed: Mask, prior: Floats) -> Rows:
    """The 5%, 50% and 95% quantile of each break's row, by Student's likelihood: (3, breaks).

    `prior` has the log odds of a break at each row.
    """
    found, start = np.empty((3, len(edges) - 2), np.int64), edges[0]
    for k in range(len(edges) - 2):
        row, stop, reach = edges[k + 1], edges[k + 2], _REACH // 3
        found[0, k] = found[1, k] = found[2, k] = row
        while not is_fixed[row]:
            low, high = max(row - reach, start + bins.min_size), min(row + reach, stop - bins.min_size)
            if not low <= row <= high:
                break
            odds = prior[low : high + 1].copy()
            for j in range(len(bins.weight)):
                _add_log_odds(bins, untamed[j], doubts, j, start, row, stop, low, odds)
            top, mass = -np.inf, 0.0
            for i in range(len(odds)):
                top = max(top, odds[i]) if bins.can_break[low + i] else top
            if max(odds[0], odds[-1]) > top - 10 and reach < max(row - start, stop - row):
                reach *= 4
                continue
            for i in range(len(odds)):
                mass += np.exp(odds[i] - top) if bins.can_break[low + i] else 0.0
                odds[i] = mass
            for i in range(len(odds) - 1, -1, -1):
                for place in range(3):
                    if mass > 0 and odds[i] >= (0.05 + 0.45 * place) * mass:
                        found[place, k] = low + i
            break
        start = found[1, k]
    return found


@inner
def _scatter(bins: Bins, x: Floats, j: int, start: int, stop: int, level: float) -> float:
    """The variance of some bins about a level, less the wildest, and with a few of the usual ones."""
    total, limit = _FEW, 9 * max(own_variance(bins, j, start, stop)[0], 1.0)
    for i in range(start, stop):
        total += min((bins.weight[j, i + 1] - bins.weight[j, i]) * (x[i] - level) ** 2, limit)
    return total / (bins.present[j, stop] - bins.present[j, start] + _FEW)


@inner
def _add_log_odds(
    bins: Bins, x: Floats, doubts: Doubts, j: int, start: int, row: int, stop: int, low: int, odds: Floats
) -> None:
    """For a break at each row from `low` on, with the levels and variances that one at `row` gives."""
    left, right, step = sides(bins, j, start, row, stop)
    if min(left, right) < 1e-6:
        return
    level, tail = (bins.total[j, row] - bins.total[j, start]) / left, 0.1
    last, first = row - min(_DOUBTED, (row - start) // 4), row + min(_DOUBTED, (stop - row) // 4)
    before = _scatter(bins, x, j, max(start, row - _REACH), last, level)
    after = _scatter(bins, x, j, first, min(stop, row + _REACH), level + step)
    trust, summed = 1 / (1 + 2 * _wave_variance(doubts.waves[j], 4.0, 4.0)), 0.0
    trust *= min(step * step * left * right / (left + right) / 9, 1.0)  # a column with no step has no say
    quieter = 0.5 * np.log(after / before)
    for i in range(low, low + len(odds) - 1):
        if bins.present[j, i + 1] > bins.present[j, i]:
            w = max(bins.weight[j, i + 1] - bins.weight[j, i], 1e-9)
            off = x[i] - level
            ratio = (1 + tail * w * (off - step) ** 2 / after) / (1 + tail * w * off**2 / before)
            summed += trust * (0.5 * (1 + 1 / tail) * np.log(ratio) + quieter)
        odds[i + 1 - low] += summed
