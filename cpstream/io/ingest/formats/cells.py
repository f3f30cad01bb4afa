"""A partition of any format as frames of cells, under tidy names."""

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import polars as pl

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.io.ingest.formats import (
    days,
    epw,
    influx,
    limits,
    netcdf,
    prometheus,
    records,
    seabird,
    text,
    tracks,
    wig,
)
from cpstream.io.ingest.formats.columnar import ARROW, ARROW_STREAM, PARQUET, read_columnar
from cpstream.io.ingest.formats.content import open_content
from cpstream.io.ingest.formats.delimited import read_delimited
from cpstream.io.ingest.formats.dialect import sniff
from cpstream.io.ingest.formats.labelled import Labelled
from cpstream.io.ingest.layout import EDITION
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.partitions import Partition

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COLUMNAR_SUFFIXES = {".parquet", ".pq", ".feather", ".arrow", ".ipc"}


@dataclass(frozen=True)
class Cells:
    frame: pl.DataFrame
    separator: str | None = None  # of a text file; it hints at the decimal mark
    has_blank_rows: bool = False  # a row of nothing is no reading, as it is in a typed file
    is_padded: bool = False  # spaces around cells are the file's habit
    labels: tuple[str, ...] = ()  # where the format names its series: the columns of their key and tags


def read_cells(
    partition: Partition,
    options: ReadOptions,
    warn: Warn,
    as_text: tuple[str, ...] | None,
    most_rows: int | None,
    edition: int = EDITION,
) -> Generator[Cells, None, None]:
    """In batches. The columns `as_text`, or all for None, are not parsed. A survey needs only `most_rows`."""
    for cells in _read_any(partition, options, warn, as_text, most_rows, edition):
        long = days.as_long(cells.frame, options.values, warn) if edition > 2 else cells.frame
        yield replace(cells, frame=long)


def _read_any(
    partition: Partition,
    options: ReadOptions,
    warn: Warn,
    as_text: tuple[str, ...] | None,
    most_rows: int | None,
    edition: int,
) -> Iterator[Cells]:
    with open_content(partition) as content:
        if content.start.startswith((PARQUET, ARROW, ARROW_STREAM)):
            yield from map(_typed, read_columnar(content, most_rows))
        elif content.start.startswith(_WORKBOOKS):
            from cpstream.io.ingest.formats.workbook import read_workbook

            for frame in read_workbook(content.whole(), options.sheet, warn, edition):
                yield Cells(frame, ",", has_blank_rows=True)
        elif content.start and partition.suffix in _COLUMNAR_SUFFIXES:
            raise InputError(f"it does not start as a {partition.suffix} file does. Is it damaged?")
        elif content.start.startswith(netcdf.MAGIC):
            yield from map(_typed, netcdf.read_netcdf(content, most_rows))
        else:
            chunks = text.chunks(content, options.encoding, warn)
            start = next(chunks)
            if notes := re.match(rb"(?:\s*+(?://|```).*+\n)++(?=\s*[\[{])", start):  # above JSON
                start = b"\n" * notes[0].count(b"\n") + start[notes.end() :]
            chunks = chain([start], chunks)
            if prometheus.is_answer(start):
                yield from map(_typed, islice(prometheus.read_answer(start, chunks), most_rows and 1))
            elif re.match(rb"\s*\[\s*[{\[\]]", start):
                yield from map(_typed, records.frames(islice(records.elements(chunks), most_rows)))
            else:
                blocks = text.blocks(chunks, content)
                yield from _read_lines(blocks, partition, options, warn, as_text, bool(most_rows), edition)


def with_path_columns(frame: pl.DataFrame, partition: Partition, is_track: bool) -> pl.DataFrame:
    """Add what the file's path says of all its rows: hive keys, and a track's sample."""
    from_path = {name: value for name, value in partition.hive_keys.items() if name not in frame}
    if is_track:
        frame = tracks.standardised(frame, partition.stem)
        from_path.pop(tracks.SAMPLE, None)
    return frame.with_columns(pl.lit(value, pl.String).alias(name) for name, value in from_path.items())


