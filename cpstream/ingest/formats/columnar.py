"""Parquet and Arrow, whose columns have types."""

import io
from collections.abc import Iterator

import polars as pl

from cpstream.core.errors import InputError
from cpstream.ingest.formats import limits
from cpstream.ingest.formats.content import Content
from cpstream.ingest.messages import first_line

PARQUET, ARROW, ARROW_STREAM = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"


def read_columnar(content: Content, most_rows: int | None) -> Iterator[pl.DataFrame]:
    """All rows in batches, or one batch of the first `most_rows`."""
    is_parquet = content.start.startswith(PARQUET)
    source = content.path or content.whole()
    try:
        if is_parquet:
            table = pl.scan_parquet(source, glob=False, hive_partitioning=False)
        elif content.start.startswith(ARROW):
            table = pl.scan_ipc(source, glob=False, hive_partitioning=False)
        else:
            table = pl.read_ipc_stream(io.BytesIO(source) if isinstance(source, bytes) else source).lazy()
        limits.check_columns(width := len(table.collect_schema()))
        size, start = max(1000, limits.BATCH_CELLS // max(width, 1)), 0
        while True:
            yield (batch := table.slice(start, min(size, most_rows or size)).collect())
            if most_rows or len(batch) < size:
                return
            start += size
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        if getattr(error, "errno", None):  # the disk's fault
            raise
        raise InputError(
            f"this {'Parquet' if is_parquet else 'Arrow'} file is cut off or damaged: {first_line(error)}"
        ) from None
