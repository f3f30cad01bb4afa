"""A source that is one growing table. It works out a digest of each span of time, and those that differ
from the last run's are read again, in pages.
"""

import errno
import io
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io import ingest
from cpstream.io.clock import Clock
from cpstream.io.credentials import without_secrets
from cpstream.io.ingest import Layout, Partition
from cpstream.io.ingest.messages import Warn
from cpstream.io.sources.base import Held, Listed, Offer, Source
from cpstream.io.sources.spans import Range, Round, Span, Time, around, due, place_of, range_of, runs
from cpstream.io.storage.folder import Stat, retried

PAGE_CELLS = 2_000_000  # what is read at once
AUDIT_CELLS = 2_000_000  # what a database digests in about half a second. A smaller table is audited whole.
SPAN_CELLS = 40_000  # what one late row causes to be read again
_MOST_SPANS = 1000  # a larger table has larger ones, as every commit stores them all
_VERSION = "pages"

Digest = tuple[int, str]  # the number of rows, and text that changes when one does
EMPTY: Digest = 0, ""


class PassingError(OSError):
    """A server that is down, busy or cut off. It is tried again."""

    errno = errno.EAGAIN


@dataclass(frozen=True)
class Page(Listed):
    """The rows of a table from `since` to before `until`. None leaves that end open."""

    source: "Paged"
    since: Time | None = None
    until: Time | None = None
    n_gained: int = 0  # rows, since they were last counted
    cursor: Any = None  # for a backfill that is cut short after this page to go on from
    error: Exception | None = None  # why the pages could not be listed


