"""Dense regressions for many columns: ridge, and its limit, the least squares fit of least norm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.checks import check_grid
from cpstream.engine.models.regression.shared import LinearScorer, Regression

# Per column. The best penalty is the number of columns over the signal-to-noise ratio.
ALPHAS = np.geomspace(100, 1e-3, 9)
MOST_SHARED_ROWS = 4096  # a Gram matrix of all the rows then takes 128 MB
VANISHING = 1e-11  # of the Gram matrix's trace: a penalty that only keeps it invertible


@dataclass(frozen=True)
class Ridge(Regression):
    """Minimises the squared error plus α times the squared slopes.

    With `standardize`, the penalty is on the slopes of columns scaled to a spread of 1.
    """

    name = "ridge"
    alphas: Sequence[float] | None = None
    standardize: bool = True

    def __post_init__(self) -> None:
        if self.alphas is not None:
            check_grid(alphas=self.alphas)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        return _RidgeScorer(sample, self.alphas, self.standardize)


@dataclass(frozen=True)
class Ridgeless(Regression):
    """The least squares fit with the smallest slopes. With fewer rows than columns it is perfect."""

    name = "ridgeless"
    standardize: bool = False

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        return _RidgeScorer(sample, [0.0], self.standardize)


class _RidgeScorer(LinearScorer):
    min_size = 30

    def __init__(self, sample: Sample, alphas: Sequence[float] | None, standardize: bool) -> None:
        super().__init__(sample, standardize)
        n_rows, n_columns = self.X.shape
        by_default = ALPHAS * n_columns * self.column_spread**2
        self.alphas = by_default if alphas is None else np.array(list(alphas), dtype=float)
        self.grid = list(self.alphas)
        self.gram = self.X @ self.X.T if self.min_size < n_columns and n_rows <= MOST_SHARED_ROWS else None

    def fit(self, train: Rows) -> Floats:
        X, y = self.X[train], self.y[train]
        means, level = X.mean(axis=0), y.mean()
        X -= means
        if len(train) > X.shape[1]:
            slopes = self._solved(X.T @ X, X.T @ (y - level))
        else:
            slopes = self._solved(self._row_gram(X, train), y - level) @ X
        return np.column_stack([level - slopes @ means, slopes])

    def _row_gram(self, centred: Floats, train: Rows) -> Floats:
        if self.gram is None:
            return centred @ centred.T
        gram = self.gram[train][:, train]
        gram -= gram.mean(axis=0)
        gram -= gram.mean(axis=1, keepdims=True)
        return gram

    def _solved(self, gram: Floats, target: Floats) -> Floats:
        """(gram + α)⁻¹ target for each α. One decomposition serves a whole grid."""
        alphas = np.maximum(self.alphas, VANISHING * gram.trace() + 1e-300)
        if len(alphas) == 1:
            gram[np.diag_indices(len(gram))] += alphas[0]
            return np.asarray(np.linalg.solve(gram, target), float)[None]
        values, vectors = np.linalg.eigh(gram)
        return (target @ vectors / (values + alphas[:, None])) @ vectors.T
