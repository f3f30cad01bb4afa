"""The models that score each column from prefix sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from cpstream.core.errors import InputError, unknown
from cpstream.core.runtime.beside import compile_beside
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer, Steps
from cpstream.engine.models.families.columns import cleaned, columns_of
from cpstream.engine.models.families.examine import examine, example
from cpstream.engine.models.families.regressions import FAMILIES
from cpstream.engine.models.families.rules import Cleaning, Rules


class PrefixModel(Model):
    accepts_missing = True
    accepts_weights = True
    unasked = Steps(cycles=True)


class FamilyModel(PrefixModel):
    """Each column of a segment takes the family with the least cross-fitted Student loss."""

    accepts_cell_weights = True
    cleaning: ClassVar[Cleaning] = Cleaning()
    rules: ClassVar[Rules] = Rules()

    @property
    def grid(self) -> tuple[str, ...]:
        return ("level",)

    def warm_up(self) -> None:
        compile_beside(examine, example)

    def prepare(self, sample: Sample, period: Any) -> Sample:
        return cleaned(sample, self.cleaning)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        from cpstream.engine.models.families.scorer import FamilyScorer

        return FamilyScorer(columns_of(sample, self.cleaning), self.grid, self.rules, self.name == "auto")


@dataclass(frozen=True)
class Auto(FamilyModel):
    """A level or a trend, with up to three terms of memory, and a variance of its own."""

    families: Sequence[str] = FAMILIES

    name = "auto"
    unasked = Steps(counters=True, stuck=True, cycles=True, thorough=True)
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
        from cpstream.engine.models.columnwise.levels import LevelScorer

        return LevelScorer(sample)
