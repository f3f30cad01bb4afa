"""Squared errors about a segment's mean, for any fold in constant time."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.models.base import Scorer
from cpstream.models.folds import Folds
from cpstream.runtime.jit import kernel


class LevelScorer(Scorer):
    min_size = 5

    def __init__(self, X: Floats, weights: Floats | None) -> None:
        """`weights` has one value per row, or one per cell."""
        self.n_parameters = X.shape[1]
        present = np.isfinite(X)
        self._weights = present * (1.0 if weights is None else np.nan_to_num(weights).reshape(len(X), -1))
        values = np.where(present, X, 0.0)
        # Centred, or an offset of 1e9 would leave the sums of squares no digits.
        self._values = present * (values - values.sum(axis=0) / np.maximum(present.sum(axis=0), 1))
        self._prefixes: dict[int, Floats] = {}

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        weights = self._weights[train]
        level = (weights * self._values[train]).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
        return (self._weights[test] * (self._values[test] - level) ** 2).sum(axis=1)[:, None, None]

    def cross_fitted(self, starts: Rows, stops: Rows, folds: Folds) -> Floats:
        starts, stops = np.array(starts, np.int64), np.array(stops, np.int64)
        if folds.interleaved:
            return _interleaved(self._prefix(folds.count), starts, stops, folds.count)[:, None, None]
        return _blockwise(self._prefix(1), starts, stops, folds.count, folds.buffer)[:, None, None]

    def in_sample(self, starts: Rows, stops: Rows) -> Floats:
        weight, total, squares = (self._prefix(1)[stops] - self._prefix(1)[starts]).T
        return (squares - total**2 / np.maximum(weight, 1e-300)).sum(axis=0)[:, None, None]

    def _prefix(self, stride: int) -> Floats:
        """Row i holds the sums of w, wx and wx² over the rows i - stride, i - 2 stride, and so on."""
        if stride not in self._prefixes:
            weighted = self._weights * self._values
            terms = np.stack([self._weights, weighted, weighted * self._values], axis=-1)
            padded = np.pad(terms, [(stride, -len(terms) % stride), (0, 0), (0, 0)])
            sums = padded.reshape(-1, stride, *terms.shape[1:]).cumsum(axis=0)
            self._prefixes[stride] = np.ascontiguousarray(sums.reshape(padded.shape))
        return self._prefixes[stride]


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
            for j in range(prefix.shape[1]):
                weight = (
                    prefix[before, j, 0] - prefix[start, j, 0] + (prefix[stop, j, 0] - prefix[after, j, 0])
                )
                total = (
                    prefix[before, j, 1] - prefix[start, j, 1] + (prefix[stop, j, 1] - prefix[after, j, 1])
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
        for j in range(prefix.shape[1]):
            weight = total = 0.0
            for offset in range(folds):
                weight += prefix[stop + offset, j, 0] - prefix[start + offset, j, 0]
                total += prefix[stop + offset, j, 1] - prefix[start + offset, j, 1]
            for low in range(start, min(start + folds, stop)):
                high = stop + (low - stop) % folds
                own_weight, own = (
                    prefix[high, j, 0] - prefix[low, j, 0],
                    prefix[high, j, 1] - prefix[low, j, 1],
                )
                losses[k] += _errors(prefix, j, low, high, weight - own_weight, total - own)
    return losses


@kernel
def _errors(prefix: Floats, j: int, low: int, high: int, weight: float, total: float) -> float:
    """The squared errors of a fold about the mean of training rows with this weight and weighted total."""
    level = total / weight if weight > 1e-9 else 0.0
    squares = prefix[high, j, 2] - prefix[low, j, 2]
    return squares - level * (
        2 * (prefix[high, j, 1] - prefix[low, j, 1]) - level * (prefix[high, j, 0] - prefix[low, j, 0])
    )
