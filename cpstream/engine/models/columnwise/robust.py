"""Levels under Student noise, which wild values do not move."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer
from cpstream.engine.models.checks import check_grid
from cpstream.engine.models.columnwise.steps import fit_steps
from cpstream.engine.models.units import in_noise_units

STEPS = 4  # of reweighting, from the median
FEWEST_SCREENED, PENALTY = 500, 7.0  # rows; and squared noise deviations, which chance often exceeds


@dataclass(frozen=True)
class Robust(Model):
    """Each column's level, scored by the Student log loss. The grid is the degrees of freedom.

    `detect` measures each column in units of its noise; `loss` takes a scale of 1.
    """

    name = "robust"
    kinds = ("level",)
    degrees_of_freedom: Sequence[float] = (2.0, 8.0)

    def __post_init__(self) -> None:
        check_grid(degrees_of_freedom=self.degrees_of_freedom)

    def prepare(self, sample: Sample, period: Any) -> Sample:
        return in_noise_units(sample)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        return _RobustScorer(sample.X, np.array(list(self.degrees_of_freedom), dtype=float))


class _RobustScorer(Scorer):
    costly = True

    def __init__(self, X: Floats, freedoms: Floats) -> None:
        self.X, self.freedoms = X, freedoms
        self.grid, self.n_parts = list(freedoms), X.shape[1]
        self.n_parameters = self.n_parts
        self.least_losses = np.array(
            [[math.lgamma(v / 2) - math.lgamma((v + 1) / 2) + math.log(v * math.pi) / 2] for v in freedoms]
        )

    def candidates(self) -> Rows | None:
        """The steps that least squares sees once wild values are clipped, at a generous penalty."""
        if len(self.X) < FEWEST_SCREENED:
            return None
        medians = median_filter(self.X, (7, 1), mode="mirror")
        tamed = medians + np.clip(self.X - medians, -2.5, 2.5)
        return np.concatenate([fit_steps(np.ascontiguousarray(x), PENALTY)[1:-1] for x in tamed.T])

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        levels = _levels(np.sort(self.X[train].T.copy()), self.freedoms)
        freedoms = self.freedoms[:, None]
        squares = (self.X[test, None] - levels) ** 2
        return self.least_losses + (freedoms + 1) / 2 * np.log1p(squares / freedoms)


@vector_kernel
def _levels(ordered: Floats, freedoms: Floats) -> Floats:
    """(grid, columns), from each column's sorted values."""
    levels, n = np.empty((len(freedoms), len(ordered))), ordered.shape[1]
    for j in range(len(ordered)):
        for k in range(len(freedoms)):
            level = ordered[j, n // 2]
            for _ in range(STEPS):
                pull, total = 0.0, 0.0
                for i in range(n):
                    error = ordered[j, i] - level
                    weight = 1 / (freedoms[k] + error * error)
                    pull, total = pull + weight * error, total + weight
                level += pull / total
            levels[k, j] = level
    return levels
