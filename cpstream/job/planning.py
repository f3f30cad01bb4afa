"""Decide which tiles to search again, and share that work out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from cpstream.job.feed import Feed, Warn, Workers
from cpstream.job.intake import Intake
from cpstream.job.searching import Batch, Searched, search_spans
from cpstream.store import frames, limits
from cpstream.store.rows import GROUP, batched, cells, overlapping
from cpstream.store.state import Index
from cpstream.stream.grid import UNCUT, Span
from cpstream.stream.pieces import TILES, Tiling
from cpstream.stream.staleness import mark_stale, split, stale_spans, with_context

CONTEXT = 3  # windows of rows on each side of a part of a span, which nearly always hold its edges
_SMALLEST_PART = 4  # windows, since each part searches one window of the part before it again
_SMALLEST_BATCH = 2**17  # cells


@dataclass(frozen=True)
class Revision:
    """The tiles that go, and those that take their place."""

    stale: pl.DataFrame  # `series` and `tile`
    fresh: Tiling
    problems: dict[str, str]  # by series. These keep their old tiles.


def revise(intake: Intake, old_tiles: list[pl.DataFrame], changed: pl.DataFrame, warn: Warn) -> Revision:
    """Search the tiles that depend on the changed ranges, and all of a series that has no old tile."""
    feed, index = intake.feed, intake.index
    tiles = mark_stale(frames.stacked(old_tiles, TILES).sort("series", "tile"), changed)
    # A stale tile also needs the window before its own.
    memos = tiles.filter(pl.col("stale") | pl.col("stale").shift(-1, fill_value=False))
    spans = stale_spans(tiles, changed).join(index.series["series", "variable"], on="series")
    results = _Plan(feed, intake.workers, index, memos).search(spans)

    problems = {series: problem for result in results for series, problem in result.problems.items()}
    failed = pl.DataFrame({"series": list(problems)}, {"series": pl.String})
    _warn_of_disputes(feed, [result.disputed for result in results], changed, warn)
    return Revision(
        tiles.filter("stale").select("series", "tile").join(failed, on="series", how="anti"),
        Tiling.of(result.tiling for result in results).without(failed),
        problems,
    )


@dataclass(frozen=True)
class _Plan:
    feed: Feed
    workers: Workers
    index: Index
    memos: pl.DataFrame

    def search(self, spans: pl.DataFrame) -> list[Searched]:
        if spans.is_empty():
            return []
        spans = self._sized(spans.with_columns(whole_first="first", whole_last="last"))
        even = max(int(spans["cells"].sum()) / (2 * self.workers.count), _SMALLEST_BATCH)
        limit, context = min(even, limits.BATCH_CELLS), CONTEXT
        is_long = pl.col("cells") > limit
        parts = [part for span in spans.filter(is_long).to_dicts() for part in self._split(span, limit)]
        spans = pl.concat([spans.filter(~is_long), pl.DataFrame(parts, spans.schema)])
        order, results = self.index.source_order(), []
        while len(spans):
            batches = list(self._batches(self._sized(spans), limit, order))
            found = self.workers.map(search_spans, self.feed, batches, "Segmenting")
            results += found
            context *= 4
            spans = self._widened(pl.concat(result.unfinished for result in found), context)
        return results

    def _sized(self, spans: pl.DataFrame) -> pl.DataFrame:
        """The spans with the `rows` and `cells` that they read."""
        sizes = (
            overlapping(spans, self.index.extents)
            .group_by(GROUP)
            .agg(rows=pl.sum("n_rows"), cells=cells().sum())
        )
        numbered = spans.drop("rows", "cells", strict=False).with_row_index(GROUP)
        sized = numbered.join(sizes, on=GROUP, how="left").drop(GROUP)
        return sized.with_columns(pl.col("rows", "cells").fill_null(0)).sort("series", "start")

    def _split(self, span: dict[str, Any], limit: float) -> list[dict[str, Any]]:
        """One long span as several, so that memory stays flat and one series keeps all workers busy."""
        settings, whole = self.feed.settings(span["series"]), Span(*(span[name] for name in Span._fields))
        count = min(
            int(-(-span["cells"] // limit)), span["rows"] // (_SMALLEST_PART * settings.windows.window)
        )
        if count < 2 or self.feed.grid(settings) == UNCUT:
            return [span]
        extents, n_rows = self._extents(span["series"], whole), CONTEXT * settings.windows.window
        parts = (with_context(*ends, whole, extents, n_rows) for ends in split(whole, extents, count))
        return [span | part._asdict() for part in parts]

    def _widened(self, spans: pl.DataFrame, context: int) -> pl.DataFrame:
        widened = []
        for span in spans.iter_rows(named=True):
            whole = Span(span["start"], span["stop"], span["whole_first"], span["whole_last"])
            if (span["first"], span["last"]) == (whole.first, whole.last):
                raise OSError(f"{self.feed.folder.location}: stored rows of {span['series']!r} are missing.")
            n_rows = context * self.feed.settings(span["series"]).windows.window
            part = with_context(whole.start, whole.stop, whole, self._extents(span["series"], whole), n_rows)
            widened.append(span | part._asdict())
        return pl.DataFrame(widened, spans.schema)

    def _extents(self, series: str, span: Span) -> pl.DataFrame:
        return self.index.extents.filter(
            pl.col("last") >= span.first, pl.col("first") <= span.last, series=series
        )

    def _batches(self, spans: pl.DataFrame, limit: float, order: pl.Series) -> Iterator[Batch]:
        batches = batched(spans, pl.col("cells"), limit)
        numbered = pl.concat(batch.with_columns(batch=number) for number, batch in enumerate(batches))

        def shared_out(frame: pl.DataFrame) -> list[pl.DataFrame]:
            found = overlapping(numbered, frame)
            found = found.select(*frame.columns, batch=numbered["batch"].gather(found[GROUP])).unique()
            parts = found.partition_by("batch", as_dict=True, include_key=False)
            return [parts.get((number,), frame.clear()) for number in range(len(batches))]

        memos = self.memos.select("series", "first", "last", "digest", "memo")
        for batch, extents, known in zip(
            batches, shared_out(self.index.extents), shared_out(memos), strict=True
        ):
            yield Batch(batch, extents, order, dict(known["digest", "memo"].iter_rows()))


def _warn_of_disputes(feed: Feed, disputed: list[pl.DataFrame], changed: pl.DataFrame, warn: Warn) -> None:
    ends = changed.group_by("series").agg(pl.min("first"), pl.max("last"))
    moments = frames.stacked(disputed, frames.schema(series=str, tick=int)).join(ends, on="series")
    if len(new := moments.filter(pl.col("tick").is_between("first", "last")).sort("series", "tick")):
        warn(
            f"partitions hold different values for {len(new):,} of the same times, first for the series "
            f"{new['series'][0]!r} at {feed.clock.times(new['tick'])[0]}. Both rows are kept. If later "
            "files restate earlier ones, use --duplicates last."
        )
