"""Keep the stored rows true and quick to read: withdraw rows, merge small extents, free dead space."""

import numpy as np
import polars as pl

from cpstream.io.ingest import SERIES, TIME
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.rows import PARTITION, RowFiles


def holding(extents: pl.DataFrame, withdrawals: pl.DataFrame) -> pl.Series:
    """Whether each extent may hold rows of a withdrawn `partition` between its `first` and `last`."""
    numbers = withdrawals["partition"].sort()
    has_number = numbers.search_sorted(extents["least_partition"]) < numbers.search_sorted(
        extents["greatest_partition"], side="right"
    )
    first, last = withdrawals["first"].min(), withdrawals["last"].max()
    return has_number & (extents["last"] >= first) & (extents["first"] <= last)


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
    files: RowFiles, withdrawals: pl.DataFrame | None, extents: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Store some extents' rows afresh. Gives their new extents, and the ranges of the rows withdrawn.

    Rows before their extent's `horizon` cannot be withdrawn.
    """
    owners = np.repeat(np.arange(len(extents)), extents["n_rows"].to_numpy())
    rows = files.read(extents).with_columns(extents["series"].gather(owners).alias(SERIES))
    withdrawn = frames.empty(frames.RANGES)
    if withdrawals is not None:
        first, last = (
            rows[PARTITION].replace_strict(withdrawals["partition"], withdrawals[end], default=None)
            for end in ("first", "last")
        )
        is_open = (rows[TIME] >= extents["horizon"].gather(owners)).fill_null(True)
        goes = ((rows[TIME] >= first) & (rows[TIME] <= last)).fill_null(False) & is_open
        ends = {"first": pl.min(TIME), "last": pl.max(TIME)}
        withdrawn = rows.filter(goes).group_by(PARTITION, series=SERIES).agg(**ends).drop(PARTITION)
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
