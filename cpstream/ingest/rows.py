"""A partition's cells as the rows of its series."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from cpstream.errors import InputError
from cpstream.ingest.layout import SERIES, TIME, WEIGHT, Layout
from cpstream.ingest.partitions import Partition
from cpstream.sample import Sample


def cells(partition: Partition) -> pl.DataFrame:
    source = partition.fetch() if partition.fetch else partition.location
    try:
        if partition.suffix == ".parquet":
            frame = pl.read_parquet(source, glob=False, hive_partitioning=False)
        else:
            frame = pl.read_csv(source, glob=False, try_parse_dates=True)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{partition.location}: {error}") from None
    return frame.with_columns(**{k: pl.lit(v) for k, v in partition.hive_keys.items() if k not in frame})


def read(partition: Partition, layout: Layout, warn: Callable[[str], None]) -> Iterator[pl.DataFrame]:
    """Yield a partition's rows in file order, in batches of bounded size; none if it has only a header.

    A batch has SERIES and the layout's keys as text, TIME unless rows are in file order, END and WEIGHT
    where a track has them, and its value columns and the target as Float64, with null for all that is
    missing. Batches may differ in their value columns: with `each`, a batch has one.

    InputError names the file, and can come after some batches, which must then be dropped. An OSError is
    left as it is, since it may pass.
    """
    frame, options = cells(partition), layout.options
    parts = [pl.lit(partition.stem)] * options.per_file + [pl.col(key) for key in layout.keys]
    frame = frame.with_columns(pl.col(layout.keys).cast(pl.String))
    head = [(pl.concat_str(parts, separator="/") if parts else pl.lit("all")).alias(SERIES), *layout.keys]
    if layout.time_type:
        head.append(pl.col(layout.time[0]).cast(layout.time_type).alias(TIME))
    skip = {*layout.keys, *layout.time, *layout.ignored}
    values = [name for name in frame.columns if name not in skip and frame[name].dtype.is_numeric()]
    for group in [[name] for name in values] if options.each else [values]:
        rows = frame.select(*head, pl.col(group).cast(pl.Float64).fill_nan(None))
        if options.each:
            rows = rows.with_columns(
                (pl.col(SERIES) + "/" + group[0] if parts else pl.lit(group[0])).alias(SERIES)
            )
        yield rows


def to_sample(rows: pl.DataFrame, columns: Sequence[str], target: str | None = None) -> Sample:
    """Consecutive rows of one series, sorted by time, for the engine. A column they lack is missing."""

    def floats(name: str) -> np.ndarray:
        return rows[name].to_numpy(writable=True) if name in rows else np.full(len(rows), np.nan)

    X = np.empty((len(rows), len(columns)), order="F")
    for index, name in enumerate(columns):
        X[:, index] = rows[name].to_numpy() if name in rows else np.nan
    can_break = None
    if TIME in rows and len(rows):
        times = rows[TIME].to_physical().to_numpy()
        later = np.concatenate([[True], times[1:] != times[:-1]])
        can_break = None if later.all() else later
    weighted = WEIGHT in rows and rows[WEIGHT].null_count() < len(rows)
    weights = np.nan_to_num(floats(WEIGHT), nan=1.0) if weighted else None
    return Sample(X, floats(target) if target else None, weights, can_break)
