"""A source that is one growing table, read by time: what is new, and what has changed in the look-back.

Times here are numbers, as `Clock.numbers` gives them. A range is half-open, and None leaves an end open.
"""

import errno
import io
import uuid
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from cpstream.core.errors import InputError
from cpstream.io import ingest
from cpstream.io.clock import Clock
from cpstream.io.ingest import TIME, Layout, Partition
from cpstream.io.ingest.messages import Warn, quiet
from cpstream.io.sources.base import Listed, Offer, Source
from cpstream.io.sources.credentials import without_secrets
from cpstream.io.storage.folder import Stat, retried

Time = int | float

LOOK_BACK = timedelta(hours=1)
PAGE_CELLS = 2_000_000
# The look-back is cut into slices that halve towards the newest row, each with a digest. So a change has
# rows stored and searched again from at most twice as far back as it lies, however long the look-back is.
_SHARES = [*(0.5**halvings for halvings in range(12)), 0]


class PassingError(OSError):
    """A server that is down, busy or cut off. It is tried again."""

    errno = errno.EAGAIN


@dataclass(frozen=True)
class _Failed(Listed):
    """Stands for the pages that could not be listed."""

    error: Exception | None = None


class Paged(Source):
    @abstractmethod
    def settle(self, warn: Warn) -> Layout:
        """The layout of a new feed."""

    @abstractmethod
    def newest(self, layout: Layout, since: Time | None) -> Time | None:
        """The latest time that is not in the future: one wrong clock must not hide all rows until then."""

    @abstractmethod
    def start(self, layout: Layout, newest: Time) -> Time | None:
        """Where a backfill begins. A page withdraws what it lacks, so none may lie before the first row."""

    @abstractmethod
    def cuts(self, layout: Layout, since: Time | None, until: Time | None) -> list[Time]:
        """The rising times within a range that part it into pages."""

    @abstractmethod
    def rows(
        self, layout: Layout, since: Time | None, until: Time | None, warn: Warn
    ) -> Iterator[pl.DataFrame]:
        """The typed rows of a page."""

    @property
    def name(self) -> str:
        return without_secrets(self.given)

    def offer(self, cursor: Any, layout: Layout | None) -> Offer:
        warnings = list[str]()
        layout = layout or retried(self.settle)(warnings.append)
        look_back = self._look_back(layout)
        try:
            offer = retried(self._offer)(cursor, layout, look_back)
        except (OSError, InputError) as error:
            if not cursor:
                raise
            # It is set aside as a file would be, so that other inputs are read and alerts go out.
            failure = InputError(error) if isinstance(error, InputError) else OSError(str(error))
            stat = Stat(0, uuid.uuid4().hex)
            offer = Offer([_Failed(self, Partition(self.name, ""), stat, cursor["newest"], error=failure)])
        return offer._replace(layout=layout, warnings=warnings)

    def read(self, listed: Listed, layout: Layout, warn: Warn) -> Iterator[pl.DataFrame]:
        if isinstance(listed, _Failed) and listed.error:
            raise listed.error
        return self.rows(layout, listed.since, listed.until, warn)

    def as_partition(self, cells: pl.DataFrame) -> Partition:
        """So that cells are read by the same rules as a file's."""
        cells.write_ipc(content := io.BytesIO())
        return Partition(self.name, "page.arrow", content.getvalue)

    def typed(self, cells: pl.DataFrame, layout: Layout, warn: Warn) -> Iterator[pl.DataFrame]:
        return ingest.read(self.as_partition(cells), layout, warn) if len(cells) else iter(())

    def first_time(self, layout: Layout, since: Time, until: Time | None = None) -> Time | None:
        for page in pairwise([since, *self.cuts(layout, since, until), until]):
            for rows in self.rows(layout, *page, quiet):
                return numbers(rows[TIME]).min().item()
        return None

    def _look_back(self, layout: Layout) -> Time:
        clock = Clock(layout.time_type)
        if self.options.history is not None:
            clock.length(self.options.history, "--history")
        if self.options.look_back is not None:
            return clock.length(self.options.look_back, "--look-back")
        if layout.complete:  # a new sample has rows at every position
            return 2**53
        return clock.length(LOOK_BACK, "--look-back") if layout.time_kind in ("utc", "local") else 0

    def _offer(self, cursor: Any, layout: Layout, look_back: Time) -> Offer:
        before: Any = cursor["newest"] if cursor else None
        known = [time for time in (before, self.newest(layout, before)) if time is not None]
        if (newest := max(known, default=None)) is None:
            return Offer([])
        digests, page = _Digests(newest, look_back), partial(Listed, self, Partition(self.name, ""))
        if cursor:
            since = self._first_change(layout, _Digests(before, look_back), cursor["digests"], digests)
        else:
            since = self.start(layout, newest)
            self._scan(layout, digests.edges[0], None, digests)
        reached = {"newest": newest, "digests": digests.to_json()}
        if cursor and since is None:  # an empty page, which is read only to clear an earlier failure
            return Offer([page(Stat(0, cursor["version"]), newest, newest)], cursor | reached)
        stat, pages = Stat(8 * PAGE_CELLS, uuid.uuid4().hex), []
        for start, stop in pairwise([since, *self.cuts(layout, since, None), None]):
            so_far = reached if stop is None else {"newest": min(stop, newest), "digests": {}}
            pages.append(page(stat, start, stop, so_far | {"version": stat.version}))
        return Offer(pages, pages[-1].cursor)

    def _first_change(self, layout: Layout, old: "_Digests", stored: Any, new: "_Digests") -> Time | None:
        """Fill in the digests of the last run's look-back and of this one's, and compare the former."""
        if new.edges[0] <= old.edges[-1]:
            self._scan(layout, old.edges[0], None, old, new)
            return old.first_change(stored)
        self._scan(layout, old.edges[0], old.edges[-1], old)
        self._scan(layout, new.edges[0], None, new)
        since = old.first_change(stored)
        return self.first_time(layout, old.edges[-1]) if since is None else since

    def _scan(self, layout: Layout, since: Time, until: Time | None, *digests: "_Digests") -> None:
        for page in pairwise([since, *self.cuts(layout, since, until), until]):
            for rows in self.rows(layout, *page, quiet):
                times, hashes = numbers(rows[TIME]), rows.hash_rows().to_numpy()
                for each in digests:
                    each.add(times, hashes)


def numbers(times: pl.Series) -> np.ndarray:
    return times.to_physical().to_numpy()


class _Digests:
    """Of the rows in each slice of a look-back, in any order. The last slice has no end."""

    def __init__(self, newest: Time, look_back: Time) -> None:
        self.edges = sorted({newest - type(newest)(look_back * share) for share in _SHARES})
        self._sums = np.zeros(len(self.edges), np.uint64)
        self._first: Time | None = None

    def add(self, times: np.ndarray, hashes: np.ndarray) -> None:
        if (inside := times >= self.edges[0]).any():
            np.add.at(self._sums, np.searchsorted(self.edges, times[inside], "right") - 1, hashes[inside])
            first = times[inside].min().item()
            self._first = first if self._first is None else min(first, self._first)

    def to_json(self) -> dict[str, str]:
        return {str(edge): f"{total:x}" for edge, total in zip(self.edges, self._sums, strict=True)}

    def first_change(self, stored: dict[str, str]) -> Time | None:
        """As with a file that rolls, rows before the first that is still there count as expired, and stay."""
        for edge, digest in zip(self.edges, self.to_json().values(), strict=True):
            if self._first is not None and stored.get(str(edge)) != digest:
                return max(edge, self._first)
        return None
