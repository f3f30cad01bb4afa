"""Squared errors about a segment's mean, for any fold in constant time."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cpstream.core.arrays import Floats, Rows, by_column
from cpstream.core.runtime.jit import kernel, vector_kernel
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.columnwise.level_evidence import LevelEvidence
from cpstream.engine.models.evidence import Evidence, NoEvidence, Terms
from cpstream.engine.models.families.columns import scale
from cpstream.engine.models.folds import Folds


class LevelScorer(Scorer):
    min_size, buffer = 5, 0

    def __init__(self, sample: Sample) -> None:
        self._sample = replace(sample, X=by_column(sample.X).T)
        self._values, self._weights = self._sample.X.T, np.empty((sample.X.shape[1], 0))
        if sample.weights is not None:
            self._weights = np.array(
                np.broadcast_to(np.nan_to_num(sample.weights.T), self._values.shape), float, order="C"
            )
        self._prefixes: dict[int, Floats] = {}

    def evidence(self, terms: Terms) -> Evidence:
        scaled, precisions, _, kept = scale(self._sample.X.T, self._sample.weights)
        return LevelEvidence(scaled, precisions, kept, terms) if len(kept) else NoEvidence()

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        weights, values = self._centred
        level = (weights[train] * values[train]).sum(axis=0) / np.maximum(weights[train].sum(axis=0), 1e-300)
        return (weights[test] * (values[test] - level) ** 2).sum(axis=1)[:, None, None]

    def cross_fitted(self, starts: Rows, stops: Rows, folds: Folds) -> Floats:
        starts, stops = np.array(starts, np.int64), np.array(stops, np.int64)
        if folds.interleaved:
            return _interleaved(self._prefix(folds.count), starts, stops, folds.count)[:, None, None]
        return _blockwise(self._prefix(1), starts, stops, folds.count, folds.buffer)[:, None, None]

    def in_sample(self, starts: Rows, stops: Rows) -> Floats:
        weight, total, squares = (self._prefix(1)[:, stops] - self._prefix(1)[:, starts]).T
        return (squares - total**2 / np.maximum(weight, 1e-300)).sum(axis=1)[:, None, None]

    def _prefix(self, stride: int) -> Floats:
        if stride not in self._prefixes:
            self._prefixes[stride] = _accumulate(self._values, self._weights, stride)
        return self._prefixes[stride]

    @cached_property
    def _centred(self) -> tuple[Floats, Floats]:
        present = np.isfinite(self._values)
        values = np.where(present, self._values - np.array([[_centre(x)] for x in self._values]), 0.0)
        return (present * (self._weights if self._weights.size else 1.0)).T, values.T


@vector_kernel
def _centre(x: Floats) -> float:
    """Without it, an offset of 1e9 would leave the sums of squares no digits."""
    total = count = 0.0
    for i in range(len(x)):
        total += x[i] if np.isfinite(x[i]) else 0.0
        count += np.isfinite(x[i])
    return total / max(count, 1.0)


@kernel
def _accumulate(values: Floats, weights: Floats, stride: int) -> Floats:
    """[j, i] holds column j's sums of w, wx and wx² over the rows i - stride, i - 2 stride, and so on."""
    d, n = values.shape
    prefix = np.empty((d, n + stride, 3))
    for j in range(d):
        centre, sums = _centre(values[j]), prefix[j]
        for first in range(stride):
            weight = total = squares = 0.0
            for i in range(np.uint64(first), np.uint64(n + stride), np.uint64(stride)):
                sums[i, 0], sums[i, 1], sums[i, 2] = weight, total, squares
                if i < n and np.isfinite(values[j, i]):
                    w, x = weights[j, i] if weights.size else 1.0, values[j, i] - centre
                    weight, total, squares = weight + w, total + w * x, squares + w * x * x
    return prefix


@kernel
def _blockwise(prefix: Floats, starts: Rows, stops: Rows, folds: int, buffer: int) -> Floats:
    losses = np.zeros(len(starts))
    for k in range(len(starts)):
        start, stop = starts[k], stops[k]
        for fold in range(folds):
            low, high = start + fold * (stop - start) // folds, start + (fold + 1) * (stop - start) // folds
            before, after = max(low - buffer, start), min(high + buffer, stop)
            if low < high and before == start and after == stop:
                losses[k] = np.inf
            for j in range(len(prefix)):
                weight = (
                    prefix[j, before, 0] - prefix[j, start, 0] + (prefix[j, stop, 0] - prefix[j, after, 0])
                )
                total = (
                    prefix[j, before, 1] - prefix[j, start, 1] + (prefix[j, stop, 1] - prefix[j, after, 1])
                )
                losses[k] += _errors(prefix, j, low, high, weight, total)
    return losses


@kernel
def _interleaved(prefix: Floats, starts: Rows, stops: Rows, folds: int) -> Floats:
    losses = np.zeros(len(starts))
    for k in range(len(starts)):
        start, stop = starts[k], stops[k]
        if stop - start == 1:
            losses[k] = np.inf
        for j in range(len(prefix)):
            weight = total = 0.0
            for offset in range(folds):
                weight += prefix[j, stop + offset, 0] - prefix[j, start + offset, 0]
                total += prefix[j, stop + offset, 1] - prefix[j, start + offset, 1]
            for low in range(start, min(start + folds, stop)):
                high = stop + (low - stop) % folds
                own_weight, own = (
                    prefix[j, high, 0] - prefix[j, low, 0],
                    prefix[j, high, 1] - prefix[j, low, 1],
                )
                losses[k] += _errors(prefix, j, low, high, weight - own_weight, total - own)
    return losses


@kernel
def _errors(prefix: Floats, j: int, low: int, high: int, weight: float, total: float) -> float:
    """The squared errors of a fold about the mean of training rows with this weight and weighted total."""
    level = total / weight if weight > 1e-9 else 0.0
    squares = prefix[j, high, 2] - prefix[j, low, 2]
    return squares - level * (
        2 * (prefix[j, high, 1] - prefix[j, low, 1]) - level * (prefix[j, high, 0] - prefix[j, low, 0])
    )
