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
        return self.extended(start, stop, start, stop)

    def extended(self, start: int, stop: int, low: int, high: int) -> Iterator[tuple[Rows, Rows]]:
        """The same folds, repeated outwards to score all of [low, high). Only [start, stop) trains."""
        rows, length = np.arange(low, high), stop - start
        for fold in range(self.count):
            if self.interleaved:
                scored = unseen = rows % self.count == fold
            else:
                scored, unseen = np.zeros((2, len(rows)), dtype=bool)
                first, last = (edge * length // self.count for edge in (fold, fold + 1))
                for origin in range((start - low) % length - length, len(rows), length):
                    a, b = max(origin + first, 0), min(origin + last, len(rows))
                    if a < b:
                        scored[a:b] = unseen[max(a - self.buffer, 0) : b + self.buffer] = True
            if scored.any():
                inside = slice(start - low, stop - low)
                yield rows[inside][~unseen[inside]], rows[scored]
