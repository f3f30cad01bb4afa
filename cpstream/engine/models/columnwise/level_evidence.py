"""The steps that least squares proposes, weighed by their cross-fitted gain over the long-run variance."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, edges_of
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.engine.models.columnwise.level_sums import RUN, LevelSums, leftover_memory, level, summarise
from cpstream.engine.models.columnwise.pooling import pooled, top_column
from cpstream.engine.models.columnwise.posterior import NEGLIGIBLE, quantiles
from cpstream.engine.models.columnwise.steps import choose_steps, saving
from cpstream.engine.models.evidence import Details, Evidence, Terms
from cpstream.engine.models.families.columns import clean
from cpstream.engine.models.families.evidence import log_tries, pilot_edges
from cpstream.engine.models.families.memory import noise_between
from cpstream.engine.models.families.rules import Cleaning, Rules
from cpstream.engine.models.families.scorer import sums_of

_REACH = 64
_GAIN_SCALE = 2.8  # twice that of a log loss, and a little for a variance that is taken as known
_GAINERS = Rules().gainers
_STRONG = 30  # the evidence of a step that no memory could make unnoticed
_HARMLESS = (0.04, 0.02)  # so little memory widens a long sum's variance by a third at most
_WEIGH, _PLACE, _DESCRIBE = range(3)


class Steps(NamedTuple):
    sums: LevelSums
    folds: int  # 0 to score in sample
    buffer: int
    can_break: Mask
    shares: Floats
    evidence: Floats  # each column's, as `weigh` last left it


class LevelEvidence(Evidence):
    """The noise is measured between neighbours. If the levels leave memory, between the default's breaks."""

    def __init__(self, scaled: Floats, precisions: Floats, kept: Rows, terms: Terms) -> None:
        (d, n), self.kept, self.terms = scaled.shape, kept, terms
        self.log_tries = log_tries(n, Rules())
        self._start(scaled, precisions, np.zeros(d), terms.folds.buffer)
        strong = self.weigh(self.offers) > _STRONG
        # Weak breaks may have soaked up the very memory that made them.
        edges = edges_of(
            self.offers if 2 * strong.sum() > len(strong) else self.offers[strong], len(self.terms.can_break)
        )
        memory = np.array([leftover_memory(self.steps.sums, j, edges) for j in range(d)])
        chance = (2.5 + 0.3 * np.log(d)) / np.sqrt(n * np.array([1, RUN / 2]))
        if len(self.offers) and not (memory < np.maximum(chance, _HARMLESS)).all():
            columns = clean(scaled, precisions, np.ones(d), kept, Cleaning())
            variances, ratios = noise_between(
                columns.values, pilot_edges(columns, sums_of(columns), terms), 0
            )
            buffer = max(int(min(np.log(n), ratios.max() / 2)), terms.folds.buffer)
            self._start(columns.values, precisions, np.sqrt((variances + columns.floors) * ratios), buffer)

    def propose(self) -> Rows:
        return self.offers

    def place(self, breaks: Rows) -> Rows:
        return self._examine(_PLACE, breaks)[1][0]

    def weigh(self, breaks: Rows) -> Floats:
        return self._examine(_WEIGH, breaks)[0] - self.log_tries

    def describe(self, breaks: Rows) -> Details:
        _, lows, highs, tops = self._examine(_DESCRIBE, breaks)[1]
        return Details(lows, highs, self.kept[tops])

    def _start(self, values: Floats, precisions: Floats, noise: Floats, buffer: int) -> None:
        terms, (sums, shares), d = self.terms, summarise(values, precisions, noise), len(noise)
        folds = 0 if terms.in_sample else terms.folds.count
        self.steps = Steps(sums, folds, buffer, terms.can_break, shares, np.empty(d))
        # A penalty that chance exceeds at a rate of exp(-lenient).
        lenient = 0.7 * max(terms.least + self.log_tries, 0.5) + 1
        offers = _suggest(sums.weight, sums.total, 2 * lenient + d - 1 + np.sqrt(2 * (d - 1) * lenient))[1:-1]
        self.offers = self.place(np.union1d(offers, terms.fixed) if len(terms.fixed) else offers)

    def _examine(self, task: int, breaks: Rows) -> tuple[Floats, Rows]:
        return _examine(
            self.steps,
            edges_of(breaks, len(self.terms.can_break)),
            self.terms.fixed,
            self.terms.min_size,
            task,
        )


