"""Lay windows over a series by its times, so that a late row moves only the edges near it.

Where edges fall is part of the stored format.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.core.sample import PAST
from cpstream.engine.detection import seams
from cpstream.io.clock import EARLIEST, LATEST


class Range(NamedTuple):
    """A share of one series' work: the tiles that start in [start, stop), from the rows in [first, last]."""

    start: int
    stop: int
    first: int
    last: int


WHOLE = Range(EARLIEST, LATEST, EARLIEST, LATEST)


class Tile(NamedTuple):
    start: int  # these are rows
    stop: int
    window: tuple[int, int]
    edge: int | None  # just after its start, unless that is the series' start or follows a gap
    window_before: tuple[int, int]  # across the edge or the gap
    first: int  # the ticks that it depends on. While the last is open, the tile is provisional.
    last: int


@dataclass(frozen=True)
class Grid:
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

    def tiles(self, ticks: Rows, gaps: list[int], wanted: Range) -> list[Tile] | None:
        """The range's tiles, or None if that takes more rows. `gaps` are the rows that follow a silence."""
        n_rows, reach, margin = len(ticks), self.reach, min(seams.margin(self.window), self.reach)
        has_start, has_end = wanted.first == EARLIEST, wanted.last == LATEST
        if 0 < n_rows <= 2 * reach and not gaps and wanted == WHOLE:  # a shortcut for many short series
            return [Tile(0, n_rows, (0, n_rows), None, (0, 0), EARLIEST, LATEST)]
        depth = margin + PAST * self.window  # the rows before a cut that its window may consult
        stretches = pairwise([0, *gaps, n_rows])
        edges = {start + edge for start, stop in stretches for edge in self.edges(ticks[start:stop])}
        cuts = sorted({*edges, *gaps})
        cuts = [0, *cuts] if has_start else [cut for cut in cuts if cut >= depth]
        starts = [self._start_before(ticks, cut) if cut in edges else cut for cut in cuts]
        if not n_rows or not cuts:
            return [] if has_start and has_end else None
        if not (has_start or ticks[starts[0]] < wanted.start) or not (
            has_end or ticks[starts[-1]] >= wanted.stop
        ):
            return None
        if has_end:
            cuts, starts = [*cuts, n_rows], [*starts, n_rows]
        windows = [(a - margin * (a in edges), b + margin * (b in edges)) for a, b in pairwise(cuts)]
        return [
            Tile(
                start,
                stop,
                windows[i],
                cuts[i] if cuts[i] in edges else None,
                windows[i - 1] if i else (0, 0),
                int(ticks[cuts[i - 1] - depth]) if i and cuts[i - 1] >= depth else EARLIEST,
                int(ticks[stop_cut + reach * (stop_cut in edges)]) if stop_cut < n_rows else LATEST,
            )
            for i, ((start, stop), stop_cut) in enumerate(zip(pairwise(starts), cuts[1:], strict=True))
            if wanted.start <= ticks[start] < wanted.stop
        ]

    def _start_before(self, ticks: Rows, edge: int) -> int:
        """A tile starts early enough to hold its edge's whole zone, and never between equal times."""
        return int(ticks.searchsorted(ticks[edge - self.radius // 2 - 1], side="right"))


UNCUT = Grid(window=2**62, core=2**62)  # makes one window of any series
_REPEATED = np.iinfo(np.uint64).max


def _hashed(ticks: Rows) -> np.ndarray:
    """SplitMix64's mixing step, by Steele, Lea and Flood."""
    mixed = ticks.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))
