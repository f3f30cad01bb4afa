"""The stage `store`: enter rows in the index, withdraw those that they replace, and note what is pending."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from cpstream.io.clock import EARLIEST, LATEST
from cpstream.pipeline.job import ledger
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.listing import Listing
from cpstream.pipeline.job.outcomes import Arrivals
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import frames, limits, upkeep
from cpstream.pipeline.store.rows import batched, cells
from cpstream.pipeline.store.state import Index


def store(feed: Feed, index: Index, arrivals: Arrivals, workers: Workers) -> Index:
    if not arrivals.outcomes:
        return index
    index = withdrawn(feed, index, ledger.withdrawals(index.partitions, arrivals.outcomes, feed), workers)
    for (number,), ranges in _of_pages(arrivals, "withdrawn", frames.RANGES).group_by("partition"):
        index = withdrawn(feed, index, upkeep.whole([number]), workers, ranges)
    expired = pl.concat([index.expired, _of_pages(arrivals, "expired", frames.EXPIRED)])
    index = replace(
        index,
        partitions=ledger.with_outcomes(index.partitions, arrivals.outcomes, feed),
        expired=expired.group_by("partition", "series", maintain_order=True).max(),
        series=entered(index.series, arrivals.names.with_columns(closed=feed.layout.complete)),
        extents=pl.concat([index.extents, arrivals.extents]),
    )
    index = _renumbered(feed, index)
    index = _noted(feed, index, index.extents.join(arrivals.extents, on="file", how="semi"))
    return tidied(feed, index, workers)


def _of_pages(arrivals: Arrivals, name: str, columns: pl.Schema) -> pl.DataFrame:
    found = ((each.due.number, getattr(each, name)) for each in arrivals.outcomes)
    numbered = (frame.with_columns(partition=number) for number, frame in found if frame is not None)
    return frames.stacked(numbered, frames.schema(**{"partition": int} | columns))


def followed(listing: Listing, index: Index) -> Index:
    """Before reading: know partitions again after their folder has moved."""
    feed = listing.feed
    if len(moves := ledger.moves(index.partitions, listing)):
        order = index.partition_order()
        index = replace(index, partitions=index.partitions.update(moves, on="partition"))
        if not order.equals(index.partition_order()):
            index = _renumbered(feed, _noted(feed, index, index.extents))
    return index


def concluded(listing: Listing, index: Index, final: bool) -> Index:
    """After reading: let go of the problems of partitions that are gone, and apply --final."""
    series = index.series.with_columns(closed=True) if final else index.series
    return replace(index, partitions=ledger.with_departures(index.partitions, listing), series=series)


def without_rows_of(feed: Feed, index: Index, locations: Sequence[str], workers: Workers) -> Index:
    chosen = index.partitions.filter(pl.col("location").is_in(locations)).drop_nulls("first")
    ranges = chosen.select("partition", first=EARLIEST, last=pl.col("last") if feed.files.timed else LATEST)
    return _renumbered(feed, withdrawn(feed, index, ranges, workers))


def tidied(feed: Feed, index: Index, workers: Workers, least_live: float = 0.5) -> Index:
    return _rewritten(feed, index, upkeep.scattered(index.extents, least_live), workers)


def withdrawn(
    feed: Feed, index: Index, ranges: pl.DataFrame, workers: Workers, only: pl.DataFrame | None = None
) -> Index:
    """Take out the rows of each `partition` from `first` to `last`, or `only` those in some ranges."""
    chosen = upkeep.holding(index.extents, ranges)
    chosen &= only is None or upkeep.within(index.extents, only)
    return _rewritten(feed, index, chosen, workers, ranges, only)


def _rewritten(
    feed: Feed,
    index: Index,
    chosen: pl.Series,
    workers: Workers,
    withdrawals: pl.DataFrame | None = None,
    only: pl.DataFrame | None = None,
) -> Index:
    if not chosen.any():
        return index
    extents = index.extents.filter(chosen).join(index.series["series", "horizon"], on="series")
    batches = batched(extents.sort("series", "first"), cells(), limits.BATCH_CELLS)
    written, gone = zip(
        *workers.map(partial(upkeep.rewrite, feed.files, withdrawals, only), batches, "Tidying"), strict=True
    )
    index = replace(index, extents=pl.concat([index.extents.filter(~chosen), *written]))
    return _noted(feed, index, pl.concat(gone))


def entered(series: pl.DataFrame, names: pl.DataFrame) -> pl.DataFrame:
    """With the series that got rows. New ones fill the last bucket, and never move to another."""
    last = max(series["bucket"], default=0)
    taken = last * limits.BUCKET_SERIES + (series["bucket"] == last).sum()
    bucket = (pl.int_range(pl.len()) + taken) // limits.BUCKET_SERIES
    new = (
        names.join(series, on="series", how="anti")
        .sort("series")
        .with_columns(bucket=bucket, n_rows=0, n_breaks=0)
    )
    return (
        frames.stacked([series, new], frames.SERIES)
        .update(names, on="series", include_nulls=True)
        .sort("series")
    )


def _renumbered(feed: Feed, index: Index) -> Index:
    if feed.files.timed:
        return index
    return replace(index, extents=upkeep.renumbered(index.extents, index.partition_order()))


def _noted(feed: Feed, index: Index, changed: pl.DataFrame) -> Index:
    """With no times, a change also shifts all rows after it."""
    last = pl.col("last") if feed.files.timed else pl.lit(LATEST, pl.Int64)
    return replace(index, pending=pl.concat([index.pending, changed.select("series", "first", last=last)]))
