"""The stage `detect`: find the breaks in the planned ranges, a batch of them at a time."""

import json
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats
from cpstream.core.runtime.parallel import serial_algebra
from cpstream.engine.guard import Guard, keys_of, quiet_from
from cpstream.io.clock import EARLIEST, LATEST
from cpstream.io.ingest import TIME
from cpstream.pipeline.alerts.looks import LOOKS, changes_in, look
from cpstream.pipeline.alerts.signs import RECHECKED
from cpstream.pipeline.job.batches import Batch, Loaded, load, most_cells, shared_out, sized
from cpstream.pipeline.job.configuration import SeriesSettings
from cpstream.pipeline.job.extending import extend
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import Warn, counted, explained
from cpstream.pipeline.job.planning import Plan
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.duplicates import REVISED, dispute_warnings
from cpstream.pipeline.store.progress import Progress
from cpstream.pipeline.store.rows import GROUP
from cpstream.pipeline.windows.grid import UNCUT, Range, Tile
from cpstream.pipeline.windows.pieces import Tiling
from cpstream.pipeline.windows.staleness import split, with_context
from cpstream.pipeline.windows.tails import Tail, last_mark, may_have_tail, past_ties, without_tail
from cpstream.pipeline.windows.windows import Guarded, Windows

CONTEXT = 3  # windows of rows on each side of a part of a range, which nearly always hold its edges
_ROWS_AS_DEAR = 2000  # as a short series
_SMALLEST_PART = 8  # windows, since each part reads several of the part before it again, and searches one


class Found(NamedTuple):
    tiling: Tiling
    problems: dict[str, str]  # by series. These keep their old tiles.
    looks: pl.DataFrame  # at the series whose end has changed
    extended: pl.Series  # the series that keep their tiles, and only have a new tail in `tiling`

    def __str__(self) -> str:
        tiles, breaks = len(self.tiling.tiles), self.tiling.pieces["kind"].count()
        counts = f"{counted(tiles, 'window')}, {counted(breaks, 'break')}"
        counts += f", {len(self.extended):,} series quiet" * bool(len(self.extended))
        return counts + f", {len(self.problems):,} series set aside" * bool(self.problems)


class _Searched(NamedTuple):
    tiling: Tiling
    problems: dict[str, str]
    looks: pl.DataFrame
    unfinished: pl.DataFrame  # the ranges that need more rows around them
    disputed: pl.DataFrame  # the `series` and `tick` where partitions disagree


