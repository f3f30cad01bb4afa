"""Folds and methods: they turn a model into the loss of a segment."""

from typing import Protocol

from cpstream.core.arrays import Floats, Rows


class SegmentLoss(Protocol):
    """The loss of rows [start, stop) as one segment. All that a search knows of the data."""

    @property
    def n_rows(self) -> int: ...

    @property
    def min_size(self) -> int: ...

    def __call__(self, starts: Rows, stops: Rows) -> Floats:
        """One loss per segment; infinite where the model cannot be fitted."""