def _read_lines(
    later: Iterator[bytes],
    partition: Partition,
    options: ReadOptions,
    warn: Warn,
    as_text: tuple[str, ...] | None,
    is_a_look: bool,
    edition: int,
) -> Iterator[Cells]:
    if not (first := next(later, b"")).strip():
        raise InputError("the file is empty.")
    first, sample = tracks.less_sam_header(first, later)
    if is_a_look:  # one block will do, unless it has only a header
        later = islice(later, 2 * (first.count(b"\n") < 5))
    if re.match(rb'(\s*+(//|#|```).*+\n)*+\s*\{\s*["}]', first):
        yield from map(_typed, records.read_lines(chain([first], later), warn))
        return
    if re.match(rb"\s*<(\?xml|!doctype|html)", first, re.IGNORECASE):
        raise InputError("it is HTML or XML, not a table. Export it as CSV.")
    if wig.is_wig(first):
        yield from map(Cells, wig.read_wig(chain([first], later)))
        return
    if influx.is_line_protocol(first):
        yield from map(_typed, influx.read_line_protocol(chain([first], later), warn))
        return
    if edition > 1 and epw.is_epw(first):
        frames = read_delimited(chain([first], later), epw.DIALECT, None, options, warn)
        yield from map(_typed, epw.readings(frames, warn))
        return
    if edition > 2 and days.is_nem12(first):
        yield from map(_typed, days.read_nem12(chain([first], later)))
        return
    if partition.suffix in tracks.HEADERLESS:
        first, later = tracks.less_notes(first), map(tracks.less_notes, later)
        dialect = tracks.dialect_of(first)
    else:
        dialect = sniff(first, options, warn, edition)
    frames = read_delimited(chain([first], later), dialect, as_text, options, warn)
    header_alone = pl.DataFrame(schema=dict.fromkeys(dialect.columns[: dialect.named], pl.String))
    for frame in chain([next(frames, header_alone)], frames):
        if sample and tracks.is_track(frame):
            frame = frame.with_columns(pl.lit(sample).alias(tracks.SAMPLE))
        frame = seabird.readings(frame, first) if edition > 2 and seabird.is_cnv(first) else frame
        cells = Cells(frame, dialect.separator, True, dialect.is_padded)
        if edition > 1 and influx.is_flux(frame):
            keyed = _typed(influx.with_series_key(frame))
            cells = replace(cells, frame=keyed.frame, labels=keyed.labels)
        yield cells


def _typed(frame: pl.DataFrame | Labelled) -> Cells:
    if isinstance(frame, Labelled):
        key, *tags = frame.labels
        table = _side_by_side([key, *map(_spellable, frame.readings), *tags])
        return Cells(table, labels=(table.columns[0], *table.columns[1 + frame.readings.width :]))
    if any(dtype.is_nested() for dtype in frame.dtypes):
        if not (columns := list(chain.from_iterable(map(_flat, frame)))):
            raise InputError("it holds only lists. Save it with a record per row, and a field per column.")
        frame = _side_by_side(columns)
    limits.check_columns(frame.width)
    frame.columns = names.tidy(frame.columns)
    return Cells(
        frame.with_columns(_spellable(cells) for cells in frame if cells.dtype in (pl.Date, pl.Datetime))
    )


def _side_by_side(columns: list[pl.Series]) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(names.tidy(cells.name for cells in columns), columns, strict=True)))


def _spellable(cells: pl.Series) -> pl.Series:
    """Polars panics at writing a time past the year 262,142. Moved nearer, it is still refused as too far."""
    unit = "d" if cells.dtype == pl.Date else getattr(cells.dtype, "time_unit", "")
    if cells.dtype not in (pl.Date, pl.Datetime) or unit == "ns":
        return cells
    far = 90_000 * 365 * {"d": 1, "ms": 86_400_000, "us": 86_400_000_000}[unit]
    ticks = cells.to_physical()
    is_near = all(abs(end or 0) <= far for end in (ticks.min(), ticks.max()))  # type: ignore[arg-type,operator]
    return cells if is_near else ticks.clip(-far, far).cast(cells.dtype)


def _flat(column: pl.Series) -> Iterator[pl.Series]:
    """The fields of a struct are columns. Lists are none."""
    if column.dtype == pl.Struct:
        for field in column.struct.unnest():
            yield from _flat(field.alias(f"{column.name}.{field.name}"))
    elif not column.dtype.is_nested():
        yield column
