"""Lay windows over some rows of a series, and say which times each depends on."""

from itertools import pairwise
from typing import NamedTuple

from cpstream.core.arrays import Rows
from cpstream.core.sample import PAST
from cpstream.engine import seams
from cpstream.engine.edges import Edges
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


class Grid(Edges):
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
