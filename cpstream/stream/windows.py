"""Find a tile's breaks: in its window, and around its edge together with the window before."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.findings import BREAK, RESPONSE, Breaks, Findings, no_breaks
from cpstream.core.sample import Sample
from cpstream.core.sample import Window as Rows
from cpstream.core.settings import Settings
from cpstream.detection import seams
from cpstream.detection.window import detect_window
from cpstream.stream.gaps import gap_break
from cpstream.stream.grid import Tile

_RECORD = str(BREAK.descr)  # remembered findings are of no use once their fields change


class Window(NamedTuple):
    findings: Findings  # in the rows and columns of the whole sample
    columns: list[int]  # those that have a value in it
    digest: str  # of all that its findings depend on
    memo: str  # its findings as text


@dataclass
class Windows:
    """The windows of consecutive rows of one series, each searched at most once."""

    sample: Sample  # may have columns that belong to other series
    settings: Settings
    window_rows: int
    is_series: bool  # the sample is all of its series
    min_changes: Floats | None  # where each of the sample's columns has its own
    memos: Mapping[str, str]  # by digest, of windows that earlier runs searched

    def __post_init__(self) -> None:
        self._searched: dict[tuple[int, int], Window] = {}

    def window(self, rows: tuple[int, int]) -> Window:
        if rows not in self._searched:
            self._searched[rows] = self._search(*rows)
        return self._searched[rows]

    def breaks(self, tile: Tile) -> Breaks:
        """The breaks that stand in a tile, in the rows and columns of the whole sample."""
        own = self.window(tile.window).findings
        if tile.start == 0 and tile.window == (0, tile.stop):
            return own.breaks
        if tile.edge is None:
            inside = own.between(tile.start, tile.stop)
            return np.concatenate([self._gap(tile), inside]) if tile.start else inside
        zone = seams.zone(self.window_rows)
        return np.concatenate(
            [
                self.window(tile.window_before).findings.between(tile.start, tile.edge - zone),
                self._seam(tile, tile.edge),
                own.between(tile.edge + zone, tile.stop),
            ]
        )

    def _search(self, start: int, stop: int) -> Window:
        columns = self._columns(start, stop)
        sample, whole = self._rows(start, stop, columns), self.is_series and stop - start == len(self.sample)
        settings = self._settings(columns)
        digest = _digest(sample, f"{whole} {settings.min_change}")
        if memo := self.memos.get(digest):
            first_model, breaks = json.loads(memo)
            findings = Findings(np.array([tuple(each) for each in breaks], BREAK), first_model)
        else:
            findings = (
                detect_window(Rows(sample, 0, len(sample), whole), settings)
                if columns
                else no_breaks(settings.model)
            )
            memo = json.dumps([findings.first_model, findings.breaks.tolist()])
        if len(findings.breaks):
            findings = _renumbered(findings.shifted(start) if start else findings, dict(enumerate(columns)))
        return Window(findings, columns, digest, memo)

    def _seam(self, tile: Tile, edge: int) -> Breaks:
        sides = self.window(tile.window_before), self.window(tile.window)
        columns = sorted({*sides[0].columns, *sides[1].columns})
        if not any(len(side.findings.breaks) for side in sides):
            return sides[0].findings.breaks
        places = {column: place for place, column in enumerate(columns)}
        left, right = (_renumbered(side.findings, places) for side in sides)
        breaks = seams.reconcile(
            left,
            right,
            edge,
            self.window_rows,
            lambda start, stop: Rows(self._rows(start, stop, columns), 0, stop - start),
            len(self.sample),
            self._settings(columns),
        )
        return _renumbered(Findings(breaks, ""), dict(enumerate(columns))).breaks

    def _gap(self, tile: Tile) -> Breaks:
        start, stop = tile.window_before[0], tile.window[1]
        model = self.window(tile.window).findings.first_model
        return (
            Findings(gap_break(self.sample[start:stop], tile.start - start, model), "").shifted(start).breaks
        )

    def _columns(self, start: int, stop: int) -> list[int]:
        firsts = self.sample.X[start].tolist()
        if all(map(math.isfinite, firsts)):
            return list(range(len(firsts)))
        return np.flatnonzero(np.isfinite(self.sample.X[start:stop]).any(axis=0)).tolist()

    def _rows(self, start: int, stop: int, columns: list[int]) -> Sample:
        """Some rows, in a form that does not depend on which other rows were read with them."""
        rows = self.sample[start:stop]
        weights = None if rows.weights is None or (rows.weights == 1).all() else rows.weights
        can_break = None if rows.can_break is None or rows.can_break[1:].all() else rows.can_break
        return Sample(np.ascontiguousarray(rows.X.T[columns]).T, rows.y, weights, can_break)

    def _settings(self, columns: list[int]) -> Settings:
        if self.min_changes is None:
            return self.settings
        return replace(self.settings, min_change=tuple(self.min_changes[columns].tolist()))


def _renumbered(findings: Findings, columns: dict[int, int]) -> Findings:
    if all(old == new for old, new in columns.items()):
        return findings
    breaks = findings.breaks.copy()
    breaks["column"] = [columns.get(column, RESPONSE) for column in breaks["column"].tolist()]
    return Findings(breaks, findings.first_model)


def _digest(sample: Sample, context: str) -> str:
    parts = [sample.X.T, sample.y, sample.weights, sample.can_break]
    digest = hashlib.sha256(f"{_RECORD} {context} {sample.X.shape} {[p is None for p in parts]}".encode())
    for part in parts:
        if part is not None:
            digest.update(part.data)
    return digest.hexdigest()[:24]
