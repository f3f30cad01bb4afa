"""Keep the stored rows true and quick to read: withdraw rows, merge small extents, free dead space."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from cpstream.io.clock import EARLIEST, LATEST
from cpstream.io.ingest import SERIES, TIME
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.moments import of_series
from cpstream.pipeline.store.rows import PARTITION, RowFiles, batched, cells


def whole(numbers: Iterable[int]) -> pl.DataFrame:
    """The withdrawal of all that some partitions hold."""
    return pl.DataFrame({"partition": numbers}, {"partition": pl.Int64}).with_columns(
        first=EARLIEST, last=LATEST
    )


def holding(extents: pl.DataFrame, withdrawals: pl.DataFrame) -> pl.Series:
    """Whether each extent may hold rows of a withdrawn `partition` between its `first` and `last`."""
    numbers = withdrawals["partition"].sort()
    has_number = numbers.search_sorted(extents["least_partition"]) < numbers.search_sorted(
        extents["greatest_partition"], side="right"
    )
    first, last = (
        min(withdrawals["first"].drop_nulls(), default=0),
        max(withdrawals["last"].drop_nulls(), default=0),
    )
    return has_number & (extents["last"] >= first) & (extents["first"] <= last)


def firsts(files: RowFiles, extents: pl.DataFrame, numbers: pl.Series) -> pl.DataFrame:
    """The `first` tick of each `series` in some partitions. Only the extents that could hold it are read."""
    left = extents.filter(holding(extents, whole(numbers))).sort("first")
    found = frames.empty(frames.RANGES).drop("last")
    while len(left):
        is_next, parts = left["series"].is_first_distinct(), [found]
        for batch in batched(left.filter(is_next), cells(), limits.BATCH_CELLS):
            rows = files.read_named(batch).filter(pl.col(PARTITION).is_in(numbers.implode()))
            parts.append(rows.group_by(series=SERIES).agg(first=pl.min(TIME)))
        found = pl.concat(parts).group_by("series").min()
        left = left.filter(~is_next, pl.col("first") < of_series(found, "first").fill_null(LATEST))
    return found


def within(ticks: pl.DataFrame, ranges: pl.DataFrame) -> pl.Series:
    """Whether each `series` from `first` to `last` reaches into one of some ranges."""
    reaches = ranges.sort("first").select(
        "series", start="first", reach=pl.col("last").cum_max().over("series")
    )
    found = (
        ticks.with_row_index()
        .sort("last")
        .join_asof(reaches, left_on="last", right_on="start", by="series", check_sortedness=False)
        .sort("index")
    )
    return (found["reach"] >= found["first"]).fill_null(False)


def scattered(extents: pl.DataFrame, least_live: float) -> pl.Series:
    """Whether each extent is one of many small ones, or in a file of which too small a share is live.

    Only extents of like size are merged, so a row is rewritten a few times at most.
    """
    share = pl.col("n_rows").sum().over("series", "file")
    sized = extents.with_columns(share=share, tier=share.log(limits.MERGED_FILES).floor())
    is_many = pl.col("file").n_unique().over("series", "tier") >= limits.MERGED_FILES
    merged = sized.with_columns(merged=is_many & (pl.col("share") < limits.EXTENT_ROWS // 4))
    live = pl.col("n_rows").filter(~pl.col("merged")).sum().over("file")
    return merged.select(pl.col("merged") | (live < least_live * pl.col("file_rows"))).to_series()


def rewrite(
    files: RowFiles, withdrawals: pl.DataFrame | None, only: pl.DataFrame | None, extents: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Store some extents' rows afresh. Gives their new extents, and the ranges of the rows withdrawn.

    `only` narrows the withdrawals to ranges of series. Rows before their extent's `horizon` always stay.
    """
    owners = np.repeat(np.arange(len(extents)), extents["n_rows"].to_numpy())
    rows = files.read_named(extents)
    withdrawn = frames.empty(frames.RANGES)
    if withdrawals is not None:
        first, last = (
            rows[PARTITION].replace_strict(withdrawals["partition"], withdrawals[end], default=None)
            for end in ("first", "last")
        )
        is_open = (rows[TIME] >= extents["horizon"].gather(owners)).fill_null(True)
        goes = ((rows[TIME] >= first) & (rows[TIME] <= last)).fill_null(False) & is_open
        if only is not None:
            goes &= within(rows.select(series=SERIES, first=TIME, last=TIME), only)
        gone = rows.select(TIME, PARTITION, series=SERIES, owner=owners).filter(goes)
        ends = gone.group_by(PARTITION, "owner").agg(
            pl.first("series"), first=pl.min(TIME), last=pl.max(TIME)
        )
        withdrawn = ends.select(*frames.RANGES)
        rows = rows.filter(~goes)
    return files.write(rows), withdrawn


def renumbered(extents: pl.DataFrame, partition_order: pl.Series) -> pl.DataFrame:
    """Where a feed has no times, a row's number stands for its time, and partitions decide the order."""
    rank = pl.col("least_partition").replace_strict(
        partition_order, pl.int_range(len(partition_order), eager=True)
    )
    stop = pl.col("n_rows").cum_sum().over("series")
    return extents.sort("series", rank, "first").with_columns(first=stop - pl.col("n_rows"), last=stop - 1)


def retained(extents: pl.DataFrame, series: pl.DataFrame) -> pl.DataFrame:
    """The extents, less those that end before their series' `kept_from`."""
    kept_from = extents["series"].replace_strict(series["series"], series["kept_from"], default=None)
    return extents.filter((extents["last"] >= kept_from).fill_null(True))
