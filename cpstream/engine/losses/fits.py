"""The losses of segments at every grid value, each from fits on the segment itself."""

from enum import Enum, auto

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.parallel import each
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.folds import Folds

BATCH = 4096  # cheap segments per task: enough to outweigh a thread's overhead


class Basis(Enum):
    """Which model scores a row."""

    IN_SAMPLE = auto()  # the whole segment's
    CROSS_FITTED = auto()  # its fold's
    NESTED = auto()  # its fold's, at the grid value that the fold's training rows choose


class Fits:
    def __init__(self, scorer: Scorer, folds: Folds) -> None:
        self.scorer, self.folds = scorer, folds

    def segments(self, basis: Basis, starts: Rows, stops: Rows) -> Floats:
        """(segments, grid, parts); the nested basis has used up the grid, and leaves one value."""
        size = 1 if self.scorer.costly or basis is Basis.NESTED else BATCH
        if len(starts) <= size:
            return self._batch(basis, starts, stops)
        batches = [(starts[i : i + size], stops[i : i + size]) for i in range(0, len(starts), size)]
        return np.concatenate(each(lambda batch: self._batch(basis, *batch), batches))

    def rows(self, basis: Basis, start: int, stop: int, low: int, high: int) -> Floats:
        """The loss of each row of [low, high) under the fits of [start, stop): (rows, grid, parts)."""
        if basis is not Basis.NESTED:
            folds = self.folds if basis is Basis.CROSS_FITTED else None
            return self.scorer.extended(start, stop, low, high, folds)
        losses = np.full((high - low, 1, self.scorer.n_parts), np.inf)
        for train, test in self.folds.extended(start, stop, low, high):
            if len(train):
                choice = self._inner_choice(train)[None, None]
                losses[test - low] = np.take_along_axis(self.scorer.score_rows(train, test), choice, axis=1)
        return losses

    def _batch(self, basis: Basis, starts: Rows, stops: Rows) -> Floats:
        if basis is Basis.CROSS_FITTED:
            return self.scorer.cross_fitted(starts, stops, self.folds)
        if basis is Basis.IN_SAMPLE:
            return self.scorer.in_sample(starts, stops)
        return np.array(
            [self.rows(basis, a, b, a, b).sum(axis=0) for a, b in zip(starts, stops, strict=True)]
        )

    def _inner_choice(self, rows: Rows) -> Rows:
        losses = np.zeros((len(self.scorer.grid), self.scorer.n_parts))
        for train, test in self.folds.of(0, len(rows)):
            if len(train):
                losses += self.scorer.score(rows[train], rows[test])
        return failed_as_infinite(losses).argmin(axis=0)


def failed_as_infinite(losses: Floats) -> Floats:
    """A fit that fails must lose every comparison, which NaN would not."""
    return np.fmin(losses, np.inf)
