"""The files that a Delta table no longer counts. Their rows go, unless they are a series' oldest."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from cpstream.io.clock import LATEST
from cpstream.io.sources import Offer
from cpstream.pipeline.job import storing
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.listing import Listing
from cpstream.pipeline.job.outcomes import Outcome
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import frames, limits, upkeep
from cpstream.pipeline.store.moments import MOMENT, as_ranges, hashed, of_series
from cpstream.pipeline.store.rows import batched, cells, overlapping
from cpstream.pipeline.store.state import Index

_NUMBER = pl.col("partition")
_ENDS = frames.schema(partition=int, series=str, replaced=int, missing=int)


def retired(listing: Listing, index: Index, outcomes: Sequence[Outcome], workers: Workers) -> Index:
    """After reading, since only the files that took their place can tell what became of their rows."""
    read = [each.due.number for each in outcomes if each.was_read]
    for offer in (offer for offer in listing.offers.values() if offer.covers):
        index = _retired(listing, offer, index, read, workers)
    return index


def _retired(listing: Listing, offer: Offer, index: Index, read: list[int], workers: Workers) -> Index:
    feed, unlisted = listing.feed, listing.retired(offer, index.partitions)
    live = index.partitions.filter(pl.col("location").is_in([each.location for each in offer.listed]))
    new, gone = live.filter(_NUMBER.is_in(read)), unlisted.filter(~pl.col("irreplaceable"))
    is_whole = not live["problem"].count()  # a file that cannot be read may hold any of their rows
    if is_whole and not (offer.may_expire and feed.can_roll):
        index, gone = _dropped(feed, index, gone, workers), gone.clear()
    if not feed.can_roll:  # rows cannot be matched, so the table stays as it was
        return _dropped(feed, index, new, workers) if len(gone) else index

    first, last = (pl.lit(tick, pl.Int64) for tick in (new["first"].min(), new["last"].max()))
    old = pl.concat(
        [gone, unlisted.filter("irreplaceable", pl.col("last") >= first, pl.col("first") <= last)]
    )
    if old.is_empty():
        return index
    chosen = index.extents.filter(upkeep.holding(index.extents, old)).sort("series", "first")
    found = workers.map(
        partial(_matched, feed, index.extents, old["partition"], live["partition"]),
        batched(chosen, cells(), limits.BATCH_CELLS),
        "Comparing",
    )
    replaced = frames.stacked((ranges for ranges, _ in found), frames.RANGES)
    ends = frames.stacked((each for _, each in found), _ENDS).filter(
        _NUMBER.is_in(gone["partition"].implode())
    )
    earlier = upkeep.firsts(feed.files, index.extents, live.filter(~_NUMBER.is_in(read))["partition"])
    index = storing.withdrawn(feed, index, upkeep.whole(old["partition"]), workers, replaced)
    if not is_whole:
        return index

    # A late row may be older than those that expired, so only rows that were there before count.
    kept = pl.concat([earlier, ends.select("series", first="replaced")]).drop_nulls().group_by("series").min()
    index = storing.withdrawn(
        feed, index, upkeep.whole(gone["partition"]), workers, kept.with_columns(last=LATEST)
    )
    expired = ends.filter(pl.col("missing") < of_series(kept, "first").fill_null(LATEST))[
        "partition"
    ].implode()
    partitions = index.partitions.filter(_NUMBER.is_in(expired) | ~_NUMBER.is_in(gone["partition"].implode()))
    return replace(
        index,
        partitions=partitions.with_columns(
            pl.col("irreplaceable") | _NUMBER.is_in(expired),
            pl.when(~_NUMBER.is_in(expired)).then(
                pl.col("version", "digest")
            ),  # it is read if it is restored
        ),
    )


def _dropped(feed: Feed, index: Index, chosen: pl.DataFrame, workers: Workers) -> Index:
    if chosen.is_empty():
        return index
    index = storing.without_rows_of(feed, index, chosen["location"].to_list(), workers)
    return replace(index, partitions=index.partitions.filter(~_NUMBER.is_in(chosen["partition"].implode())))


def _matched(
    feed: Feed, extents: pl.DataFrame, old: pl.Series, live: pl.Series, batch: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The old rows that live ones replace; and by partition and series, the first such, and other."""
    ranges = batch.group_by("series").agg(pl.min("first"), pl.max("last"))
    rows = hashed(feed.files.read_named(overlapping(ranges, extents)))
    there = rows.filter(_NUMBER.is_in(live.implode())).select(*MOMENT, is_replaced=True).unique()
    tick, is_replaced = pl.col("tick"), pl.col("is_replaced").is_not_null()
    is_inside = tick.is_between(of_series(ranges, "first"), of_series(ranges, "last"))
    rows = rows.filter(_NUMBER.is_in(old.implode()), is_inside).join(there, on=MOMENT, how="left")
    ends = rows.group_by("partition", "series").agg(
        replaced=tick.filter(is_replaced).min(), missing=tick.filter(~is_replaced).min()
    )
    return as_ranges(rows, is_replaced), ends
