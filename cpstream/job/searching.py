"""The step that finds the breaks in some spans of some series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.ingest import END, TIME, to_sample
from cpstream.job.configuration import SeriesSettings
from cpstream.job.feed import Feed
from cpstream.job.messages import explained
from cpstream.store.clock import EARLIEST, LATEST
from cpstream.store.duplicates import merge_duplicates
from cpstream.store.rows import GROUP, LINE, SOURCE, VALUE
from cpstream.stream.cutting import Cutter
from cpstream.stream.grid import Span
from cpstream.stream.pieces import Tiling
from cpstream.stream.windows import Windows


@dataclass(frozen=True)
class Batch:
    spans: pl.DataFrame  # each with its `series`, that series' `variable`, and the fields of a Span
    extents: pl.DataFrame
    source_order: pl.Series
    memos: dict[str, str]


class Searched(NamedTuple):
    tiling: Tiling
    unfinished: pl.DataFrame  # the spans that need more rows around them
    problems: dict[str, str]  # by series
    disputed: pl.DataFrame  # the `series` and `tick` where partitions disagree


def search_spans(feed: Feed, batch: Batch) -> Searched:
    spans, target = batch.spans, feed.layout.options.target
    rows = feed.files.read_ranges(spans, batch.extents)
    rows, disputed = merge_duplicates(rows, batch.source_order, feed.configuration.feed.duplicates)
    ticks, bounds = rows[TIME].to_numpy(), rows[GROUP].to_numpy().searchsorted(np.arange(len(spans) + 1))
    ends = rows[END].fill_null(rows[TIME]).to_numpy() if END in rows else ticks
    columns = [VALUE] if VALUE in rows else feed.layout.value_columns({*rows.columns} - {GROUP, SOURCE, LINE})
    sample = to_sample(rows, columns, target)
    del rows
    if sample.can_break is not None:
        sample.can_break[bounds[bounds < len(ticks)]] = True

    cutter = Cutter(sample, ticks, ends, [*columns, target] if target else columns)
    unfinished, problems = [], {}
    for place, (series, variable, *limits) in enumerate(
        spans["series", "variable", *Span._fields].iter_rows()
    ):
        span, settings, own = Span(*limits), feed.settings(series), slice(*bounds[place : place + 2].tolist())
        tiles = feed.grid(settings).tiles(ticks[own], _gaps(feed, settings, ticks[own], ends[own]), span)
        if tiles is None:
            unfinished.append(place)
            continue
        is_series = span.first == EARLIEST and span.last == LATEST
        sizes = _min_changes(feed, settings, [variable] if variable else columns)
        windows = Windows(
            sample[own], settings.detection, settings.windows.window, is_series, sizes, batch.memos
        )
        try:
            cutter.cut(series, own.start, tiles, windows)
        except Exception as error:  # a model may fail in any way, and the other series must go on
            problems[series] = explained(error)
    return Searched(cutter.tiling(), spans[unfinished], problems, _within(disputed, spans))


def _gaps(feed: Feed, settings: SeriesSettings, ticks: Rows, ends: Rows) -> list[int]:
    """The rows that follow a long silence."""
    if settings.windows.max_gap is None:
        return []
    clock = feed.clock
    silences = clock.numbers(ticks[1:]) - clock.numbers(ends[:-1])
    return (np.flatnonzero(silences > clock.length(settings.windows.max_gap, "--max-gap")) + 1).tolist()


def _min_changes(feed: Feed, settings: SeriesSettings, columns: list[str]) -> Floats | None:
    """A column that came after the sizes were set has none."""
    if not isinstance(sizes := settings.detection.min_change, tuple):
        return None
    by_name = dict(zip(feed.layout.values, sizes, strict=True))
    return np.array([by_name.get(name, 0.0) for name in columns])


def _within(disputed: pl.DataFrame, spans: pl.DataFrame) -> pl.DataFrame:
    placed = spans["series", "start", "stop"][disputed[GROUP]].with_columns(tick=disputed[TIME])
    return placed.filter(pl.col("tick").is_between("start", "stop", closed="left")).select("series", "tick")
