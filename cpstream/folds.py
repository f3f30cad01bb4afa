"""How a segment is cut into the rows that train a model and the rows that it scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cpstream.arrays import Rows


@dataclass(frozen=True)
class Folds:
    count: int = 5
    interleaved: bool = False
    buffer: int = 0  # rows on each side of a blockwise fold that its model does not see

    def of(self, start: int, stop: int) -> Iterator[tuple[Rows, Rows]]:
        """The training rows and the scored rows of each fold of [start, stop) that has rows."""
        rows = np.arange(start, stop)
        for fold in range(self.count):
            if self.interleaved:
                scored = unseen = rows % self.count == fold
            else:
                low, high = (start + edge * len(rows) // self.count for edge in (fold, fold + 1))
                scored = (rows >= low) & (rows < high)
                unseen = (rows >= low - self.buffer) & (rows < high + self.buffer)
            if scored.any():
                yield rows[~unseen], rows[scored]
