"""What a search is asked for."""

from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Rows


@dataclass(frozen=True)
class Goal:
    allowed: Rows  # the rows that may start a segment, ascending, and `min_size` from both ends
    penalty: float = 0.0
    n_breaks: int | None = None  # if given, the penalty plays no part
    random_state: int = 0

    def nearest_allowed(self, rows: Rows) -> Rows:
        """The first allowed row from each row on, without repeats."""
        return np.unique(self.allowed[self.allowed.searchsorted(rows).clip(max=len(self.allowed) - 1)])


def with_neighbours(breaks: Rows, n_rows: int) -> list[tuple[int, int, int]]:
    """Each break between the start of the segment before it and the stop of the one after."""
    edges = [0, *breaks.tolist(), n_rows]
    return list(zip(edges, edges[1:], edges[2:], strict=False))


def tightest(allowed: Rows, min_size: int, n_breaks: int) -> Rows:
    """Breaks packed as far left as they go. If these are too few, no segmentation has `n_breaks`."""
    breaks: list[int] = []
    place = 0
    while len(breaks) < n_breaks and place < len(allowed):
        breaks.append(allowed[place])
        place = int(allowed.searchsorted(breaks[-1] + min_size))
    return np.array(breaks, dtype=np.int64)
