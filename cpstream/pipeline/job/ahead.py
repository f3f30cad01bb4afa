"""Rows that lie far ahead of their feed, as a wrong clock gives. They are stored, but count only once the
feed gets there. Which they are follows from all the rows and today's date, and not from when they came.
"""

import time
from dataclasses import replace

import numpy as np
import polars as pl

from cpstream.io.clock import LATEST
from cpstream.io.ingest import SERIES, TIME
from cpstream.io.ingest.messages import listed
from cpstream.pipeline.job import storing
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import Warn, counted
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.frames import among
from cpstream.pipeline.store.rows import batched, cells
from cpstream.pipeline.store.state import Index

_DAY = 86_400  # seconds. No time zone puts a row further into the future.
_STEPS = 20  # of the busiest series: a shorter gap may be the feed's own pace
_FEW = 0.05  # of the rows. For more, a gap into the future must be longer than any holiday:
_MONTH = 30 * _DAY
_MOST = 0.9  # if more rows than this share lie after a gap, those before it are the strays
# A gap in the past could be an outage. It counts only before a few rows in each series, if it is longer than
# a season and than several times the feed's history. Plain numbers have no seasons.
_STRAYS, _SEASON, _HISTORIES, _NUMBER_HISTORIES = 10, 90 * _DAY, 10, 1000
_UNCUT = 512  # rows. A larger extent was cut at any gap that is most of its length.


def returned(index: Index) -> Index:
    """The index with those rows among the others, where they can be compared, replaced and withdrawn."""
    if index.ahead.is_empty():
        return index
    names = index.ahead.filter(~among(index.names)).select("series", "keys", "variable", closed=False)
    return replace(
        index,
        series=storing.entered(index.series, names.unique("series")),
        extents=pl.concat([index.extents, index.ahead.select(*frames.EXTENTS)]),
        ahead=index.ahead.clear(),
    )


def set_aside(feed: Feed, index: Index, before: Index, warn: Warn) -> Index:
    """`before` is the index as it was last committed."""
    if (
        not feed.can_roll
        or index.extents.is_empty()
        or (index.pending.is_empty() and before.ahead.is_empty())
    ):
        return index
    if (start := _start(feed, index.extents)) is None and before.ahead.is_empty():
        return index
    start = LATEST if start is None else start
    is_ahead, is_astride = pl.col("first") >= start, (pl.col("first") < start) & (pl.col("last") >= start)
    extents = [index.extents.filter(~is_astride)]
    for batch in batched(index.extents.filter(is_astride), cells(), limits.BATCH_CELLS):
        rows = feed.files.read_named(batch)
        extents += [feed.files.write(rows.filter(side)) for side in (rows[TIME] < start, rows[TIME] >= start)]
    live, ahead = pl.concat(extents).filter(~is_ahead), pl.concat(extents).filter(is_ahead)
    ahead = ahead.join(index.series["series", "keys", "variable"], on="series", maintain_order="left")
    if ahead["n_rows"].sum() > before.ahead["n_rows"].sum():
        warn(_notice(feed, index, ahead))

    series = index.series.filter(among(live["series"]) | among(before.names))
    leaving = before.extents.filter(pl.col("last") >= start).select("series", first=start, last=LATEST)
    ranges = [index.pending.filter(~is_ahead), before.ahead.filter(~is_ahead).select(*frames.RANGES), leaving]
    pending = frames.stacked(ranges, frames.RANGES).filter(among(series["series"]))
    # Such rows may have counted before, and must not go on ageing the others.
    horizon = pl.when(pl.col("horizon") <= live["last"].max()).then("horizon").otherwise("kept_from")
    return replace(index, series=series.with_columns(horizon), extents=live, pending=pending, ahead=ahead)


def _start(feed: Feed, extents: pl.DataFrame) -> int | None:
    """The first tick after the earliest gap that is too long."""
    second = feed.clock.per_second if feed.layout.time_kind in ("utc", "local") else 0
    tomorrow = (time.time() + _DAY) * second if second else np.inf
    histories = _HISTORIES if second else _NUMBER_HISTORIES

    def times(ticks: pl.Series) -> np.ndarray:
        return feed.clock.numbers(ticks.to_numpy()).astype(float)

    def is_far(ends: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return starts - ends > np.maximum(histories * (ends - origin), _SEASON * second)

    firsts, lasts = times(extents["first"]), times(extents["last"])
    origin, counts = firsts.min(), extents["n_rows"].to_numpy()
    may_hide = ((firsts <= tomorrow) & (lasts > tomorrow)) | (is_far(firsts, lasts) & (counts <= _UNCUT))
    pieces = [extents.filter(~may_hide)["series", "first", "last", "n_rows"]]
    for batch in batched(extents.filter(may_hide), cells(), limits.BATCH_CELLS):
        rows = feed.files.read_named(batch)
        pieces.append(rows.select(series=SERIES, first=TIME, last=TIME, n_rows=pl.lit(1, pl.Int64)))
    ordered = pl.concat(pieces).sort("first")
    ends, starts = np.maximum.accumulate(times(ordered["last"]))[:-1], times(ordered["first"])[1:]

    n_rows, own = ordered["n_rows"].sum(), pl.col("n_rows").cum_sum
    share = 1 - ordered["n_rows"].cum_sum().to_numpy()[:-1] / n_rows
    most = ordered.select(
        before=own().over("series").cum_max(), after=own(reverse=True).over("series").cum_max(reverse=True)
    )
    step = (ends - origin) / np.maximum(most["before"].to_numpy()[:-1] - 1, 1)
    least = np.maximum(_STEPS * step, np.where(share <= _FEW, _DAY, _MONTH) * second)
    in_future = (ends <= tomorrow) & (starts > tomorrow) & (starts - ends > least) & (share <= _MOST)
    strays = is_far(ends, starts) & (share <= _FEW) & (most["after"].to_numpy()[1:] <= _STRAYS) & (step > 0)
    found = np.flatnonzero(in_future | strays)
    return ordered["first"][int(found[0]) + 1] if len(found) else None


def _notice(feed: Feed, index: Index, ahead: pl.DataFrame) -> str:
    first = ahead.sort("first").head(1)
    places = index.partitions.filter(pl.col("partition") == first["least_partition"][0])["location"]
    return (
        f"{places[0]}: set aside {counted(int(ahead['n_rows'].sum()), 'row')} of "
        f"{listed(ahead['series'].unique().sort().to_list())} dated {feed.clock.times(first['first'])[0]} or "
        "later, far ahead of the feed. Such rows count once the feed gets there."
    )
