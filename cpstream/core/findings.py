"""What the engine reports about a window."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cpstream.core.arrays import Rows

RESPONSE = -1  # stands for y in a break's `column`

BREAK = np.dtype(
    [
        ("row", np.int64),  # the first row of the new segment
        ("row_low", np.int64),
        ("row_high", np.int64),
        ("gain", np.float64),
        ("confidence", np.float64),
        ("kind", "U12"),
        ("column", np.int64),  # the column of X that changed most, or RESPONSE
        ("before", np.float64),
        ("after", np.float64),
        ("effect", np.float64),
        ("model", "U40"),  # of the segment that starts here
    ]
)
Breaks = NDArray[np.void]


@dataclass(frozen=True)
class Findings:
    """Explained breaks in ascending order, and the model of the segment before the first."""

    breaks: Breaks
    first_model: str

    @property
    def rows(self) -> Rows:
        return self.breaks["row"]

    def between(self, start: int, stop: int) -> Breaks:
        return self.breaks[self.rows.searchsorted(start) : self.rows.searchsorted(stop)]

    def shifted(self, offset: int) -> "Findings":
        """The same findings, with rows numbered from `offset` instead of 0."""
        breaks = self.breaks.copy()
        for field in ("row", "row_low", "row_high"):
            breaks[field] += offset
        return Findings(breaks, self.first_model)


def no_breaks(model: str) -> Findings:
    return Findings(np.empty(0, BREAK), model)
