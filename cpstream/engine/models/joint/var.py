"""Changes in a vector autoregression whose transition matrix is low rank plus sparse."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import kernel
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer
from cpstream.engine.models.checks import check_grid, check_width
from cpstream.engine.models.units import in_noise_units, without_spikes

TOLERANCE = 0.02  # of an entry's sampling error
MOST_STEPS = 100
QUICK_COLUMNS = 10


@dataclass(frozen=True)
class VAR(Model):
    """Each row is a constant plus (L + S) times the row before, scored by squared errors.

    The grid pairs each lasso penalty on S, from `sparse`, with each nuclear penalty on L, from
    `low_rank`. Both are in units of the noise in one entry, or in one singular value, of the matrix.
    """

    name = "var"
    kinds = ("level", "dependence")
    sparse: Sequence[float] = (2.0, 0.7)
    low_rank: Sequence[float] = (1.5, 0.6)

    def __post_init__(self) -> None:
        check_grid(sparse=self.sparse, low_rank=self.low_rank)

    def prepare(self, sample: Sample, period: Any) -> Sample:
        return without_spikes(in_noise_units(sample))

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        check_width(self.name, sample.X.shape[1])
        return _Autoregression(sample.X, list(product(self.sparse, self.low_rank)))


class _Autoregression(Scorer):
    costly = True
    min_size = 30

    def __init__(self, X: Floats, grid: Sequence[tuple[float, float]]) -> None:
        self.X, self.grid = np.ascontiguousarray(X), grid
        self.n_parameters = X.shape[1] * (X.shape[1] + 1)
        self.slow = X.shape[1] > QUICK_COLUMNS
        self.lagged = np.vstack([X[:1], X[:-1]])  # the first row has none, and stands in for it

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        rows, lagged = self.X[train], self.lagged[train]
        mean, lagged_mean = rows.mean(axis=0), lagged.mean(axis=0)
        transitions = fit_transitions(lagged - lagged_mean, rows - mean, np.array(self.grid, dtype=float))
        errors = self.X[test] - mean - (self.lagged[test] - lagged_mean) @ transitions
        return np.einsum("gij,gij->ig", errors, errors)[..., None]


def fit_transitions(lagged: Floats, rows: Floats, grid: Floats) -> Floats:
    """(grid, p, p): each A = L + S that minimises |rows - lagged A|² / 2 + λ|S|₁ + μ|L|*."""
    n, p = rows.shape
    gram = lagged.T @ lagged
    size = gram.trace() / p
    if size == 0:
        return np.zeros((len(grid), p, p))
    gram, cross = gram / size, lagged.T @ rows / size
    return _admm(gram, cross, grid * [1, np.sqrt(p)] / np.sqrt(n), TOLERANCE / np.sqrt(n))


@kernel
def _admm(gram: Floats, cross: Floats, penalties: Floats, tolerance: float) -> Floats:
    """ADMM, whose speed does not suffer from correlated columns. Each fit starts from the last."""
    p = len(gram)
    inverse = np.linalg.inv(gram + np.eye(p))
    low_rank, sparse, total, dual = np.zeros((p, p)), np.zeros((p, p)), inverse @ cross, np.zeros((p, p))
    fits = np.empty((len(penalties), p, p))
    for g in range(len(penalties)):
        for _ in range(MOST_STEPS):
            before = low_rank + sparse
            target = total + dual - low_rank
            sparse = np.sign(target) * np.maximum(np.abs(target) - penalties[g, 0], 0.0)
            low_rank = _shrink_singular_values(total + dual - sparse, penalties[g, 1])
            fits[g] = after = low_rank + sparse
            total = inverse @ (cross + after - dual)
            dual += total - after
            if max(np.mean((total - after) ** 2), np.mean((after - before) ** 2)) < tolerance**2:
                break
    return fits


@kernel
def _shrink_singular_values(matrix: Floats, amount: float) -> Floats:
    squares, vectors = np.linalg.eigh(matrix.T @ matrix)  # half the time of a singular value decomposition
    kept = 1 - amount / np.sqrt(np.maximum(squares, amount**2))
    return (matrix @ vectors * kept) @ vectors.T
