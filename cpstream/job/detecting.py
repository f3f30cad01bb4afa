"""The stage `detect`: find the breaks in the planned ranges, a batch of them at a time."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cpstream.alerts.looks import LOOKS, Newest, examine, look
from cpstream.core.arrays import Floats, Rows
from cpstream.ingest import END, TIME
from cpstream.job.configuration import SeriesSettings
from cpstream.job.feed import Feed
from cpstream.job.messages import Warn, counted, explained
from cpstream.job.planning import Plan
from cpstream.job.workers import Workers
from cpstream.store import frames, limits
from cpstream.store.clock import EARLIEST, LATEST
from cpstream.store.duplicates import merge_duplicates
from cpstream.store.progress import Progress
from cpstream.store.rows import GROUP, LINE, PARTITION, VALUE, batched, cells, overlapping
from cpstream.stream.cutting import Cutter
from cpstream.stream.grid import UNCUT, Range, Tile
from cpstream.stream.pieces import Tiling
from cpstream.stream.samples import to_sample
from cpstream.stream.staleness import split, with_context
from cpstream.stream.windows import Windows

CONTEXT = 3  # windows of rows on each side of a part of a range, which nearly always hold its edges
_SMALLEST_PART = 8  # windows, since each part reads several of the part before it again, and searches one
_SMALLEST_BATCH = 2**17  # cells


class Found(NamedTuple):
    tiling: Tiling
    problems: dict[str, str]  # by series. These keep their old tiles.
    looks: pl.DataFrame  # at the series whose end was searched

    def __str__(self) -> str:
        tiles, breaks = len(self.tiling.tiles), self.tiling.pieces["kind"].count()
        counts = f"{counted(tiles, 'window')}, {counted(breaks, 'break')}"
        return counts + f", {len(self.problems):,} series set aside" * bool(self.problems)


class _Batch(NamedTuple):
    ranges: pl.DataFrame
    extents: pl.DataFrame
    partition_order: pl.Series
    memos: pl.DataFrame


class _Searched(NamedTuple):
    found: Found
    unfinished: pl.DataFrame  # the ranges that need more rows around them
    disputed: pl.DataFrame  # the `series` and `tick` where partitions disagree


def detect(feed: Feed, plan: Plan, workers: Workers, warn: Warn, progress: Progress | None = None) -> Found:
    extents, results, context = plan.index.extents, list[_Searched](), CONTEXT
    watched = plan.series.filter(pl.col("n_rows") > 0, ~pl.col("closed"), ~frames.among(plan.afresh))
    ranges = _sized(plan.ranges.with_columns(is_watched=frames.among(watched["series"])), extents)
    progress = progress if ranges["rows"].sum() >= limits.CHECKPOINT_ROWS else None
    if progress:
        plan = replace(plan, memos=pl.concat([plan.memos, *progress.load_searched()], how="diagonal"))
    limit = min(max(int(ranges["cells"].sum()) / (2 * workers.count), _SMALLEST_BATCH), limits.BATCH_CELLS)
    is_long = pl.col("cells") > limit
    parts = [
        part for each in ranges.filter(is_long).to_dicts() for part in _split(feed, extents, each, limit)
    ]
    ranges = pl.concat([ranges.filter(~is_long), pl.DataFrame(parts, ranges.schema)])
    while len(ranges):
        searched = workers.map(
            partial(_search, feed, progress), list(_batches(plan, ranges, limit)), "Segmenting"
        )
        results, context = results + searched, 4 * context
        unfinished = (each for result in searched for each in result.unfinished.to_dicts())
        ranges = pl.DataFrame(
            [_with_context(feed, extents, each, context) for each in unfinished], ranges.schema
        )

    _warn_of_disputes(feed, [result.disputed for result in results], plan.index.pending, warn)
    problems = {series: problem for result in results for series, problem in result.found.problems.items()}
    failed = pl.DataFrame({"series": list(problems)}, {"series": pl.String})
    looks = frames.stacked((result.found.looks for result in results), LOOKS).join(
        failed, on="series", how="anti"
    )
    return Found(Tiling.of(result.found.tiling for result in results).without(failed), problems, looks)


def _sized(ranges: pl.DataFrame, extents: pl.DataFrame) -> pl.DataFrame:
    """The ranges with the `rows` and `cells` that they read."""
    sizes = overlapping(ranges, extents).group_by(GROUP).agg(rows=pl.sum("n_rows"), cells=cells().sum())
    sized = ranges.drop("rows", "cells", strict=False).with_row_index(GROUP).join(sizes, on=GROUP, how="left")
    return sized.drop(GROUP).with_columns(pl.col("rows", "cells").fill_null(0)).sort("series", "start")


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


def _batches(plan: Plan, ranges: pl.DataFrame, limit: float) -> Iterator[_Batch]:
    batches = batched(_sized(ranges, plan.index.extents), pl.col("cells"), limit)
    numbered = pl.concat(batch.with_columns(batch=number) for number, batch in enumerate(batches))

    def shared_out(frame: pl.DataFrame) -> list[pl.DataFrame]:
        found = overlapping(numbered, frame)
        found = found.select(*frame.columns, batch=numbered["batch"].gather(found[GROUP])).unique()
        parts = found.partition_by("batch", as_dict=True, include_key=False)
        return [parts.get((number,), frame.clear()) for number in range(len(batches))]

    order = plan.index.partition_order()
    for batch, extents, memos in zip(
        batches, shared_out(plan.index.extents), shared_out(plan.memos), strict=True
    ):
        yield _Batch(batch, extents, order, memos["series", "digest", "memo"])


def _search(feed: Feed, progress: Progress | None, batch: _Batch) -> _Searched:
    ranges, target = batch.ranges, feed.layout.options.target
    rows = feed.files.read_ranges(ranges, batch.extents)
    rows, disputed = merge_duplicates(rows, batch.partition_order, feed.configuration.feed.duplicates)
    ticks, bounds = rows[TIME].to_numpy(), rows[GROUP].to_numpy().searchsorted(np.arange(len(ranges) + 1))
    ends = rows[END].fill_null(rows[TIME]).to_numpy() if END in rows else ticks
    columns = (
        [VALUE] if VALUE in rows else feed.layout.value_columns({*rows.columns} - {GROUP, PARTITION, LINE})
    )
    sample = to_sample(rows, columns, feed.layout)
    del rows

    cutter = Cutter(sample, ticks, ends, [*columns, target] if target else columns)
    unfinished, looks, problems, memos = [], [], {}, batch.memos.rows_by_key("series")
    for place, (series, variable, genome, is_watched, *ticks_at) in enumerate(
        ranges["series", "variable", "genome", "is_watched", *Range._fields].iter_rows()
    ):
        wanted, settings, own = (
            Range(*ticks_at),
            feed.settings(series),
            slice(*bounds[place : place + 2].tolist()),
        )
        gaps = _gaps(feed, settings, ticks[own], ends[own])
        tiles = feed.grid(settings).tiles(ticks[own], gaps, wanted)
        if tiles is None:
            unfinished.append(place)
            continue
        named = replace(sample[own], names=(variable,)) if variable and columns else sample[own]
        windows = Windows(
            replace(named, genome=json.loads(genome)) if genome else named,
            ticks[own],
            gaps,
            settings.detection,
            settings.windows.window,
            is_series=wanted.first == EARLIEST and wanted.last == LATEST,
            min_changes=_min_changes(feed, settings, named.names),
            known=dict(memos.get(series, ())),
        )
        try:
            cutter.cut(series, own.start, tiles, windows)
            if tiles and tiles[-1].last == LATEST and not feed.layout.complete:
                looks.append(_look(feed, series, tiles[-1], windows, is_watched))
        except Exception as error:  # a model may fail in any way, and the other series must go on
            problems[series] = explained(error)
    disputed = ranges["series", "start", "stop"][disputed[GROUP]].with_columns(tick=disputed[TIME])
    disputed = disputed.filter(pl.col("tick").is_between("start", "stop", closed="left"))
    found = Found(cutter.tiling(), problems, pl.DataFrame(looks, LOOKS, orient="row"))
    if progress:
        progress.save_searched(found.tiling.tiles)
    return _Searched(found, ranges[unfinished], disputed["series", "tick"])


def _look(feed: Feed, series: str, tile: Tile, windows: Windows, is_watched: bool) -> tuple[Any, ...]:
    last = windows.given(tile.window) if is_watched else None
    newest = examine(*last, feed.configuration.feed.false_alert_rate) if last else Newest()
    return look(series, windows.ticks, feed.clock, newest)


def _gaps(feed: Feed, settings: SeriesSettings, ticks: Rows, ends: Rows) -> list[int]:
    """The rows that follow a long silence."""
    if settings.windows.max_gap is None:
        return []
    clock = feed.clock
    silences = clock.numbers(ticks[1:]) - clock.numbers(ends[:-1])
    return (np.flatnonzero(silences > clock.length(settings.windows.max_gap, "--max-gap")) + 1).tolist()


def _min_changes(feed: Feed, settings: SeriesSettings, columns: tuple[str, ...]) -> Floats | None:
    """A column that came after the sizes were set has none."""
    if not isinstance(sizes := settings.detection.min_change, tuple):
        return None
    by_name = dict(zip(feed.layout.values, sizes, strict=True))
    return np.array([by_name.get(name, 0.0) for name in columns])


def _warn_of_disputes(feed: Feed, disputed: list[pl.DataFrame], changed: pl.DataFrame, warn: Warn) -> None:
    ends = changed.group_by("series").agg(pl.min("first"), pl.max("last"))
    moments = frames.stacked(disputed, frames.schema(series=str, tick=int)).join(ends, on="series")
    if len(new := moments.filter(pl.col("tick").is_between("first", "last")).sort("series", "tick")):
        warn(
            f"partitions hold different values for {len(new):,} of the same times, first for the series "
            f"{new['series'][0]!r} at {feed.clock.times(new['tick'])[0]}. Both rows are kept. If later "
            "files restate earlier ones, use --duplicates last."
        )
