"""Find a tile's breaks and episodes: in its window, and around its edge together with the window before."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.findings import EPISODE, RESPONSE, Breaks, Episodes, Findings, no_breaks
from cpstream.core.sample import Sample, Window
from cpstream.core.settings import Settings
from cpstream.engine import seams
from cpstream.engine.guard import guard_after
from cpstream.engine.models import resolve
from cpstream.engine.observe import Observed, observe
from cpstream.engine.window import detect_window
from cpstream.pipeline.windows import earlier, memos
from cpstream.pipeline.windows.gaps import gap_break
from cpstream.pipeline.windows.grid import Tile
from cpstream.pipeline.windows.samples import simplified


class Searched(NamedTuple):
    findings: Findings  # in the rows and columns of the whole sample
    columns: list[int]  # those that have a value in the window
    digest: str
    memo: str


class Guarded(NamedTuple):
    guard: list[float] | None = None  # packed
    digest: str | None = None  # of the window that it follows


@dataclass
class Windows:
    """The windows of consecutive rows of one series, each searched at most once."""

    sample: Sample  # may have columns that belong to other series
    ticks: Rows
    gaps: list[int]  # the rows that follow a long silence
    settings: Settings
    window_rows: int
    is_series: bool  # the sample is all of its series
    min_changes: Floats | None  # where each of the sample's columns has its own
    known: Mapping[str, str]  # the series' memos, by digest

    def __post_init__(self) -> None:
        self._searched: dict[tuple[int, int], Searched] = {}
        self._at_end: Observed | None = None  # the last window, if it was searched
        self._hashes, self._ends = (
            memos.row_hashes(self.sample, self.ticks),
            [0, *self.gaps, len(self.sample)],
        )
        self._has_format_1 = any(map(earlier.is_of_format_1, self.known.values()))

    def up_to(self, stop: int) -> "Windows":
        """As they were when the series had so many rows. No gap may follow."""
        is_all = stop == len(self.sample)
        return self if is_all else replace(self, sample=self.sample[:stop], ticks=self.ticks[:stop])

    def searched(self, rows: tuple[int, int]) -> Searched:
        if rows not in self._searched:
            self._searched[rows] = self._search(*rows)
        return self._searched[rows]

    def guard(self, rows: tuple[int, int], known: Guarded) -> Guarded:
        """That of the last window. The `known` one stands if its rows are as they were."""
        columns = self._columns(*rows)
        window, settings = self._window(*rows, columns), self._settings(columns)
        if (digest := self._digest(window, rows[0])) == known.digest:
            return known
        breaks, episodes = (findings := self.searched(rows).findings).breaks, findings.episodes
        if not columns or rows[1] in episodes["stop"][episodes["kind"] == "dropout"]:  # each row lengthens it
            return Guarded(None, digest)
        seen = self._seen(window, settings)
        guard = guard_after(seen, breaks["row"][~breaks["routine"] | (breaks["kind"] == "stuck")] - rows[0])
        return Guarded(None if guard is None else guard.packed().tolist(), digest)

    def observed(self, start: int) -> tuple[Observed, Settings] | None:
        """The last window, from its `start`, as the engine sees it. None if it has no value."""
        if not (columns := self._columns(start, len(self.sample))):
            return None
        window, settings = self._window(start, len(self.sample), columns), self._settings(columns)
        return self._seen(window, settings), settings

    def _seen(self, window: Window, settings: Settings) -> Observed:
        return self._at_end or observe(window, resolve(settings.model, self.sample.y is not None), settings)

    def _digest(self, window: Window, start: int) -> str:
        context = f"{window.start} {window.stop} {window.first} {window.is_whole}"
        context += f" {self.sample.genome}" if self.sample.genome else ""
        first = start - window.start
        return memos.digest(self._hashes[first : first + len(window.rows)], context)

    def breaks(self, tile: Tile) -> Breaks:
        """The breaks that stand in a tile, in the rows and columns of the whole sample."""
        own = self.searched(tile.window)
        if tile.start == 0 and tile.window == (0, tile.stop):
            return own.findings.breaks
        if tile.edge is None:
            inside = own.findings.between(tile.start, tile.stop)
            return np.concatenate([self._gap(tile, own), inside]) if tile.start else inside
        zone, before = seams.zone(self.window_rows), self.searched(tile.window_before)
        return np.concatenate(
            [
                before.findings.between(tile.start, tile.edge - zone),
                self._seam(before, own, tile.edge),
                own.findings.between(tile.edge + zone, tile.stop),
            ]
        )

    def episodes(self, tile: Tile) -> Episodes:
        own = self.searched(tile.window).findings.episodes_between(tile.edge or tile.start, tile.stop)
        if tile.edge is None:
            return own
        before = self.searched(tile.window_before).findings.episodes_between(tile.start, tile.edge)
        return np.concatenate([before, own]) if len(before) else own

    def _search(self, start: int, stop: int) -> Searched:
        columns = self._columns(start, stop)
        window, settings = self._window(start, stop, columns), self._settings(columns)
        first, digest = start - window.start, self._digest(window, start)
        if self._has_format_1 and (old := earlier.digest_1(window, settings)) in self.known:
            digest = old
        if memo := self.known.get(digest):
            findings = earlier.from_memo(memo)
        else:
            findings, seen = detect_window(window, settings) if columns else (no_breaks(settings.model), None)
            memo, self._at_end = memos.to_memo(findings), seen if stop == len(self.sample) else self._at_end
        findings = _renumbered(findings.shifted(start) if start else findings, dict(enumerate(columns)))
        return Searched(self._with_absences(findings, first, start, stop, columns), columns, digest, memo)

    def _with_absences(
        self, findings: Findings, first: int, start: int, stop: int, columns: list[int]
    ) -> Findings:
        """The engine sees neither a dropout that fills its window, nor that a column is new to the feed."""
        episodes = findings.episodes
        if first == start or (len(columns) == len(self.sample.names) and start not in episodes["start"]):
            return findings
        known = self._columns(first, start)
        episodes = episodes[(episodes["start"] > start) | np.isin(episodes["column"], [*known, RESPONSE])]
        if not resolve(self.settings.model, self.sample.y is not None).unasked.genomic:
            absent = np.zeros(len(gone := np.setdiff1d(known, columns)), EPISODE)
            absent["start"], absent["stop"], absent["kind"], absent["column"] = start, stop, "dropout", gone
            episodes = np.concatenate([absent, episodes])
        return replace(findings, episodes=episodes)

    def _seam(self, before: Searched, own: Searched, edge: int) -> Breaks:
        if not (len(before.findings.breaks) or len(own.findings.breaks)):
            return own.findings.breaks
        columns = sorted({*before.columns, *own.columns})
        places = {column: place for place, column in enumerate(columns)}
        left, right = (_renumbered(Findings(side.findings.breaks, ""), places) for side in (before, own))

        def window(start: int, stop: int) -> Window:
            return replace(self._window(start, stop, columns), is_whole=False)

        breaks = seams.reconcile(
            left, right, edge, self.window_rows, window, len(self.sample), self._settings(columns)
        )
        return _renumbered(Findings(breaks, ""), dict(enumerate(columns))).breaks

    def _gap(self, tile: Tile, own: Searched) -> Breaks:
        rows = (tile.window_before[0], tile.start, tile.window[1])
        return gap_break(
            self.sample, rows, own.columns, self.gaps, self.window_rows, own.findings.first_model
        )

    def _columns(self, start: int, stop: int) -> list[int]:
        firsts = self.sample.X[start].tolist()
        if all(map(math.isfinite, firsts)):
            return list(range(len(firsts)))
        return np.flatnonzero(np.isfinite(self.sample.X[start:stop]).any(axis=0)).tolist()

    def _window(self, start: int, stop: int, columns: list[int]) -> Window:
        """Some rows amid their context, in a form that does not depend on what was read with them."""
        after = bisect_right(self._ends, start)
        window = seams.window_of(
            self.sample, start, stop, self.window_rows, (self._ends[after - 1], self._ends[after])
        )
        rows = simplified(window.rows)
        if len(columns) < len(rows.names):
            rows = replace(rows, X=rows.X.T[columns].T, names=tuple(rows.names[column] for column in columns))
        return Window(
            rows, window.start, window.stop, self.is_series and len(window) == len(self.sample), window.first
        )

    def _settings(self, columns: list[int]) -> Settings:
        if self.min_changes is None:
            return self.settings
        return replace(self.settings, min_change=tuple(self.min_changes[columns].tolist()))


def _renumbered(findings: Findings, columns: dict[int, int]) -> Findings:
    if all(old == new for old, new in columns.items()):
        return findings
    breaks, episodes = findings.breaks.copy(), findings.episodes.copy()
    for records in (breaks, episodes):
        records["column"] = [columns.get(column, column) for column in records["column"].tolist()]
    return replace(findings, breaks=breaks, episodes=episodes)
