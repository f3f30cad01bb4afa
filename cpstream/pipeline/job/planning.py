"""The stage `plan`: which tiles the pending changes have made stale, and which tables are to be written."""

from dataclasses import dataclass, replace

import polars as pl

from cpstream.io.clock import EARLIEST, LATEST
from cpstream.pipeline.job.configuration import Configuration
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import counted
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.frames import among
from cpstream.pipeline.store.state import Index, Manifest, Store
from cpstream.pipeline.windows.pieces import TILES
from cpstream.pipeline.windows.staleness import mark_stale, stale_ranges
from cpstream.pipeline.windows.tails import tails_of


@dataclass(frozen=True)
class Plan:
    manifest: Manifest  # with this run's settings, and the last one's files
    index: Index
    series: pl.DataFrame  # the index's rows for those that get new tables
    buckets: list[int]
    afresh: pl.Series  # the series that lose all their old tiles
    stale: pl.DataFrame  # the `series` and `tile` of the other tiles that go
    ranges: pl.DataFrame  # to search: each with its `series` and the fields of a Range
    memos: pl.DataFrame  # the tiles whose windows may be needed again
    tails: pl.DataFrame  # of the series in which nothing else has changed

    def __str__(self) -> str:
        return f"{len(self.series):,} series, {counted(len(self.stale), 'stale tile')}"


def plan(feed: Feed, store: Store, index: Index, afresh: pl.Series) -> Plan:
    old = store.manifest or Manifest({}, feed.layout)
    whole = pl.DataFrame({"series": afresh}).with_columns(first=EARLIEST, last=LATEST)
    # A series that is closed has no tail. So its end is stale when that changes, though it has no new row.
    turned = index.series.join(store.index.series["series", "closed"], on="series", suffix="_was")
    ends = turned.filter(pl.col("closed") != pl.col("closed_was")).select("series", first=LATEST, last=LATEST)
    index = replace(index, pending=frames.stacked([index.pending, whole, ends], frames.RANGES))
    series = index.series.filter(among(index.pending["series"]) | ~among(store.index.names))
    if Configuration(old.settings).feed.retain != feed.configuration.feed.retain:
        series = index.series
    if is_all_new := not old.buckets or old.layout != feed.layout or (old.outdated and len(series) > 0):
        series = index.series
    if feed.layout.chromosome:
        from cpstream.pipeline.job.calling import whole_samples

        series = whole_samples(series, index.series, feed.layout)
    # Even a bucket with no series must show the tables' columns.
    buckets = sorted({*series["bucket"], *(range(len(old.buckets) or 1) if is_all_new else ())})

    stored = (frames.load(feed.folder, old.buckets[n]["tiles"]) for n in buckets if n < len(old.buckets))
    tiles = frames.stacked(
        (each.filter(among(index.pending["series"]), ~among(afresh)) for each in stored), TILES
    )
    tiles = mark_stale(tiles.sort("series", "tile"), index.pending)
    earliest = index.pending.group_by("series").agg(changed=pl.min("first"))
    tails = tails_of(tiles).join(earliest, on="series", maintain_order="left")
    is_open = among(series.filter(~pl.col("closed"))["series"])
    return Plan(
        replace(old, settings=feed.configuration.to_json(), layout=feed.layout, cores=feed.cores),
        index,
        series,
        buckets,
        afresh,
        tiles.filter("stale").select("series", "tile"),
        stale_ranges(tiles, index.pending).join(
            index.series["series", "variable", "genome", "closed"], on="series"
        ),
        tiles.filter(pl.col("stale") | pl.col("stale").shift(-1, fill_value=False)),  # and the one before
        tails.filter(is_open, pl.col("changed") > pl.col("after")).join(
            index.series["series", "variable"], on="series"
        ),
    )
