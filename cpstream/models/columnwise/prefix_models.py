"""The models that score each column from prefix sums."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError, unknown
from cpstream.core.sample import Sample
from cpstream.models.base import Model, Scorer
from cpstream.models.families.columns import cleaned, columns_of
from cpstream.models.families.regressions import FAMILIES
from cpstream.models.families.rules import Cleaning, Rules
from cpstream.models.shape.recurrence import is_waveform

_MAD_OF_STEPS = 1.048  # the standard deviation of Gaussian noise whose median step is 1


class PrefixModel(Model):
    accepts_missing = True
    accepts_weights = True


class FamilyModel(PrefixModel):
    """Each column of a segment takes the family with the least cross-fitted Student loss."""

    wants = Model.wants | {"cycles", "precisions"}
    cleaning: ClassVar[Cleaning] = Cleaning()
    rules: ClassVar[Rules] = Rules()

    @property
    def grid(self) -> tuple[str, ...]:
        return ("level",)

    def prepare(self, sample: Sample, period: Any) -> Sample:
        return cleaned(sample, self.cleaning)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        from cpstream.models.families.scorer import FamilyScorer

        return FamilyScorer(columns_of(sample, self.cleaning), self.grid, self.rules, self.name == "auto")


@dataclass(frozen=True)
class Auto(FamilyModel):
    """A level or a trend, with up to three terms of memory, and a variance of its own."""

    families: Sequence[str] = FAMILIES

    name = "auto"
    wants = FamilyModel.wants | {"counters", "stuck", "relations"}
    kinds = ("level", "variance", "trend", "dependence")

    def __post_init__(self) -> None:
        for family in self.families or [""]:
            if family not in FAMILIES:
                raise InputError(unknown("family", family, FAMILIES))

    @property
    def grid(self) -> tuple[str, ...]:
        return tuple(self.families)

    def successor(self, columns: Floats, breaks: Rows, clock: Floats | None) -> Model | None:
        if self.grid != FAMILIES or not is_waveform(columns, breaks, clock):
            return None
        from cpstream.models.shape.model import Shape

        return Shape()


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
    wants = Model.wants | {"cycles"}
    window_factor = 4

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        from cpstream.models.columnwise.levels import LevelScorer

        return LevelScorer(sample)


@dataclass(frozen=True)
class CopyNumber(Mean):
    """A level that wild bins and waves do not move."""

    clip: float = 2.5  # a bin counts as at most this many standard deviations from its neighbours' median
    least_waves: float = 0.05  # the variance of even a calm profile's waves, against that of its noise

    name = "copy_number"
    wants = frozenset[str]()
    window_factor = 1

    def __post_init__(self) -> None:
        if not (self.clip > 0 and self.least_waves > 0):
            raise InputError(
                f"clip and least_waves must be above 0, but are {self.clip} and {self.least_waves}."
            )

    def prepare(self, sample: Sample, period: Any) -> Sample:
        from scipy.ndimage import median_filter

        X = np.array(sample.X)
        for column in X.T:
            x = column[np.isfinite(column)]
            if len(x) > 1 and (limit := self.clip * _MAD_OF_STEPS * np.median(np.abs(np.diff(x)))) > 0:
                median = median_filter(x, 7, mode="mirror")
                column[np.isfinite(column)] = np.clip(x, median - limit, median + limit)
        return replace(sample, X=X)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        from cpstream.models.columnwise.levels import LevelScorer

        return LevelScorer(sample, float(self.least_waves))
