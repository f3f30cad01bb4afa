"""A partition of any format as frames of cells, under tidy names."""

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import influx, instruments, limits, meters, netcdf, text, tracks, wig
from cpstream.io.ingest.formats.columnar import MAGIC, read_columnar
from cpstream.io.ingest.formats.content import open_content
from cpstream.io.ingest.formats.delimited import read_delimited
from cpstream.io.ingest.formats.dialect import sniff
from cpstream.io.ingest.formats.prometheus import is_answer, read_answer
from cpstream.io.ingest.formats.records import Labelled, elements, frames, read_lines
from cpstream.io.ingest.layout import Layout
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


@dataclass(frozen=True)
class CellReader:
    partition: Partition
    layout: Layout  # only its options and its edition count
    warn: Warn
    as_text: tuple[str, ...] | None = None  # these columns are not parsed; by default, none is
    most_rows: int | None = None  # that a survey needs

    def batches(self) -> Generator[Cells, None, None]:
        for cells in (found if isinstance(found, Cells) else _typed(found) for found in self._any_format()):
            if self.layout.edition > 2:
                cells = replace(cells, frame=meters.as_long(cells.frame, self.layout.options, self.warn))
            yield cells

    def _any_format(self) -> Iterator[Cells | Labelled | pl.DataFrame]:
        options, most_rows = self.layout.options, self.most_rows
        with open_content(self.partition) as content:
            if content.start.startswith(MAGIC):
                yield from read_columnar(content, most_rows)
            elif content.start.startswith(_WORKBOOKS):
                from cpstream.io.ingest.formats.workbook import sheet_as_text

                sheet = sheet_as_text(content.whole(), options.sheet, self.warn)
                tabbed = replace(self.layout, options=replace(options, separator="\t"))
                for cells in replace(self, layout=tabbed, as_text=None)._delimited(sheet, iter([])):
                    yield replace(cells, separator=",")
            elif content.start and self.partition.suffix in _COLUMNAR_SUFFIXES:
                raise InputError(f"it does not start as a {self.partition.suffix} file does. Is it damaged?")
            elif content.start.startswith(netcdf.MAGIC):
                yield from netcdf.read_netcdf(content, most_rows)
            else:
                chunks = text.chunks(content, options.encoding, self.warn)
                start = next(chunks)
                if notes := re.match(rb"(?:\s*+(?://|```).*+\n)++(?=\s*[\[{])", start):  # above JSON
                    start = b"\n" * notes[0].count(b"\n") + start[notes.end() :]
                chunks = chain([start], chunks)
                if is_answer(start):
                    yield from islice(read_answer(start, chunks), most_rows and 1)
                elif re.match(rb"\s*\[\s*[{\[\]]", start):
                    yield from frames(islice(elements(chunks), most_rows))
                else:
                    yield from self._lines(text.blocks(chunks, content))

    def _lines(self, later: Iterator[bytes]) -> Iterator[Cells | Labelled | pl.DataFrame]:
        if not (first := next(later, b"")).strip():
            raise InputError("the file is empty.")
        first, sample = tracks.less_sam_header(first, later)
        if self.most_rows:  # one block will do, unless it has only a header
            later = islice(later, 2 * (first.count(b"\n") < 5))
        blocks = chain([first], later)
        if re.match(rb'(\s*+(//|#|```).*+\n)*+\s*\{\s*["}]', first):
            return read_lines(blocks, self.warn)
        if re.match(rb"\s*<(\?xml|!doctype|html)", first, re.IGNORECASE):
            raise InputError("it is HTML or XML, not a table. Export it as CSV.")
        if wig.is_wig(first):
            return wig.read_wig(blocks)
        if influx.is_line_protocol(first):
            return influx.read_line_protocol(blocks, self.warn)
        if self.layout.edition > 1 and instruments.is_epw(first):
            return instruments.read_epw(blocks, self.layout.options, self.warn)
        if self.layout.edition > 2 and meters.is_nem12(first):
            return meters.read_nem12(blocks)
        return self._delimited(first, later, sample)

    def _delimited(self, first: bytes, later: Iterator[bytes], sample: str | None = None) -> Iterator[Cells]:
        options, edition = self.layout.options, self.layout.edition
        if self.partition.suffix in tracks.HEADERLESS:
            dialect = tracks.dialect_of(first)
            first, later = tracks.less_notes(first), map(tracks.less_notes, later)
        else:
            dialect = sniff(first, options, self.warn, edition)
        tables = read_delimited(chain([first], later), dialect, self.as_text, options, self.warn)
        header_alone = pl.DataFrame(schema=dict.fromkeys(dialect.columns[: dialect.named], pl.String))
        for frame in chain([next(tables, header_alone)], tables):
            if sample and tracks.is_track(frame):
                frame = frame.with_columns(pl.lit(sample).alias(tracks.SAMPLE))
            cells = Cells(instruments.as_seabird(frame, first) if edition > 2 else frame)
            if edition > 1 and influx.is_flux(frame):
                cells = _typed(influx.with_series_key(frame))
            yield Cells(cells.frame, dialect.separator, True, dialect.is_padded, cells.labels)


def with_path_columns(frame: pl.DataFrame, partition: Partition, is_track: bool) -> pl.DataFrame:
    """Add what the file's path says of all its rows: hive keys, and a track's sample."""
    from_path = {name: value for name, value in partition.hive_keys.items() if name not in frame}
    if is_track:
        frame = tracks.standardised(frame, partition.stem)
        from_path.pop(tracks.SAMPLE, None)
    return frame.with_columns(pl.lit(value, pl.String).alias(name) for name, value in from_path.items())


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
