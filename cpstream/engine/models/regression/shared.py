"""What the linear regression models share: standard columns, and squared errors from coefficients."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import binary_opening

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer

RESOLUTION = 1e-7  # of the response's spread: smaller errors are rounding, and must not pass for a change
WILD, RUN = 10.0, 5  # times the distance from the median that 98% of a column keeps; rows that make a segment


class Regression(Model):
    needs_response = True

    def prepare(self, sample: Sample, period: Any) -> Sample:
        """A lone row with a wild value would decide every fit, so the last good row stands in for it."""
        assert sample.y is not None
        values = np.column_stack([sample.X, sample.y])
        distances = abs(values - np.median(values, axis=0))
        usual = np.quantile(distances, 0.98, axis=0, method="lower")
        is_wild = ((distances > WILD * usual) & (usual > 0)).any(axis=1)
        good = np.flatnonzero(~is_wild | binary_opening(is_wild, np.ones(RUN)))
        if len(good) in (0, len(values)):
            return sample
        rows = good[(good.searchsorted(np.arange(len(values)), side="right") - 1).clip(0)]
        return replace(sample, X=sample.X[rows], y=sample.y[rows])


class LinearScorer(Scorer):
    """Holds X and y centred and scaled, so that offsets and units cost no precision."""

    costly = extrapolates = True
    error_power = 2

    def __init__(self, sample: Sample, standardize: bool = True) -> None:
        assert sample.y is not None
        self.x_centre, self.y_centre = np.median(sample.X, axis=0), float(np.median(sample.y))
        X, self.y = sample.X - self.x_centre, sample.y - self.y_centre
        spreads = spread(X)
        self.x_scale = spreads if standardize else np.ones(X.shape[1])
        self.column_spread = float(np.sqrt(np.mean((spreads / self.x_scale) ** 2)))
        self.X = np.ascontiguousarray(X / self.x_scale)
        self.y_scale = float(spread(self.y[:, None])[0])
        self.y /= self.y_scale
        self.n_parameters = 1 + X.shape[1]

    @abstractmethod
    def fit(self, train: Rows) -> Floats:
        """The intercept and slopes for `self.X` and `self.y`: (grid, 1 + columns)."""

    def loss(self, errors: Floats) -> Floats:
        return errors**2

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        return self.loss(self.y_scale * errors_of(self.fit(train), self.X, self.y, test))[:, :, None]

    def coefficients(self, train: Rows) -> Floats:
        fitted = self.y_scale * self.fit(train)
        slopes = fitted[:, 1:] / self.x_scale
        return np.column_stack([self.y_centre + fitted[:, 0] - slopes @ self.x_centre, slopes])


@vector_kernel
def errors_of(fitted: Floats, X: Floats, y: Floats, rows: Rows) -> Floats:
    """(rows, grid). Only the columns in use are read, so that a sparse fit is quick."""
    slopes, used, n_used = np.empty((X.shape[1], len(fitted))), np.empty(X.shape[1], np.int64), 0
    sizes = np.zeros(X.shape[1])
    for k in range(len(fitted)):
        for j in range(len(sizes)):
            sizes[j] += abs(fitted[k, 1 + j])
    for j in range(len(sizes)):
        if sizes[j] != 0:
            used[n_used] = j
            for k in range(len(fitted)):
                slopes[n_used, k] = fitted[k, 1 + j]
            n_used += 1
    errors = np.empty((len(rows), len(fitted)))
    for i in range(len(rows)):
        for k in range(len(fitted)):
            errors[i, k] = y[rows[i]] - fitted[k, 0]
        for j in range(n_used):
            value = X[rows[i], used[j]]
            for k in range(len(fitted)):
                errors[i, k] -= value * slopes[j, k]
        for k in range(len(fitted)):
            errors[i, k] *= abs(errors[i, k]) > RESOLUTION
    return errors


def spread(centred: Floats) -> Floats:
    """Each column's standard deviation with its wildest values clipped; 1 for a constant column."""
    reach = 5 * np.quantile(abs(centred), 0.9, axis=0)
    reach = np.where(reach > 0, reach, np.inf)
    deviations = centred.clip(-reach, reach).std(axis=0)
    return np.where(deviations > 0, deviations, 1.0)
