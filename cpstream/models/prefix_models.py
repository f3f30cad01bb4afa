"""The models that score each column from prefix sums."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cpstream.errors import InputError, unknown
from cpstream.models.base import Model, Scorer
from cpstream.models.families import FAMILIES
from cpstream.prepare.columns import as_given, clean
from cpstream.sample import Sample


class PrefixModel(Model):
    accepts_missing = True
    accepts_weights = True
    shortcut: ClassVar[str | None] = None  # a module that searches faster than the general one can


class FamilyModel(PrefixModel):
    """Each column of a segment takes the family with the least cross-fitted Student loss."""

    shortcut = "cpstream.screened.flow"

    @property
    def grid(self) -> tuple[str, ...]:
        return ("level",)

    def prepare(self, sample: Sample, period: Any) -> Sample:
        columns = clean(sample, period)
        X, weights = np.zeros(sample.X.shape), np.ones(sample.X.shape)
        X[:, columns.kept], weights[:, columns.kept] = columns.values.T, columns.weights.T
        return replace(sample, X=X, weights=weights)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        from cpstream.models.family_scorer import FamilyScorer

        return FamilyScorer(as_given(sample), self.grid)


@dataclass(frozen=True)
class Auto(FamilyModel):
    """A level or a trend, with up to three terms of memory, and a variance of its own."""

    families: Sequence[str] = FAMILIES

    name = "auto"
    kinds = ("level", "variance", "trend", "dependence")

    def __post_init__(self) -> None:
        for family in self.families or [""]:
            if family not in FAMILIES:
                raise InputError(unknown("family", family, FAMILIES))

    @property
    def grid(self) -> tuple[str, ...]:
        return tuple(self.families)


@dataclass(frozen=True)
class MeanVar(FamilyModel):
    """A level and a variance."""

    name = "meanvar"
    kinds = ("level", "variance")


@dataclass(frozen=True)
class Trend(FamilyModel):
    """A straight line, and the variance about it."""

    name = "trend"
    kinds = ("level", "variance", "trend")

    @property
    def grid(self) -> tuple[str, ...]:
        return ("trend",)


@dataclass(frozen=True)
class AR(FamilyModel):
    """An autoregression about a level. Each segment chooses among the orders."""

    orders: Sequence[int] = (1, 2)

    name = "ar"
    kinds = ("level", "variance", "dependence")

    def __post_init__(self) -> None:
        if not self.orders or not set(self.orders) <= {0, 1, 2}:
            raise InputError(
                f"orders is {self.orders!r}, but must be some of 0, 1 and 2. For more, use 'var'."
            )

    @property
    def grid(self) -> tuple[str, ...]:
        return tuple(FAMILIES[2 * order] for order in self.orders)


@dataclass(frozen=True)
class Mean(PrefixModel):
    """A level. The loss is the sum of squared errors."""

    name = "mean"
    kinds = ("level",)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        from cpstream.models.levels import LevelScorer

        return LevelScorer(sample.X, sample.weights)


@dataclass(frozen=True)
class CopyNumber(Mean):
    """A level that wild bins and waves do not move."""

    name = "copy_number"
    shortcut = "cpstream.screened.flow"
    grid = ("level", "ar1")
