"""What a model must do: fit on some rows, and score others."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.sample import Sample
from cpstream.engine.models.evidence import Evidence, Terms
from cpstream.engine.models.folds import Folds

FLEXIBLE = 50  # parameters; any more change the chance of a false break little


class Scorer(ABC):
    """A model bound to a window's rows.

    Losses have an axis for the grid of hyperparameters and one for parts. A model whose columns
    each choose their own grid value has a part per column; any other has one part. Several threads
    may call a scorer at once.
    """

    grid: Sequence[Any] = (None,)
    n_parts: int = 1
    min_size: int = 10  # the shortest segment that is worth fitting
    costly: bool = False  # whether fits are slow enough for Reliever to pay
    slow: bool = False  # whether even a fit on a few rows takes milliseconds, so that a search must make few
    n_parameters: int = FLEXIBLE  # about how many a fit has: the more, the more evidence a break needs
    extrapolates: bool = False  # whether it predicts from regressors, which may drift out of a fit's range
    buffer: int | None = None  # the automatic one, if its own evidence allows for dependence
    error_power: int | None = None  # 2 if the loss is a squared error, 1 if it is an absolute one

    @property
    def default(self) -> int:
        """The place in the grid that the untuned methods, `cf` and `in`, use."""
        return len(self.grid) // 2

    def with_folds(self, folds: Folds) -> "Scorer":
        """Called once before any loss, for a model that shares its fits between segments."""
        return self

    @abstractmethod
    def score_rows(self, train: Rows, test: Rows) -> Floats:
        """The loss of each `test` row under fits on the `train` rows: (rows, grid, parts)."""

    def score(self, train: Rows, test: Rows) -> Floats:
        """The loss of all the `test` rows: (grid, parts)."""
        return self.score_rows(train, test).sum(axis=0)

    def cross_fitted(self, starts: Rows, stops: Rows, folds: Folds) -> Floats:
        """Each segment's loss, summed over its folds: (segments, grid, parts). Override for speed."""
        losses = np.zeros((len(starts), len(self.grid), self.n_parts))
        for loss, start, stop in zip(losses, starts, stops, strict=True):
            for train, test in folds.of(start, stop):
                loss += self.score(train, test) if len(train) else np.inf
        return losses

    def in_sample(self, starts: Rows, stops: Rows) -> Floats:
        """Each segment's loss under a fit on itself: (segments, grid, parts). Override for speed."""
        losses = np.empty((len(starts), len(self.grid), self.n_parts))
        for loss, start, stop in zip(losses, starts, stops, strict=True):
            rows = np.arange(start, stop)
            loss[:] = self.score(rows, rows)
        return losses

    def extended(self, start: int, stop: int, low: int, high: int, folds: Folds | None) -> Floats:
        """The loss of each row of [low, high) under the fits of the segment [start, stop) within it.

        A row is scored by its fold's model, or with no folds by the fit on the whole segment. The
        shape is (rows, grid, parts). Reliever and the evidence for a break are built on this.
        """
        if folds is None:
            return self.score_rows(np.arange(start, stop), np.arange(low, high))
        losses = np.full((high - low, len(self.grid), self.n_parts), np.inf)
        for train, test in folds.extended(start, stop, low, high):
            if len(train):
                losses[test - low] = self.score_rows(train, test)
        return losses

    def candidates(self) -> Rows | None:
        """Rows among which the default search may choose, if the model has a quick way to screen them."""
        return None

    def evidence(self, terms: Terms) -> Evidence | None:
        """The model's own law of evidence, and perhaps its own proposal. With None, ranks are tested."""
        return None

    def certain(self) -> Rows | None:
        """Rows at which the model knows of a break, with no need of evidence."""
        return None

    def coefficients(self, train: Rows) -> Floats | None:
        """A regression's intercept and slopes, in the units of the bound rows: (grid, 1 + columns)."""
        return None


class Steps(NamedTuple):
    """What is done for a model unasked."""

    counters: bool = False  # totals are read as rates
    stuck: bool = False  # values are left out, between two breaks
    cycles: bool = False  # are looked for
    counts: bool = False  # it takes no negative value, so a cycle is a factor
    genomic: bool = False  # a centromere is a break; nothing is an episode or a habit
    # The default's: one pace, switches, related columns, waveforms, and breaks for alarms that have none.
    thorough: bool = False


class Model(ABC):
    """A model's settings and its grid of hyperparameters. It holds no data."""

    name: ClassVar[str]
    needs_response: ClassVar[bool] = False
    accepts_response: ClassVar[bool] = False  # for a model that works both with and without one
    needs_outside: ClassVar[bool] = False  # a classifier: one segment alone has no loss
    kinds: ClassVar[tuple[str, ...]] = ("distribution",)  # what its breaks may be called
    unasked: ClassVar[Steps] = Steps()
    accepts_missing: ClassVar[bool] = False  # if not, incomplete rows are left out before `bind`
    accepts_weights: ClassVar[bool] = False  # whether it uses `Sample.weights`
    accepts_cell_weights: ClassVar[bool] = False  # one for each column of a row

    @property
    def label(self) -> str:
        """What the tables call the model."""
        return self.name

    def warm_up(self) -> None:  # noqa: B027
        """Called before the rows are prepared, to start what takes long on a new machine."""

    def prepare(self, sample: Sample, period: Any) -> Sample:
        """The rows as `detect` binds them, scaled or cleaned. `loss` binds the rows as given."""
        return sample

    def regressor(self, random_state: int) -> Any:
        """One of scikit-learn, if that is to give a response its expectation."""
        return None

    @abstractmethod
    def bind(self, sample: Sample, random_state: int = 0) -> Scorer: ...
