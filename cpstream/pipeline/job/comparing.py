"""What a page of a table changes in the rows that are stored of it.

Where the table has rows for a moment, they stand. Rows that it no longer has were deleted, and are withdrawn,
unless it has none of their series' earlier rows either: then they have expired, and stay.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from cpstream.io.clock import EARLIEST, LATEST
from cpstream.io.ingest import SERIES, TIME
from cpstream.io.ingest.messages import quiet
from cpstream.io.sources.paged import Page, Paged
from cpstream.io.sources.spans import Range
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.store import frames, limits, upkeep
from cpstream.pipeline.store.frames import among
from cpstream.pipeline.store.moments import HASHED, MOMENT, as_ranges, hashed, of_series
from cpstream.pipeline.store.rows import batched, cells
from cpstream.pipeline.store.state import Index

_TICK = pl.col("tick")
_FIRSTS = frames.schema(series=str, first=int)


class Changes(NamedTuple):
    is_new: pl.Series  # of each of the page's rows
    withdrawn: pl.DataFrame  # ranges of stored rows
    n_withdrawn: int
    expired: pl.DataFrame  # the `last` such tick of each `series`


class Comparison:
    """Takes the pages of one table in time order."""

    def __init__(self, feed: Feed, index: Index, number: int) -> None:
        self._feed, self._number = feed, number
        self._extents = index.extents.filter(upkeep.holding(index.extents, upkeep.whole([number])))
        self._horizons = index.horizons
        self._expired = index.expired.filter(partition=number).drop("partition")
        self._kept = frames.empty(_FIRSTS)  # the first row that the table was seen to have still

    def overlaps(self, page: Page) -> bool:
        return len(self._within((page.since, page.until))) > 0

    def changes(self, page: Page, rows: pl.DataFrame | None) -> Changes:
        fresh = frames.empty(HASHED) if rows is None else hashed(rows)
        stored = self._stored((page.since, page.until), fresh)
        totals = [each.group_by(MOMENT).agg(pl.sum("hash"), n_rows=pl.len()) for each in (stored, fresh)]
        both = totals[0].join(totals[1], on=MOMENT, how="full", suffix="_now", coalesce=True)
        was, is_there = pl.col("hash").is_not_null(), pl.col("hash_now").is_not_null()

        is_recent = (of_series(self._expired, "last") < _TICK).fill_null(True)
        self._note_kept(both.filter(was, is_there, is_recent))
        missing = both.filter(~is_there, is_recent)
        missing = missing.filter(~among(_renamed(stored.join(missing, on=MOMENT, how="semi"), fresh, stored)))
        self._look_before(page, missing["series"].unique())
        is_oldest = (of_series(self._kept, "first") > _TICK).fill_null(True)
        expired = missing.filter(is_oldest).group_by("series").agg(last=pl.max("tick"))
        self._expired = self._expired.update(expired, on="series", how="full")

        end = of_series(self._expired, "last")
        goes = (
            pl.when(is_there)
            .then(pl.col("hash") != pl.col("hash_now"))
            .otherwise(end < _TICK)
            .fill_null(True)
        )
        if (reach := page.source.reach) is not None:  # what is left of their input would give other values
            before = _TICK.shift().over("series").fill_null(_TICK)
            goes &= ~is_there | (before - reach > end).fill_null(True)
        old = both.filter(was).sort(MOMENT).with_columns(goes=goes)
        is_new = fresh.join(old, on=MOMENT, how="left", maintain_order="left")["goes"].fill_null(True)
        return Changes(
            is_new, as_ranges(old, pl.col("goes")), int(old.filter("goes")["n_rows"].sum()), expired
        )

    def _note_kept(self, moments: pl.DataFrame) -> None:
        found = pl.concat([self._kept, moments.select("series", first="tick")])
        self._kept = found.group_by("series").min()

    def _look_before(self, page: Page, names: pl.Series) -> None:
        """For a row of each of these series that the table still has, ahead of a page."""

        def open_rows(within: Range) -> pl.DataFrame:
            wanted = names.filter(
                ~names.is_in(self._kept.filter(pl.col("first") < since)["series"].implode())
            )
            return self._stored(within, frames.empty(HASHED), wanted)

        if page.since is None or names.is_empty():
            return
        since, end = self._feed.clock.tick(page.since), of_series(self._expired, "last")
        is_open = pl.col("last") > end.fill_null(EARLIEST)
        starts = self._extents.filter(among(names), is_open).select(pl.max_horizontal("first", end + 1).min())
        if (start := starts.item()) is not None and start < since:
            within = self._feed.clock.numbers(np.array([start])).item(), page.since
            for found in still_held(self._feed, page.source, within, open_rows):
                self._note_kept(found)

    def _ticks(self, within: Range) -> tuple[int, int]:
        (since, until), tick = within, self._feed.clock.tick
        return EARLIEST if since is None else tick(since), LATEST if until is None else tick(until) - 1

    def _within(self, within: Range) -> pl.DataFrame:
        first, last = self._ticks(within)
        return self._extents.filter(pl.col("last") >= first, pl.col("first") <= last, first <= last)

    def _stored(self, within: Range, fresh: pl.DataFrame, names: pl.Series | None = None) -> pl.DataFrame:
        """Less those before a horizon, and those that have expired and are not back."""
        back = of_series(fresh.group_by("series").agg(pl.min("tick")), "tick")
        end = of_series(self._expired, "last")
        start = pl.max_horizontal(
            pl.when(end.is_not_null()).then(pl.min_horizontal(end + 1, back)),
            of_series(self._horizons, "horizon"),
            self._ticks(within)[0],
        )
        extents = self._within(within).filter(pl.col("last") >= start, names is None or among(names))
        is_wanted = _TICK.is_between(start, self._ticks(within)[1]) & (pl.col("partition") == self._number)
        parts = batched(extents, cells(), limits.BATCH_CELLS)
        return frames.stacked(
            (hashed(self._feed.files.read_named(part)).filter(is_wanted) for part in parts), HASHED
        )


def still_held(
    feed: Feed, source: Paged, within: Range, wanted: Callable[[Range], pl.DataFrame]
) -> Iterator[pl.DataFrame]:
    """Of the moments that are wanted in each page of a range, those that the table has."""
    for page in source.pages(feed.layout, within):
        if len(moments := wanted(page)):
            ticks = moments["tick"].to_numpy()
            since, until = feed.clock.numbers(np.array([ticks.min(), ticks.max() + 1])).tolist()
            for rows in source.rows(feed.layout, (since, until), quiet):
                there = pl.DataFrame({"series": rows[SERIES], "tick": feed.clock.ticks(rows[TIME])})
                yield moments.join(there, on=MOMENT, how="semi")


def _renamed(missing: pl.DataFrame, fresh: pl.DataFrame, stored: pl.DataFrame) -> pl.Series:
    """The series whose missing rows have all turned up in others, as after a key was corrected."""
    if missing.is_empty():
        return missing["series"]
    added = fresh.join(stored, on=MOMENT, how="anti")["hash"]
    return (
        missing.group_by("series").agg(pl.col("hash").is_in(added.implode()).all()).filter("hash")["series"]
    )
