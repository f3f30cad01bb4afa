"""Compare two readings of the same rows. A moment is the rows of one series at one time."""

import zlib

import polars as pl

from cpstream.io.ingest import SERIES, TIME
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.rows import LINE, PARTITION

MOMENT = ("series", "tick")
HASHED = frames.schema(series=str, tick=int, partition=int, hash=pl.UInt64)


def hashed(rows: pl.DataFrame) -> pl.DataFrame:
    """Each row's moment, and a hash of its values, to which a column that it lacks is one of nulls."""
    total = rows[TIME].hash().to_numpy(writable=True)
    for cells in (cells for cells in rows if cells.name not in (SERIES, TIME, PARTITION, LINE)):
        total += cells.hash(zlib.crc32(cells.name.encode())).to_numpy() * cells.is_not_null().to_numpy()
    return pl.DataFrame(
        [
            rows[SERIES].alias("series"),
            rows[TIME].alias("tick"),
            rows[PARTITION].alias("partition"),
            pl.Series("hash", total).hash(),
        ]
    ).cast(HASHED)


def as_ranges(moments: pl.DataFrame, chosen: pl.Expr) -> pl.DataFrame:
    """The fewest ranges that hold the chosen moments and none of the others."""
    marked = (
        moments.sort(MOMENT)
        .with_columns(chosen=chosen)
        .with_columns(run=pl.struct("series", "chosen").rle_id())
    )
    runs = marked.filter("chosen").group_by("run", maintain_order=True)
    return runs.agg(pl.first("series"), first=pl.first("tick"), last=pl.last("tick")).drop("run")


def of_series(table: pl.DataFrame, column: str, names: str = "series") -> pl.Expr:
    """A tick that some series have."""
    return pl.col(names).replace_strict(table["series"], table[column], default=None, return_dtype=pl.Int64)
