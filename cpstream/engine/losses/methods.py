"""The paper's methods: which fits score a segment, and how its grid value is chosen."""

from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.engine.losses.fits import Basis, Fits, failed_as_infinite
from cpstream.engine.losses.reliever import Reliever

TUNED_PER_SEGMENT = ("recv", "cf-cv", "in-cv")
VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class MethodLoss:
    """A `SegmentLoss`."""

    fits: Fits
    method: str
    n_rows: int
    min_size: int
    common: int  # the place in the grid, for the methods whose segments all share one

    @property
    def is_tuned(self) -> bool:
        return self.method in TUNED_PER_SEGMENT and len(self.fits.scorer.grid) > 1

    @property
    def basis(self) -> Basis:
        if self.method.startswith("in"):
            return Basis.IN_SAMPLE
        return Basis.NESTED if self.method == "cf-cv" and self.is_tuned else Basis.CROSS_FITTED

    @property
    def is_relieved(self) -> bool:
        """Whether it jumps wherever a segment takes another interval's fits."""
        return isinstance(self.fits, Reliever) and self.basis is not Basis.IN_SAMPLE

    def __call__(self, starts: Rows, stops: Rows) -> Floats:
        losses = np.empty(len(starts))
        size = max(VALUES_AT_ONCE // (len(self.fits.scorer.grid) * self.fits.scorer.n_parts), 1)
        for first in range(0, len(starts), size):
            batch = slice(first, first + size)
            losses[batch] = self._parts(starts[batch], stops[batch]).sum(axis=1)
        return losses

    def choices(self, starts: Rows, stops: Rows) -> Rows:
        """Each segment's place in the grid: (segments, parts)."""
        if self.is_tuned:
            return self._table(Basis.CROSS_FITTED, starts, stops).argmin(axis=1)
        return np.full((len(starts), self.fits.scorer.n_parts), self.common)

    def held_out(self, start: int, stop: int, low: int, high: int) -> Floats:
        """The loss of each row of [low, high) under the folds' fits of [start, stop), with no Reliever."""
        losses = self.fits.rows(Basis.CROSS_FITTED, start, stop, low, high)
        if not self.is_tuned:
            return losses[:, self.common].sum(axis=1)
        choices = failed_as_infinite(losses[start - low : stop - low].sum(axis=0)).argmin(axis=0)
        return losses[:, choices, np.arange(len(choices))].sum(axis=1)

    def _parts(self, starts: Rows, stops: Rows) -> Floats:
        table = self._table(self.basis, starts, stops)
        if not self.is_tuned:
            return table[:, self.common]
        if self.basis is Basis.IN_SAMPLE:
            return np.take_along_axis(table, self.choices(starts, stops)[:, None], axis=1)[:, 0]
        return table.min(axis=1)

    def _table(self, basis: Basis, starts: Rows, stops: Rows) -> Floats:
        return failed_as_infinite(self.fits.segments(basis, starts, stops))
