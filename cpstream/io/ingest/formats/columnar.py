"""Parquet and Arrow, whose columns have types."""

from collections.abc import Iterator
from itertools import count, islice

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.formats.content import Content
from cpstream.io.ingest.messages import first_line

MAGIC = PARQUET, ARROW, _ARROW_STREAM = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"


def read_columnar(content: Content, most_rows: int | None) -> Iterator[pl.DataFrame]:
    """All rows in batches, or one batch of the first `most_rows`."""
    is_parquet = content.start.startswith(PARQUET)
    source = content.path or content.whole()
    try:
        batches = _parquet(source, most_rows) if is_parquet else _arrow(source, content.start, most_rows)
        yield from islice(batches, most_rows and 1)
    except (InputError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # damage shows in many ways
        if getattr(error, "errno", None):  # the disk's fault
            raise
        raise InputError(
            f"this {'Parquet' if is_parquet else 'Arrow'} file is cut off or damaged: {first_line(error)}"
        ) from None


def _parquet(source: str | bytes, most_rows: int | None) -> Iterator[pl.DataFrame]:
    table = pl.scan_parquet(source, glob=False, hive_partitioning=False)
    size = _batch_rows(len(table.collect_schema()), most_rows)
    for start in count(0, size):
        yield (batch := table.slice(start, size).collect())
        if len(batch) < size:
            return


def _arrow(source: str | bytes, start: bytes, most_rows: int | None) -> Iterator[pl.DataFrame]:
    """By pyarrow, which reads a stream piece by piece, and raises an error where polars would abort."""
    import pyarrow as pa

    with pa.OSFile(source) if isinstance(source, str) else pa.BufferReader(source) as file:
        if start.startswith(ARROW):
            reader = pa.ipc.open_file(file)
            pieces = map(reader.get_batch, range(reader.num_record_batches))
        else:
            pieces = reader = pa.ipc.open_stream(file)
        size, gathered, n_rows = _batch_rows(len(reader.schema), most_rows), [], 0
        for piece in pieces:
            piece.validate(full=True)
            for offset in range(0, len(piece), size):
                gathered.append(piece.slice(offset, size))
                if (n_rows := n_rows + len(gathered[-1])) >= size:
                    yield pl.DataFrame(pa.Table.from_batches(gathered))
                    gathered, n_rows = [], 0
        yield pl.DataFrame(pa.Table.from_batches(gathered, reader.schema))


def _batch_rows(width: int, most_rows: int | None) -> int:
    limits.check_columns(width)
    size = max(1000, limits.BATCH_CELLS // max(width, 1))
    return min(size, most_rows or size)
