"""Where windows meet. Edges follow from the rows' times, so that a late row moves only those near it.

Where they fall is part of the stored format.
"""

from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Rows

_REPEATED = np.iinfo(np.uint64).max


@dataclass(frozen=True)
class Edges:
    window: int
    core: int  # the mean number of rows between edges

    @property
    def radius(self) -> int:
        return self.core // 2

    @property
    def reach(self) -> int:
        """The rows on each side that decide an edge and its breaks. A series of one window has no edge."""
        return max((self.window + 1) // 2, self.radius)

    def edges(self, ticks: Rows) -> list[int]:
        """The rows whose time has the least hash within the radius."""
        return self._least(ticks, len(ticks) - self.reach)

    def room(self, ticks: Rows) -> int:
        """How many rows can follow these, whatever their times, before there is another edge."""
        recent = ticks[-2 * self.reach :]
        undecided = max(len(recent) - self.radius, self.reach)
        return min(self._least(recent, undecided), default=undecided) + self.reach - len(recent)

    def _least(self, ticks: Rows, stop: int) -> list[int]:
        radius, reach = self.radius, self.reach
        if stop <= reach:
            return []
        hashes = _hashed(ticks)
        hashes[1:][ticks[1:] == ticks[:-1]] = _REPEATED
        # An edge is also the least of its block, which leaves few rows to try.
        blocks = hashes[: len(hashes) // radius * radius].reshape(-1, radius)
        return [
            row
            for row in (blocks.argmin(axis=1) + radius * np.arange(len(blocks))).tolist()
            if reach <= row < stop
            and _REPEATED != hashes[row] == hashes[row - radius : row + radius + 1].min()
        ]


def _hashed(ticks: Rows) -> np.ndarray:
    """SplitMix64's mixing step, by Steele, Lea and Flood."""
    mixed = ticks.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))
