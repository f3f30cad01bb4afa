"""CSV and its kin. Polars parses each block; one that it refuses gets a second and a third, slower try."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.io.ingest.formats.dialect import SPACES, Dialect, split, wrong_width
from cpstream.io.ingest.formats.tables import Tables, second_header
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.notation.spelling import kind_of_cell

_COMMENT = re.compile(rb"^(#(?![A-Z/0!?]+[,;\t|])|//|```).*\n?", re.MULTILINE)  # but #N/A is a cell


def read_delimited(
    blocks: Iterable[bytes],
    dialect: Dialect,
    as_text: tuple[str, ...] | None,
    options: ReadOptions,
    warn: Warn,
) -> Iterator[pl.DataFrame]:
    """The cells of each block and table: text, but for plain columns that are not wanted `as_text`."""
    tables, line = Tables(dialect, options, warn), dialect.skipped
    may_split = bool(dialect.header[1:])
    for block in _whole(blocks, tables, may_split):
        if not block.strip():
            line += block.count(b"\n")
            continue
        frame = _quickly(block, tables.dialect, as_text)
        if frame is not None and block.endswith(b"\n") and not _may_hold_a_header(frame, tables.dialect):
            yield _named_part(frame, tables.dialect)
            line += len(frame)
            continue
        for before, part in tables.split(block) if may_split else [(0, block)]:
            own = tables.dialect
            if (part := _less_unfinished_line(part, own, warn)).strip():
                frame = frame if part == block else _quickly(part, own, as_text)
                frame = _by_python(part, own, line + before) if frame is None else frame
                yield _named_part(_less_headers(frame, own), own)
        line += block.count(b"\n")


def _whole(blocks: Iterable[bytes], tables: Tables, may_split: bool) -> Iterator[bytes]:
    """From the first row of data on, with no cut between a later header and its data."""
    skipped, rest = tables.dialect.skipped, b""
    for block in _with_closed_quotes(blocks):
        block, skipped = rest + b"".join(block.split(b"\n", skipped)[skipped:]), 0
        cut = len(block) - (tables.closing_notes(block) if may_split else 0)
        yield block[:cut]
        rest = block[cut:]
    yield rest


def _quickly(block: bytes, dialect: Dialect, as_text: tuple[str, ...] | None) -> pl.DataFrame | None:
    columns = tuple(dialect.columns)
    floats = dialect.plain - set(
        columns if as_text is None else names.match(as_text, columns, as_text).values()
    )
    text = dict.fromkeys(columns, pl.String)
    frame = _by_polars(block, dialect, text | dict.fromkeys(floats, pl.Float64)) if floats else None
    return _by_polars(block, dialect, text) if frame is None else frame


def _may_hold_a_header(frame: pl.DataFrame, dialect: Dialect) -> bool:
    first = frame.to_series()
    if first.dtype == pl.String and (first == [*dialect.header, first.name][0]).any():
        return True
    return frame.width > 1 and len(_wordy_rows(frame)) > 0


def _wordy_rows(frame: pl.DataFrame) -> pl.Series:
    """Those with some text, and no cell that starts as a number does."""
    has_numbers = any(cells.dtype == pl.Float64 and not cells.null_count() for cells in frame)
    wordy = pl.int_range(0 if has_numbers else len(frame), eager=True)
    for cells in sorted(frame.get_columns()[19::-1], key=lambda cells: cells.dtype == pl.String):
        if not len(wordy):
            return wordy
        cells = cells.gather(wordy) if len(wordy) < len(cells) else cells
        number = cells.str.contains(r"^\s*[-+.(]?[0-9]") if cells.dtype == pl.String else cells.is_not_null()
        wordy = wordy.filter(~number.fill_null(False))
    return wordy.filter(frame[wordy].select(pl.any_horizontal(pl.all().is_not_null())).to_series())


def _named_part(frame: pl.DataFrame, dialect: Dialect) -> pl.DataFrame:
    for name in dialect.columns[dialect.named :]:
        if frame[name].cast(pl.String).str.strip_chars().str.len_bytes().sum():
            raise wrong_width("some rows have", frame.width, dialect.named, dialect.separator)
    return frame.drop(dialect.columns[dialect.named :])


def _by_polars(block: bytes, dialect: Dialect, schema: dict) -> pl.DataFrame | None:
    if dialect.separator == SPACES:
        return None
    try:
        frame = pl.read_csv(
            block, has_header=False, separator=dialect.separator, schema=schema, missing_columns="insert"
        )
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
    if b'"' in block:
        # Polars takes no space before an opening quote, and lets two stray quotes swallow the lines between.
        for cells in frame.select(pl.col(pl.String)):
            if cells.str.contains(r'^ +"|\n').any():
                return None
    return frame


def _by_python(block: bytes, dialect: Dialect, lines_before: int) -> pl.DataFrame:
    width, rows = len(dialect.columns), []
    uncommented = _COMMENT.sub(b"\n", block).decode(errors="replace")
    reader = split(io.StringIO(uncommented, newline="\n"), dialect.separator, strict=True)
    line = lines_before + 1
    try:
        for row in reader:
            is_short = (
                dialect.separator == SPACES and 1 < len(row) < width and kind_of_cell(row[-1]) == "number"
            )
            if is_short or any(cell.strip() for cell in row[width:]):
                raise wrong_width(f"line {line} has", len(row), dialect.named, dialect.separator)
            if any(cell.count(dialect.separator) >= width > 1 and "\n" in cell for cell in row):
                raise csv.Error
            rows.append([cell or None for cell in row[:width]] + [None] * (width - len(row)))
            line = lines_before + reader.line_num + 1
    except csv.Error:
        raise InputError(f'line {line} has a quote (") that is not closed where its cell ends.') from None
    return pl.DataFrame(rows, dict.fromkeys(dialect.columns, pl.String), orient="row")


def _less_headers(frame: pl.DataFrame, dialect: Dialect) -> pl.DataFrame:
    """Files that were joined repeat their header. One that is still there is of another feed."""
    if frame.width == 1:
        return frame.filter(frame.to_series().cast(pl.String).ne_missing(frame.columns[0]))
    wordy, repeats = _wordy_rows(frame), []
    for place, row in zip(wordy, frame[wordy].cast(pl.String).iter_rows(), strict=True):
        written = tuple(text for cell in row if (text := (cell or "").strip(" \ufeff")))
        if written in dialect.above:
            repeats.append(place)
        elif (
            len(set(written)) == dialect.named
            and place + 3 < len(frame)
            and _names(row, frame[place + 3].cast(pl.String).row(0))
        ):
            raise second_header(written)
    return frame.filter(~pl.int_range(pl.len()).is_in(repeats)) if repeats else frame


def _names(row: Sequence[str | None], below: Sequence[str | None]) -> bool:
    """Whether a row has words above two or more numbers or times. One would be a stray."""
    kinds = ([kind_of_cell((cell or "").strip()) for cell in cells] for cells in zip(row, below, strict=True))
    return sum(upper == "text" and lower not in ("text", "empty") for upper, lower in kinds) > 1


def _with_closed_quotes(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Move a quoted cell that spans two blocks into the second."""
    rest = b""
    for block in blocks:
        block, rest = rest + block, b""
        if b'"' in block and block.count(b'"') % 2 and block.endswith(b"\n"):
            cut = len(block)
            for _ in range(100):
                cut = block.rfind(b"\n", 0, max(cut - 1, 0)) + 1
                if cut > len(block) // 2 and block.count(b'"', cut) % 2:
                    block, rest = block[:cut], block[cut:]
                    break
        yield block
    if rest:
        yield rest


def _less_unfinished_line(block: bytes, dialect: Dialect, warn: Warn) -> bytes:
    """A file that is still being written may stop in the middle of a line."""
    if re.search(rb"(^|\n)```\s?$", block[-5:]):  # copied with its code fence
        return block.rstrip().removesuffix(b"```")
    if block.endswith(b"\n"):
        return block
    cut, separator = block.rfind(b"\n") + 1, dialect.separator.encode()
    last = block[cut:]
    fields = len(last.split()) if dialect.separator == SPACES else last.count(separator) + 1
    if last.strip() and (
        fields < min(dialect.named, dialect.filled or dialect.named) or last.count(b'"') % 2
    ):
        warn(f"its last line is unfinished, and is left out: {last[:60].decode(errors='replace')!r}")
        return block[:cut]
    return block
