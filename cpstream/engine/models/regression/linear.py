"""Least squares with an intercept, each fold's loss from prefix sums."""

import warnings
from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.core.runtime.jit import kernel
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.folds import Folds
from cpstream.engine.models.regression.shared import LinearScorer, Regression

MOST_BYTES = 2**29  # of prefix sums; past this, or this many columns, each interval is fitted directly
MOST_COLUMNS = 40
ROWS_PER_COLUMN = 3  # in the shortest segment
COLLINEAR = 1e-10  # a column of which the earlier ones leave this share of variance is left out


@dataclass(frozen=True)
class Linear(Regression):
    """Least squares of y on the columns of X and an intercept."""

    name = "linear"

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        n_rows, n_columns = sample.X.shape
        remedy = "Use the model 'lasso' or 'ridge'."
        if 8 * n_columns**2 > MOST_BYTES:
            raise InputError(f"least squares on {n_columns:,} columns needs too much memory. {remedy}")
        if n_columns > MOST_COLUMNS and n_rows < 2 * ROWS_PER_COLUMN * n_columns:
            message = f"{n_rows:,} rows are too few to compare least squares fits of {n_columns:,} columns."
            warnings.warn(f"{message} {remedy}", stacklevel=1)
        return _LinearScorer(sample)


class _LinearScorer(LinearScorer):
    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        n_rows, n_columns = self.X.shape
        self.min_size = max(20, ROWS_PER_COLUMN * (n_columns + 1))
        self.costly = n_columns > MOST_COLUMNS or 8 * n_rows * (n_columns + 2) * (n_columns + 3) > MOST_BYTES
        self._sums: dict[int, Floats] = {}

    def fit(self, train: Rows) -> Floats:
        Z = np.column_stack([np.ones(len(train)), self.X[train], self.y[train]])
        Z[:, 1:] -= (origin := Z[0, 1:].copy())
        fitted = np.empty(Z.shape[1] - 1)
        _solve(Z.T @ Z, fitted)
        fitted[0] += origin[-1] - fitted[1:] @ origin[:-1]
        return fitted[None]

    def cross_fitted(self, starts: Rows, stops: Rows, folds: Folds) -> Floats:
        if self.costly:
            return super().cross_fitted(starts, stops, folds)
        sums = self._prefix_sums(folds.count if folds.interleaved else 1)
        width = self.X.shape[1] + 2
        losses = _losses(sums, width, starts, stops, folds.count, folds.interleaved, folds.buffer)
        return self.y_scale**2 * losses[:, None, None]

    def in_sample(self, starts: Rows, stops: Rows) -> Floats:
        if self.costly:
            return super().in_sample(starts, stops)
        losses = _losses(self._prefix_sums(1), self.X.shape[1] + 2, starts, stops, 1, False, 0)
        return self.y_scale**2 * losses[:, None, None]

    def _prefix_sums(self, stride: int) -> Floats:
        if stride not in self._sums:
            self._sums[stride] = _prefix_sums(np.column_stack([np.ones(len(self.y)), self.X, self.y]), stride)
        return self._sums[stride]


@kernel
def _prefix_sums(Z: Floats, stride: int) -> Floats:
    """[i]: the columns' products over rows i - stride, i - 2 stride, ...: a sum and its rounding error.

    With the error kept, the difference of two sums is as precise as the rows between them deserve.
    """
    n_rows, width = Z.shape
    sums = np.zeros((n_rows + stride, 2, width * (width + 1) // 2))
    for row in range(n_rows):
        k = 0
        for i in range(width):
            for j in range(i + 1):
                old, term = sums[row, 0, k], Z[row, i] * Z[row, j]
                new = old + term
                taken = new - old
                sums[row + stride, 0, k] = new
                sums[row + stride, 1, k] = sums[row, 1, k] + (old - (new - taken)) + (term - taken)
                k += 1
    return sums


@kernel
def _add(gram: Floats, sums: Floats, start: int, stop: int) -> None:
    k = 0
    for i in range(len(gram)):
        for j in range(i + 1):
            gram[i, j] += (sums[stop, 0, k] - sums[start, 0, k]) + (sums[stop, 1, k] - sums[start, 1, k])
            k += 1


@kernel
def _solve(gram: Floats, fitted: Floats) -> None:
    """Regress the last column on the others, by Cholesky in the lower triangle of `gram`."""
    last = len(fitted)
    for j in range(last):
        raw = gram[j, j]
        variance = raw - gram[j, 0] ** 2
        for i in range(j, last + 1):
            for k in range(j):
                gram[i, j] -= gram[i, k] * gram[j, k]
        is_free = gram[j, j] > max(COLLINEAR * variance, 1e-14 * raw)
        scale = 1 / np.sqrt(gram[j, j]) if is_free else 0.0
        for i in range(j, last + 1):
            gram[i, j] *= scale
    for j in range(last - 1, -1, -1):
        rest = gram[last, j]
        for i in range(j + 1, last):
            rest -= gram[i, j] * fitted[i]
        fitted[j] = rest / gram[j, j] if gram[j, j] > 0 else 0.0


@kernel
def _squared_error(gram: Floats, fitted: Floats) -> float:
    last = len(fitted)
    total = gram[last, last]
    for i in range(last):
        inner = gram[i, i] * fitted[i] - 2 * gram[last, i]
        for j in range(i):
            inner += 2 * gram[i, j] * fitted[j]
        total += inner * fitted[i]
    return max(total, 0.0)


@kernel
def _losses(
    sums: Floats, width: int, starts: Rows, stops: Rows, n_folds: int, interleaved: bool, buffer: int
) -> Floats:
    """One fold stands for the in-sample loss."""
    losses = np.zeros(len(starts))
    train, test, fitted = np.empty((width, width)), np.empty((width, width)), np.empty(width - 1)
    for segment in range(len(starts)):
        start, stop = starts[segment], stops[segment]
        for fold in range(n_folds):
            train.fill(0)
            test.fill(0)
            if interleaved:
                for other in range(n_folds):
                    low, high = start + (other - start) % n_folds, stop + (other - stop) % n_folds
                    _add(test if other == fold else train, sums, low, high)
            else:
                low = start + fold * (stop - start) // n_folds
                high = start + (fold + 1) * (stop - start) // n_folds
                _add(test, sums, low, high)
                _add(train, sums, start, max(low - buffer, start) if n_folds > 1 else stop)
                _add(train, sums, min(high + buffer, stop), stop)
            if test[0, 0] > 0:
                _solve(train, fitted)
                losses[segment] += _squared_error(test, fitted) if train[0, 0] > 0 else np.inf
    return losses
