"""What the linear regression models share: standard columns, and squared errors from coefficients."""

from abc import abstractmethod
from collections.abc import Sequence
from numbers import Real

import numpy as np

from cpstream.arrays import Floats, Rows
from cpstream.errors import InputError
from cpstream.models.base import Scorer
from cpstream.sample import Sample

RESOLUTION = 1e-7  # of the response's spread: smaller errors are rounding, and must not pass for a change


class LinearScorer(Scorer):
    """Holds X and y centred, and X scaled, so that offsets and units cost no precision."""

    costly = True

    def __init__(self, sample: Sample, standardize: bool = True) -> None:
        assert sample.y is not None
        self.x_centre, self.y_centre = np.median(sample.X, axis=0), float(np.median(sample.y))
        X, self.y = sample.X - self.x_centre, sample.y - self.y_centre
        self.x_scale = spread(X) if standardize else np.ones(X.shape[1])
        self.X = np.ascontiguousarray(X / self.x_scale)
        self.y_scale = float(spread(self.y[:, None])[0])

    @abstractmethod
    def fit(self, train: Rows) -> Floats:
        """The intercept and slopes for `self.X` and `self.y`: (grid, 1 + columns)."""

    def loss(self, errors: Floats) -> Floats:
        return errors**2

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        fitted = self.fit(train)
        used = np.flatnonzero(fitted[:, 1:].any(axis=0))
        errors = self.y[test, None] - fitted[:, 0] - self.X[test[:, None], used] @ fitted[:, 1 + used].T
        return self.loss(np.where(abs(errors) > RESOLUTION * self.y_scale, errors, 0))[:, :, None]

    def coefficients(self, train: Rows) -> Floats:
        fitted = self.fit(train)
        slopes = fitted[:, 1:] / self.x_scale
        return np.column_stack([self.y_centre + fitted[:, 0] - slopes @ self.x_centre, slopes])

    def centred(self, train: Rows) -> tuple[Floats, Floats]:
        X, y = self.X[train], self.y[train]
        return X - X.mean(axis=0), y - y.mean()

    def with_intercepts(self, train: Rows, slopes: Floats) -> Floats:
        return np.column_stack([self.y[train].mean() - slopes @ self.X[train].mean(axis=0), slopes])


def spread(centred: Floats) -> Floats:
    """Each column's standard deviation with its wildest values clipped; 1 for a constant column."""
    reach = 5 * np.quantile(abs(centred), 0.9, axis=0)
    reach = np.where(reach > 0, reach, np.inf)
    deviations = centred.clip(-reach, reach).std(axis=0)
    return np.where(deviations > 0, deviations, 1.0)


def checked_grid(name: str, values: Sequence[float] | float) -> Floats:
    """A user's grid as an array."""
    grid = np.atleast_1d(np.array(values, dtype=object))
    if not len(grid) or not all(isinstance(value, Real) and 0 < float(value) < np.inf for value in grid):
        raise InputError(f"{name} is {values!r}, but must be one or more numbers above 0.")
    return grid.astype(float)
