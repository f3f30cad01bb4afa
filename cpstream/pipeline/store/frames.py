"""The frames of the state, each in a Parquet file that never changes."""

import io
import uuid
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import polars as pl

from cpstream.io.storage.folder import Folder

FORMAT = 3  # of the state and the tables. A later format must still open this one.
DATA = "_state/data"
TABLES = ("segments", "breaks", "segment_stats", "episodes")
ALL_TABLES = (*TABLES, "calls", "samples", "changes", "alerts", "incidents")


def schema(**columns: Any) -> pl.Schema:
    return pl.Schema(columns)


# Times are ticks throughout, and `first` and `last` are both included.
PARTITIONS = schema(
    partition=int,  # the number that its rows carry
    location=str,
    version=str,  # of the file as it was last tried
    digest=str,  # of its content then, since a file that is only touched gets a new version too
    first=int,
    last=int,
    irreplaceable=bool,  # some of its rows are no longer in the file
    forgotten=bool,
    problem=str,  # why the last try failed
    may_pass=bool,  # the problem lay with the disk or the network, not with the file
    n_too_old=int,  # rows that came for a time that is no longer retained
    spared=int,  # it came after so many entries of FORGOTTEN, which therefore do not hold for it
)
SERIES = schema(
    series=str,
    bucket=int,  # the series of a bucket share one file per table
    keys=pl.List(pl.String),
    variable=str,  # with `each`, the name of its one value column
    genome=str,  # of a track: the noise of its whole sample, as JSON
    closed=bool,  # nothing in it is provisional
    n_rows=int,
    n_breaks=int,
    n_alarms=int,  # breaks that are not routine
    last_alarm=str,  # its summary
    last_alarm_at=int,
    newest=int,
    final_before=int,  # the start of its last tile, if it has several
    horizon=int,  # rows before it can no longer be added or withdrawn
    kept_from=int,  # its rows before this may no longer be stored
    problem=str,  # why it could not be segmented
)
EXTENTS = schema(  # consecutive rows of one file, of one series, in time order
    series=str,
    file=str,
    offset=int,
    n_rows=int,
    first=int,
    last=int,
    least_partition=int,
    greatest_partition=int,
    n_columns=int,
    file_rows=int,
)
RANGES = schema(series=str, first=int, last=int)
EXPIRED = schema(partition=int, series=str, last=int)  # a table has dropped the series' rows up to there
FORGOTTEN = schema(series=str, last=int)  # rows up to there stay out when their partition is read again
AHEAD = schema(**EXTENTS, keys=SERIES["keys"], variable=str)  # of rows far ahead of the feed


def empty(columns: pl.Schema) -> pl.DataFrame:
    return _empty(tuple(columns.items())).clone()


@lru_cache(maxsize=256)
def _empty(columns: tuple[tuple[str, pl.DataType], ...]) -> pl.DataFrame:
    """A run needs dozens, and each takes a millisecond to make."""
    return pl.DataFrame(schema=dict(columns))


def stacked(frames: Iterable[pl.DataFrame], columns: pl.Schema) -> pl.DataFrame:
    """The frames as one. A column that a frame lacks is null there."""
    frames = list(frames) or [empty(columns)]
    if all(frame.schema == columns for frame in frames):  # which spares three queries
        return pl.concat(frames, rechunk=True)
    return pl.concat([empty(columns), *frames], how="diagonal_relaxed", rechunk=True).cast(columns)


def among(names: pl.Series) -> pl.Expr:
    return pl.col("series").is_in(names.implode())


def new_file(kind: str) -> str:
    return f"{DATA}/{kind}-{uuid.uuid4().hex[:20]}.parquet"


def save(folder: Folder, kind: str, frame: pl.DataFrame) -> str:
    name, content = new_file(kind), io.BytesIO()
    frame.write_parquet(content, compression_level=1, metadata={"cpstream.format": str(FORMAT)})
    folder.write(name, content.getvalue())
    return name


def load(folder: Folder, name: str) -> pl.DataFrame:
    return pl.read_parquet(folder.read(name))
