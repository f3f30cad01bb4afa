"""Share out ranges of stored rows among tasks, and load a task's rows."""

from typing import NamedTuple

import numpy as np
import polars as pl

from cpstream.core.arrays import Rows
from cpstream.core.sample import Sample
from cpstream.io.clock import Clock
from cpstream.io.ingest import END, TIME
from cpstream.pipeline.job.configuration import SeriesSettings
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.planning import Plan
from cpstream.pipeline.store import limits
from cpstream.pipeline.store.duplicates import merge_duplicates
from cpstream.pipeline.store.rows import GROUP, LINE, PARTITION, VALUE, batched, cells, overlapping
from cpstream.pipeline.windows.cutting import Cutter
from cpstream.pipeline.windows.samples import to_sample

_SMALLEST_BATCH = 2**17  # cells


class Batch(NamedTuple):
    ranges: pl.DataFrame
    extents: pl.DataFrame
    partition_order: pl.Series
    memos: pl.DataFrame


class Loaded(NamedTuple):
    """The rows of a batch's ranges, one range after the other."""

    sample: Sample
    ticks: Rows
    ends: Rows
    bounds: list[int]  # of the ranges
    disputed: pl.DataFrame  # the GROUP and TIME where partitions disagree
    cutter: Cutter
    clock: Clock

    def gaps(self, settings: SeriesSettings, rows: slice) -> list[int]:
        """Which of these rows follow a long silence."""
        if (longest := settings.windows.max_gap) is None:
            return []
        silences = self.clock.numbers(self.ticks[rows][1:]) - self.clock.numbers(self.ends[rows][:-1])
        return (np.flatnonzero(silences > self.clock.length(longest, "--max-gap")) + 1).tolist()


def sized(ranges: pl.DataFrame, extents: pl.DataFrame) -> pl.DataFrame:
    """The ranges with the `rows` and `cells` that they read."""
    sizes = overlapping(ranges, extents).group_by(GROUP).agg(rows=pl.sum("n_rows"), cells=cells().sum())
    ranges = ranges.drop("rows", "cells", strict=False).with_row_index(GROUP)
    ranges = ranges.join(sizes, on=GROUP, how="left", maintain_order="left")
    return ranges.drop(GROUP).with_columns(pl.col("rows", "cells").fill_null(0))


def most_cells(ranges: pl.DataFrame, count: int) -> float:
    """In one of about so many batches of these sized ranges."""
    return min(max(int(ranges["cells"].sum()) / count, _SMALLEST_BATCH), limits.BATCH_CELLS)


def shared_out(
    plan: Plan, ranges: pl.DataFrame, limit: float, memos: pl.DataFrame | None = None
) -> list[Batch]:
    """Sized ranges in batches, each with the extents and the tiles' memos that it may need."""
    batches = batched(ranges, pl.col("cells"), limit)
    numbered = pl.concat(batch.with_columns(batch=number) for number, batch in enumerate(batches))

    def shares(frame: pl.DataFrame | None) -> list[pl.DataFrame]:
        if frame is None:
            return [pl.DataFrame()] * len(batches)
        found = overlapping(numbered, frame)
        found = found.select(*frame.columns, batch=numbered["batch"].gather(found[GROUP]))
        found = found.unique(pl.exclude("guard"))
        parts = found.partition_by("batch", as_dict=True, include_key=False)
        return [parts.get((number,), frame.clear()) for number in range(len(batches))]

    order = plan.index.partition_order()
    return [
        Batch(batch, extents, order, known)
        for batch, extents, known in zip(batches, shares(plan.index.extents), shares(memos), strict=True)
    ]


def load(feed: Feed, batch: Batch) -> Loaded:
    rows, target = feed.files.read_ranges(batch.ranges, batch.extents), feed.layout.options.target
    rows, disputed = merge_duplicates(rows, batch.partition_order, feed.configuration.feed.duplicates)
    ticks, groups = rows[TIME].to_numpy(), rows[GROUP].to_numpy()
    bounds = groups.searchsorted(np.arange(len(batch.ranges) + 1, dtype=groups.dtype)).tolist()
    ends = rows[END].fill_null(rows[TIME]).to_numpy() if END in rows else ticks
    columns = (
        [VALUE] if VALUE in rows else feed.layout.value_columns({*rows.columns} - {GROUP, PARTITION, LINE})
    )
    sample = to_sample(rows, columns, feed.layout)
    cutter = Cutter(sample, ticks, ends, [*columns, target] if target else columns)
    return Loaded(sample, ticks, ends, bounds, disputed, cutter, feed.clock)