class Paged(Source):
    @abstractmethod
    def settle(self, warn: Warn) -> Layout:
        """The layout of a new feed."""

    @abstractmethod
    def earliest(self, layout: Layout) -> Time | None:
        """Where a backfill begins."""

    @abstractmethod
    def width(self, layout: Layout) -> int:
        """The cells in a row."""

    @abstractmethod
    def cuts(self, layout: Layout, within: Range, n_rows: int) -> list[Time]:
        """The rising times inside a range that part it into pieces of about so many rows."""

    @abstractmethod
    def digests(self, layout: Layout, ranges: Sequence[Range]) -> list[Digest]:
        """Of some ranges, which are in order and end at cuts."""

    @abstractmethod
    def rows(self, layout: Layout, within: Range, warn: Warn) -> Iterator[pl.DataFrame]:
        """The typed rows of a page."""

    def n_timeless(self, layout: Layout) -> int:
        """The rows that lie in no range."""
        return 0

    def blur(self, layout: Layout, cut: Time) -> Time:
        """A row so near a cut may count in the digest of the other side."""
        return 0

    @property
    def reach(self) -> int | None:
        """Where a row is worked out from others: how long before its time those may lie."""
        return None

    @property
    def name(self) -> str:
        return without_secrets(self.given)

    def offer(self, cursor: Any, layout: Layout | None, held: Held) -> Offer:
        warnings = list[str]()
        layout = layout or retried(self.settle)(warnings.append)
        for flag, length in {
            "--history": self.options.history,
            "--look-back": self.options.look_back,
        }.items():
            if length is not None:
                Clock(layout.time_type).length(length, flag)
        try:
            offer = retried(self._offer)(cursor or {}, layout, held)
        except (OSError, InputError) as error:
            if not cursor:
                raise
            # It is set aside as a file would be, so that other inputs are read and alerts go out.
            failure = InputError(error) if isinstance(error, InputError) else OSError(str(error))
            offer = Offer([self._page((0, 0), error=failure)])
        return offer._replace(layout=layout, warnings=[*warnings, *offer.warnings])

    @staticmethod
    def rewound(cursor: Any) -> Any:
        """For a rebuild, which reads all again but what was forgotten."""
        return {"floor": cursor["floor"]} if cursor and cursor.get("floor") is not None else None

    def read(self, listed: Listed, layout: Layout, warn: Warn) -> Iterator[pl.DataFrame]:
        assert isinstance(listed, Page)
        if listed.error:
            raise listed.error
        is_empty = listed.since is not None and listed.since == listed.until
        return iter(()) if is_empty else self.rows(layout, (listed.since, listed.until), warn)

    def pages(self, layout: Layout, within: Range) -> list[Range]:
        cuts = self.cuts(layout, within, max(PAGE_CELLS // self.width(layout), 1))
        return list(pairwise([within[0], *cuts, within[1]]))

    def as_partition(self, cells: pl.DataFrame) -> Partition:
        """So that cells are read by the same rules as a file's."""
        cells.write_ipc(content := io.BytesIO())
        return Partition(self.name, "page.arrow", content.getvalue)

    def typed(self, cells: pl.DataFrame, layout: Layout, warn: Warn) -> Iterator[pl.DataFrame]:
        return ingest.read(self.as_partition(cells), layout, warn) if len(cells) else iter(())

    def _offer(self, cursor: dict[str, Any], layout: Layout, held: Held) -> Offer:
        held = held if held.time_type == layout.time_type else Held()
        old = [Span(*each) for each in cursor.get("spans", ())] or [Span(self._start(cursor, layout, held))]
        most_rows = AUDIT_CELLS // self.width(layout)
        chosen, reached = due(old, held.newest, Round(*cursor.get("round", ())), time.time(), most_rows)
        if self.options.look_back is not None and held.newest:
            since = max(held.newest) - Clock(layout.time_type).length(self.options.look_back, "--look-back")
            chosen |= set(range(place_of(old, since), len(old)))
        spans, gains = self._cut(layout, old, self._changes(layout, old, chosen))
        n_timeless, warnings = self.n_timeless(layout), []
        if n_timeless > cursor.get("timeless", 0):
            warnings.append(
                f"{self.name}: rows with no time in {layout.time[0]!r}, or one of another kind than the "
                f"rest, are left out: {n_timeless:,}."
            )
        cursor = {"floor": cursor.get("floor"), "round": list(reached), "timeless": n_timeless}
        pages = [page for run in runs(gains) for page in self._pages(layout, spans, run, gains, cursor)]
        cursor["spans"] = list(map(list, self._trimmed(layout, spans)))
        if self.name in held.firsts:  # then one task takes many, as each may tell the next what has expired
            pages = [replace(page, stat=Stat(0, _VERSION)) for page in pages]
        # With no page, an earlier failure would stand.
        return Offer(pages or [self._page((0, 0))], cursor, warnings=warnings)

    def _start(self, cursor: dict[str, Any], layout: Layout, held: Held) -> Time | None:
        """A rebuild takes in all that was read before, as does the first audit of an earlier format."""
        if cursor.get("floor") is not None and held.time_type:
            return cursor["floor"]
        earliest = self.earliest(layout)
        return None if earliest is None else min(earliest, held.firsts.get(self.name, earliest))

    def _changes(self, layout: Layout, spans: list[Span], chosen: set[int]) -> dict[int, Digest | None]:
        """The spans that differ or were never read. A change is followed outward, to its ends."""
        changes: dict[int, Digest | None] = {n: None for n, span in enumerate(spans) if span.digest is None}
        seen, reach = set(changes), 1
        while places := sorted(chosen - seen):
            digests = self.digests(layout, [range_of(spans, [place]) for place in places])
            found = {n: each for n, each in zip(places, digests, strict=True) if each != spans[n][1:]}
            changes |= found
            seen, chosen, reach = seen | chosen, around(found, reach, len(spans)), 2 * reach
        return changes

    def _cut(
        self, layout: Layout, old: list[Span], changes: dict[int, Digest | None]
    ) -> tuple[list[Span], dict[int, int | None]]:
        """Today's spans, with none overgrown; and the rows that each changed one has gained, if known."""
        size = max(SPAN_CELLS // self.width(layout), sum(span.n_rows for span in old) // _MOST_SPANS, 1)
        spans, gains = list[Span](), dict[int, int | None]()
        for place, span in enumerate(old):
            if place not in changes:
                spans.append(span)
                continue
            (since, until), digest = range_of(old, [place]), changes[place]
            gains[len(spans)] = None if digest is None else digest[0] - span.n_rows
            if digest is not None and digest[0] <= 2 * size:
                spans.append(Span(since, *digest))
                continue
            cuts = self.cuts(layout, (since, until), size)
            ranges = list(pairwise([since, *cuts[:: len(cuts) // _MOST_SPANS + 1], until]))
            for (start, _), each in zip(ranges, self.digests(layout, ranges), strict=True):
                gains.setdefault(len(spans), None if digest is None else 0)
                spans.append(Span(start, *each))
        return spans, gains

    def _pages(
        self, layout: Layout, spans: list[Span], run: list[int], gains: dict[int, int | None], cursor: Any
    ) -> Iterator[Page]:
        """For some consecutive spans. Rows that were there count too, as they are compared."""
        most_rows, groups, filled = PAGE_CELLS // self.width(layout), list[list[int]](), 0
        for place in run:
            n_rows = spans[place].n_rows - min(gains[place] or 0, 0)
            if not groups or filled + n_rows > most_rows:
                groups.append([])
                filled = 0
            groups[-1].append(place)
            filled += n_rows
        for group in groups:
            (since, until), so_far = range_of(spans, group), None
            if until is not None and run[-1] + 1 == len(spans):
                so_far = cursor | {"spans": [*spans[: group[-1] + 1], Span(until)]}
            if since is not None and group[0] == run[0] > 0:
                since -= self.blur(layout, since)
            if until is not None and group[-1] == run[-1]:
                until += self.blur(layout, until)
            is_large = spans[group[0]].n_rows > 2 * most_rows
            for within in self.pages(layout, (since, until)) if is_large else [(since, until)]:
                n_gained = sum(gains[place] or 0 for place in group)
                yield self._page(within, n_gained=n_gained, cursor=so_far if within[1] == until else None)

    def _page(self, within: Range, **facts: Any) -> Page:
        return Page(self, Partition(self.name, ""), Stat(8 * PAGE_CELLS, _VERSION), *within, **facts)

    def _trimmed(self, layout: Layout, spans: list[Span]) -> list[Span]:
        """Less the empty ones that expiry leaves at the start, once they lie before any backfill."""
        n_empty = next((place for place, span in enumerate(spans) if span.n_rows), len(spans))
        if n_empty > 1 and spans[0].since is None:
            return [spans[0], *spans[n_empty:]]
        return spans[min(place_of(spans, self.earliest(layout)), n_empty - 1) :] if n_empty > 1 else spans
