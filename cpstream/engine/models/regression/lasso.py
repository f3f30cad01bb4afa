"""Sparse regressions: the lasso, its quantile version, and least squares on selected columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.checks import check_grid, check_positive
from cpstream.engine.models.regression.shared import LinearScorer, Regression, errors_of
from cpstream.engine.models.regression.sparse_paths import forward_path, lasso_path, quantile_path

# In the response's spread. Noise alone pulls a column by about 2 √(2 log p) of its own spread, so the
# steps are fine while that may be a large part of the response's, and coarse below.
LAMBDAS = np.r_[6 * 0.7 ** np.arange(11), 0.1, 0.05, 0.02, 0.005, 0.001]
# In the spread of the pinball loss's slope, which does not depend on the data.
QUANTILE_LAMBDAS = np.array([3.0, 2.3, 1.8, 1.4, 1.0, 0.3])


@dataclass(frozen=True)
class Lasso(Regression):
    """Minimises the squared error plus λ √n |slopes| on n rows.

    The default grid follows the spread of y, and each fit goes down it only until it overfits.
    With `standardize`, the penalty is on the slopes of columns scaled to a spread of 1.
    """

    name = "lasso"
    lambdas: Sequence[float] | None = None
    standardize: bool = True
    tolerance: float = 1e-5  # of the squared error: a fit ends once no step gains this share

    def __post_init__(self) -> None:
        check_positive(tolerance=self.tolerance)
        if self.lambdas is not None:
            check_grid(lambdas=self.lambdas)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        return _LassoScorer(sample, self)


@dataclass(frozen=True)
class QuantileLasso(Regression):
    """Minimises the pinball loss of a quantile plus λ √n |slopes|. Wild values of y do not move it."""

    name = "quantile_lasso"
    quantile: float = 0.5
    lambdas: Sequence[float] | None = None
    standardize: bool = True
    smoothing: float = 1.0  # the width of the loss's rounded corner while fitting, in typical errors

    def __post_init__(self) -> None:
        check_positive(quantile=self.quantile, smoothing=self.smoothing)
        if self.quantile >= 1:
            raise InputError(f"quantile is {self.quantile!r}, but must be between 0 and 1.")
        if self.lambdas is not None:
            check_grid(lambdas=self.lambdas)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        return _QuantileScorer(sample, self)


@dataclass(frozen=True)
class Selected(Regression):
    """Least squares on columns chosen one at a time from the training rows. The grid is how many."""

    name = "selected"
    sizes: Sequence[int] = (1, 2, 3, 4, 5, 6, 8, 11, 15, 20)

    def __post_init__(self) -> None:
        check_grid(sizes=self.sizes)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        return _SelectedScorer(sample, self)


class _SparseScorer(LinearScorer):
    min_size = 30

    def __init__(self, sample: Sample, standardize: bool = True) -> None:
        super().__init__(sample, standardize)
        self.singles = self.X.clip(-1e30, 1e30).astype(np.float32)
        self.X = np.asfortranarray(self.X)


class _LassoScorer(_SparseScorer):
    def __init__(self, sample: Sample, model: Lasso) -> None:
        super().__init__(sample, model.standardize)
        self.tolerance, self.stops_early = float(model.tolerance), model.lambdas is None
        self.lambdas = (
            LAMBDAS * self.column_spread
            if model.lambdas is None
            else _descending(model.lambdas) / self.y_scale
        )
        self.grid = list(self.lambdas * self.y_scale)

    @property
    def default(self) -> int:
        return len(self.grid) - 1 if self.stops_early else super().default

    def fit(self, train: Rows) -> Floats:
        return lasso_path(
            self.X.T, self.singles, self.y, train, self.lambdas, self.tolerance, self.stops_early
        )


class _QuantileScorer(_SparseScorer):
    error_power = 1

    def __init__(self, sample: Sample, model: QuantileLasso) -> None:
        super().__init__(sample, model.standardize)
        self.quantile, self.smoothing = float(model.quantile), float(model.smoothing)
        unit = np.sqrt(self.quantile * (1 - self.quantile)) * self.column_spread
        self.lambdas = QUANTILE_LAMBDAS * unit if model.lambdas is None else _descending(model.lambdas)
        self.grid = list(self.lambdas)

    def fit(self, train: Rows) -> Floats:
        fitted = quantile_path(
            self.X.T, self.singles, self.y, train, self.lambdas, self.quantile, self.smoothing
        )
        place = round(self.quantile * (len(train) - 1))
        fitted[:, 0] += np.partition(errors_of(fitted, self.X, self.y, train), place, axis=0)[place]
        return fitted

    def loss(self, errors: Floats) -> Floats:
        return errors * (self.quantile - (errors < 0))


class _SelectedScorer(_SparseScorer):
    def __init__(self, sample: Sample, model: Selected) -> None:
        super().__init__(sample)
        self.sizes = np.unique(np.ceil(list(model.sizes)).clip(max=self.X.shape[1]).astype(np.int64))
        self.grid = self.sizes.tolist()

    def fit(self, train: Rows) -> Floats:
        return forward_path(self.X.T, self.singles, self.y, train, self.sizes)


def _descending(values: Sequence[float]) -> Floats:
    return np.array(sorted(set(values), reverse=True), dtype=float)
