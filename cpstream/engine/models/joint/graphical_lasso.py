"""Changes in the mean and the sparse precision matrix of many columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer
from cpstream.engine.models.checks import check_grid, check_width
from cpstream.engine.models.units import in_noise_units, without_spikes, workable

PRIOR_SQUARES = 0.01  # added to each column's sum of squares, so that a stuck one has a variance
TOLERANCE = 1e-3  # in correlations, whose sampling error is far larger
MOST_SWEEPS = 50
QUICK_COLUMNS = 16


@dataclass(frozen=True)
class GraphicalLasso(Model):
    """A Gaussian with a sparse precision matrix, scored by its log loss.

    The penalty applies to correlations, and is each of `lambdas` over the root of the rows fitted.
    """

    name = "graphical_lasso"
    lambdas: Sequence[float] = (4.0, 2.0, 1.0, 0.4, 0.1)

    def __post_init__(self) -> None:
        check_grid(lambdas=self.lambdas)

    def prepare(self, sample: Sample, period: Any) -> Sample:
        return without_spikes(in_noise_units(sample))

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        check_width(self.name, sample.X.shape[1])
        return _SparseGaussian(sample.X, sorted(self.lambdas, reverse=True))


class _SparseGaussian(Scorer):
    costly = True
    min_size = 30

    def __init__(self, X: Floats, lambdas: Sequence[float]) -> None:
        self.X, self.log_unit = workable(X)
        self.grid, self.n_parameters = lambdas, X.shape[1] * (X.shape[1] + 3) // 2
        self.slow = X.shape[1] > QUICK_COLUMNS

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        rows = self.X[train]
        mean = rows.mean(axis=0)
        rows -= mean
        squares = rows.T @ rows + PRIOR_SQUARES * np.eye(len(mean))
        norms = np.sqrt(squares.diagonal())
        path = correlation_path(squares / np.outer(norms, norms), np.divide(self.grid, np.sqrt(len(train))))
        deviations = norms / np.sqrt(len(train))
        scores = (self.X[test] - mean) / deviations
        losses = np.empty((len(test), len(path), 1))
        for g, root in enumerate(np.linalg.cholesky(path)):
            white = scores @ dtrtri(root, lower=True)[0].T
            constant = np.log(np.sqrt(2 * np.pi) * deviations * root.diagonal()).sum()
            losses[:, g, 0] = np.einsum("ij,ij->i", white, white) / 2 + constant
        return losses + self.log_unit


@vector_kernel
def correlation_path(observed: Floats, penalties: Floats) -> Floats:
    """The fitted correlation matrix at each falling penalty (Friedman, Hastie and Tibshirani)."""
    p = len(observed)
    path, slopes = np.empty((len(penalties), p, p)), np.zeros((p, p))
    fitted, previous = np.eye(p), 1.0
    for g, penalty in enumerate(penalties):
        # This start lies within the new penalty of the data, and is positive definite as the last was.
        fitted = observed + min(penalty / previous, 1.0) * (fitted - observed)
        previous = min(penalty, previous)
        for _ in range(MOST_SWEEPS):
            moved = 0.0
            for j in range(p):
                moved = max(moved, _update_column(observed[j], fitted, slopes[j], j, penalty))
            if moved < TOLERANCE:
                break
        path[g] = fitted
    return path


@vector_kernel
def _update_column(observed: Floats, fitted: Floats, slopes: Floats, j: int, penalty: float) -> float:
    """Regress column j on the others by the lasso, and return how far its correlations moved."""
    p = len(observed)
    implied = np.zeros(p)
    for k in range(p):
        if slopes[k]:
            for i in range(p):
                implied[i] += slopes[k] * fitted[k, i]
    for _ in range(MOST_SWEEPS):
        largest = 0.0
        for k in range(p):
            target = observed[k] - implied[k] + slopes[k]
            step = np.sign(target) * max(abs(target) - penalty, 0.0) - slopes[k]
            if step and k != j:
                slopes[k] += step
                largest = max(largest, abs(step))
                for i in range(p):
                    implied[i] += step * fitted[k, i]
        if largest < TOLERANCE:
            break
    explained, moved = 0.0, 0.0
    for k in range(p):
        explained += slopes[k] * implied[k]
    if explained < 1 - 1e-6:  # an unconverged regression could leave the matrix indefinite
        implied[j] = 1.0
        for k in range(p):
            moved = max(moved, abs(implied[k] - fitted[j, k]))
            fitted[j, k] = fitted[k, j] = implied[k]
    return moved