def detect(feed: Feed, plan: Plan, workers: Workers, warn: Warn, progress: Progress | None = None) -> Found:
    extents, results, context = plan.index.extents, list[_Searched](), CONTEXT
    tails, calm = extend(feed, plan, workers)
    watched = plan.series.filter(pl.col("n_rows") > 0, ~frames.among(plan.afresh)).select(
        "series", watched_to="newest"
    )
    ranges = plan.ranges.filter(~frames.among(calm["series"]))
    ranges = sized(ranges.join(watched, on="series", how="left", maintain_order="left"), extents)
    progress = progress if ranges["rows"].sum() >= limits.CHECKPOINT_ROWS else None
    memos = pl.concat([plan.memos, *(progress.load_searched() if progress else ())], how="diagonal_relaxed")
    memos = memos["series", "first", "last", "digest", "memo", "guard", "guarded"]
    n_processes = (len(ranges) + int(ranges["rows"].sum()) // _ROWS_AS_DEAR) // limits.PROCESS_WINDOWS
    # A process joins late, and small batches even that out.
    limit = most_cells(ranges, (8 if n_processes else 2) * workers.count)
    is_long = pl.col("cells") > limit
    parts = [
        part for each in ranges.filter(is_long).to_dicts() for part in _split(feed, extents, each, limit)
    ]
    ranges = pl.concat([ranges.filter(~is_long), pl.DataFrame(parts, ranges.schema)])
    while len(ranges):
        batches = shared_out(plan, sized(ranges, extents).sort("series", "start"), limit, memos)
        with workers.helped(partial(_search, feed, progress), n_processes) as search:
            searched = workers.map(search, batches, "Segmenting")
        results, context, n_processes = results + searched, 4 * context, 0
        unfinished = (each for result in searched for each in result.unfinished.to_dicts())
        ranges = pl.DataFrame(
            [_with_context(feed, extents, each, context) for each in unfinished], ranges.schema
        )

    _warn_of_disputes(feed, [result.disputed for result in results], plan.index.pending, warn)
    problems = {series: problem for result in results for series, problem in result.problems.items()}
    failed = pl.DataFrame({"series": list(problems)}, {"series": pl.String})
    looks = frames.stacked([calm, *(result.looks for result in results)], LOOKS)
    tiling = Tiling.of([tails, *(result.tiling for result in results)]).without(failed)
    return Found(tiling, problems, looks.join(failed, on="series", how="anti"), calm["series"])


def _split(feed: Feed, extents: pl.DataFrame, whole: dict[str, Any], limit: float) -> list[dict[str, Any]]:
    """One long range as several, so that memory stays flat and one series keeps all workers busy."""
    grid = feed.grid(feed.settings(whole["series"]))
    count = min(int(-(-whole["cells"] // limit)), whole["rows"] // (_SMALLEST_PART * grid.window))
    if count < 2 or grid == UNCUT:
        return [whole]
    own = extents.filter(
        pl.col("last") >= whole["first"], pl.col("first") <= whole["last"], series=whole["series"]
    )
    parts = (
        with_context(*ends, own, grid.window, CONTEXT)
        for ends in split(whole["start"], whole["stop"], own, count)
    )
    return [
        whole
        | part._replace(first=max(part.first, whole["first"]), last=min(part.last, whole["last"]))._asdict()
        for part in parts
    ]


def _with_context(feed: Feed, extents: pl.DataFrame, short: dict[str, Any], context: int) -> dict[str, Any]:
    own, window = extents.filter(series=short["series"]), feed.settings(short["series"]).windows.window
    return short | with_context(short["start"], short["stop"], own, window, context)._asdict()


@serial_algebra()  # once, and not for each window
def _search(feed: Feed, progress: Progress | None, batch: Batch) -> _Searched:
    ranges, rows = batch.ranges, load(feed, batch)
    known = batch.memos["series", "digest", "memo"].rows_by_key("series")
    guards = batch.memos.drop_nulls("guarded")["series", "guard", "guarded"].rows_by_key(
        "series", unique=True
    )
    unfinished, looks, problems, rate = [], [], {}, feed.configuration.feed.false_alert_rate
    for place, each in enumerate(ranges.iter_rows(named=True)):
        series, own = each["series"], slice(*rows.bounds[place : place + 2])
        settings, ticks = feed.settings(series), rows.ticks[own]
        gaps = rows.gaps(settings, own)
        if (
            tiles := feed.grid(settings).tiles(ticks, gaps, Range(*(each[name] for name in Range._fields)))
        ) is None:
            unfinished.append(place)
            continue
        whole = windows_of(
            feed, rows, own, each, {digest: without_tail(memo) for digest, memo in known.get(series, ())}
        )
        has_end = bool(tiles) and tiles[-1].last == LATEST
        try:
            if has_end and not each["closed"] and may_have_tail(settings.detection):
                searched = _cut_growing(
                    feed, rows, series, own.start, tiles, whole, Guarded(*guards.get(series, ()))
                )
            else:
                rows.cutter.cut(series, own.start, tiles, searched := whole, None, Guarded())
            if has_end and not feed.layout.complete:
                changes = []
                if each["watched_to"] is not None:
                    start = min(tiles[-1].window[0], int(ticks.searchsorted(each["watched_to"])) - RECHECKED)
                    changes = changes_in(searched, tiles[-1].window[0], start, feed.layout, rate)
                looks.append(look(series, ticks, whole.sample, feed.layout, changes))
        except Exception as error:  # a model may fail in any way, and the other series must go on
            problems[series] = explained(error)
    disputed = ranges["series", "start", "stop"][rows.disputed[GROUP]].with_columns(
        rows.disputed[REVISED], tick=rows.disputed[TIME]
    )
    disputed = disputed.filter(pl.col("tick").is_between("start", "stop", closed="left"))
    tiling, seen = rows.cutter.tiling(), pl.DataFrame(looks, LOOKS, orient="row")
    if progress:
        progress.save_searched(tiling.tiles)
    return _Searched(tiling, problems, seen, ranges[unfinished], disputed["series", "tick", REVISED])


def windows_of(feed: Feed, rows: Loaded, own: slice, each: dict[str, Any], known: dict[str, str]) -> Windows:
    """Of `each` range, whose rows are `own`."""
    sample, settings = rows.sample[own], feed.settings(each["series"])
    sample = replace(sample, names=(each["variable"],)) if each["variable"] and sample.names else sample
    return Windows(
        replace(sample, genome=json.loads(each["genome"])) if each["genome"] else sample,
        rows.ticks[own],
        rows.gaps(settings, own),
        settings.detection,
        settings.windows.window,
        is_series=each["first"] == EARLIEST and each["last"] == LATEST,
        min_changes=_min_changes(feed, settings, sample.names),
        known=known,
    )


def _cut_growing(
    feed: Feed, rows: Loaded, series: str, offset: int, tiles: list[Tile], whole: Windows, known: Guarded
) -> Windows:
    """Search up to the last mark, and further only as far as the rows after it are not quiet.

    Returns the rows that are to be tested for alerts.
    """
    sample, last, grid = whole.sample, tiles[-1], feed.grid(feed.settings(series))
    seconds = None if sample.local_times is None else sample.times
    if grid is UNCUT or not (marked := last_mark(series, whole.ticks, seconds, whole.gaps, last, grid)):
        rows.cutter.cut(series, offset, tiles, whole, None, Guarded())
        return whole
    (mark, limit), first = marked, last.window[0]
    guarded = (searched := whole.up_to(mark)).guard((first, mark), known)
    stop, tail = len(sample), None
    if guarded.guard:
        guard = Guard.unpacked(np.array(guarded.guard))
        stop = past_ties(whole.ticks, quiet_from(guard, sample, keys_of(sample, sample.names), mark, stop))
        tail = Tail.of(whole.ticks, mark, stop, limit)
    searched = searched if stop == mark else whole.up_to(stop)
    last = last._replace(stop=stop, window=(first, stop))
    rows.cutter.cut(series, offset, [*tiles[:-1], last], searched, tail, guarded)
    rows.cutter.add_tail(series, int(whole.ticks[last.start]), offset + stop, offset + len(sample))
    return searched if stop == mark else whole


def _min_changes(feed: Feed, settings: SeriesSettings, columns: tuple[str, ...]) -> Floats | None:
    """A column that came after the sizes were set has none."""
    if not isinstance(sizes := settings.detection.min_change, tuple):
        return None
    by_name = dict(zip(feed.layout.values, sizes, strict=True))
    return np.array([by_name.get(name, 0.0) for name in columns])


def _warn_of_disputes(feed: Feed, disputed: list[pl.DataFrame], changed: pl.DataFrame, warn: Warn) -> None:
    ends = changed.group_by("series").agg(pl.min("first"), pl.max("last"))
    moments = frames.stacked(disputed, frames.schema(series=str, tick=int, revised=bool)).join(
        ends, on="series"
    )
    for warning in dispute_warnings(moments.filter(pl.col("tick").is_between("first", "last")), feed.clock):
        warn(warning)