@vector_kernel
def _suggest(weight: Floats, total: Floats, penalty: float) -> Rows:
    return choose_steps(weight, total, penalty)


@vector_kernel
def _examine(steps: Steps, edges: Rows, fixed: Rows, min_size: int, task: int) -> tuple[Floats, Rows]:
    """Each break's evidence; and its row, the ends of its interval, and its column."""
    count, profile, passed = len(edges) - 2, np.empty(edges[-1] + 1), 0
    evidence, facts = np.empty(count), np.empty((4, count), np.int64)
    for k in range(count):
        start, row, stop = edges[k], edges[k + 1], edges[k + 2]
        evidence[k], low, high = weigh(steps, start, row, stop), row, row
        if passed < len(fixed) and row == fixed[passed]:
            passed += 1
        elif task != _WEIGH:
            first, middle, last = interval(
                steps, start, row, stop, min_size if task == _PLACE else 1, profile
            )
            if middle > 0:
                low, high, edges[k + 1] = min(first, row), max(last, row), middle if task == _PLACE else row
        facts[0, k], facts[1, k], facts[2, k] = edges[k + 1], low, high
        facts[3, k] = top_column(steps.evidence)[0]
    return evidence, facts


@inner
def interval(
    steps: Steps, start: int, row: int, stop: int, min_size: int, profile: Floats
) -> tuple[int, int, int]:
    """After `weigh`: the quantiles of the break's row; -1 if no row may start a segment."""
    sums, reach, changed = steps.sums, _REACH, top_column(steps.evidence)[1]
    while True:
        low, high = max(row - reach, start + min_size), min(row + reach, stop - min_size) + 1
        if low >= high:
            return -1, -1, -1
        costs = profile[low:high]
        for i in range(len(costs)):
            costs[i] = 0.0 if steps.can_break[low + i] else np.inf
        for j in range(len(steps.evidence)):
            if steps.evidence[j] >= changed:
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
        if near_edge > best + NEGLIGIBLE or (low == start + min_size and high > stop - min_size):
            first, middle, last = quantiles(costs)
            return (low + first, low + middle, low + last) if middle >= 0 else (-1, -1, -1)
        reach *= 4


@inner
def weigh(steps: Steps, start: int, row: int, stop: int) -> float:
    sums = steps.sums
    for j in range(len(steps.evidence)):
        weight, total, roughness = sums.weight[j], sums.total[j], sums.roughness[j]
        left, right = weight[row] - weight[start], weight[stop] - weight[row]
        steps.evidence[j] = 0.0
        if min(left, right) > 1.5:
            gain = _cross_fit(weight, total, start, stop, steps.folds, steps.buffer)
            gain -= _cross_fit(weight, total, start, row, steps.folds, steps.buffer)
            gain -= _cross_fit(weight, total, row, stop, steps.folds, steps.buffer)
            # The variance of the two levels' difference, as it is and as the loss takes it to be.
            variance = _loudness(roughness, start, row) / left + _loudness(roughness, row, stop) / right
            steps.evidence[j] = gain * (1 / left + 1 / right) / (variance * _GAIN_SCALE)
    return pooled(steps.evidence, steps.shares, _GAINERS)


@inner
def _loudness(roughness: Floats, start: int, stop: int) -> float:
    """A segment's variance against the column's, if greater. A short one is judged with its surroundings."""
    low, high = start + 1, stop
    if stop - start < _REACH:
        low, high = max(start - _REACH // 2, 0), min(stop + _REACH // 2, len(roughness) - 1)
    return max((roughness[high] - roughness[low]) / (high - low), 1.0)


@inner
def _cross_fit(weight: Floats, total: Floats, start: int, stop: int, folds: int, buffer: int) -> float:
    """The buffered blockwise loss, less the sum of squares, which every segmentation shares."""
    if folds == 0:  # with Akaike's charge
        return 2 - (total[stop] - total[start]) ** 2 / (weight[stop] - weight[start])
    loss, size, buffer = 0.0, stop - start, min(buffer, (stop - start) // 5)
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
