"""How a model says that a break is more than chance, if it knows better than the rank test does."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.engine.models.folds import Folds


class Terms(NamedTuple):
    """What is asked of the breaks in a scorer's rows."""

    least: float  # the evidence that a break needs
    min_size: int
    can_break: Mask  # per row
    fixed: Rows  # breaks that are certain: they stay where they are, however near each other
    folds: Folds
    in_sample: bool = False  # whether the method scores a segment by a fit on itself
    common: int | None = None  # the place in the grid that all segments share, if the method has one


class Details(NamedTuple):
    lows: Rows  # each break's 90% interval, both ends included
    highs: Rows
    columns: Rows  # the column with most evidence; -1 for unknown
    models: list[str] | None = None  # per segment, if they differ from the model's label
    gains: Floats | None = None  # the cross-fitted loss that each saves, if that is at hand


class Evidence(ABC):
    """The evidence for breaks in a scorer's rows. Breaks ascend, and include the fixed ones."""

    @abstractmethod
    def weigh(self, breaks: Rows) -> Floats:
        """Each break's evidence e, given the others: unchanged rows show exp(-e) breaks as strong."""

    def propose(self) -> Rows | None:
        """Likely breaks, each in its place and `min_size` apart. With None, the loss is searched for them."""
        return None

    def place(self, breaks: Rows) -> Rows:
        """The breaks in their best places, once some of their neighbours have gone."""
        return breaks

    def at_best(self, breaks: Rows) -> Floats:
        """The most evidence that `place` could bring. Hopeless breaks are spared its cost."""
        return np.full(len(breaks), np.inf)

    def describe(self, breaks: Rows) -> Details:
        return Details(breaks, breaks, np.full(len(breaks), -1))


class NoEvidence(Evidence):
    """For rows in which nothing varies."""

    def __init__(self, model: str | None = None) -> None:
        self.model = model

    def weigh(self, breaks: Rows) -> Floats:
        return np.full(len(breaks), -np.inf)

    def propose(self) -> Rows:
        return np.empty(0, np.int64)

    def describe(self, breaks: Rows) -> Details:
        return (
            super().describe(breaks)._replace(models=[self.model] * (len(breaks) + 1) if self.model else None)
        )


def least_evidence(false_alarm_rate: float) -> float:
    return -math.log(-math.log1p(-false_alarm_rate))


def confidence(evidence: Floats) -> Floats:
    """One less the smallest false alarm rate at which each break would stand."""
    return np.exp(-np.exp(-np.maximum(evidence, -50)))
