"""CSV and its kin. Polars parses each block; one that it refuses gets a second and a third, slower try."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from cpstream.core.errors import InputError
from cpstream.ingest.formats.dialect import SPACES, Dialect, split, wrong_width
from cpstream.ingest.messages import Warn, listed
from cpstream.ingest.notation.spelling import kind_of_cell

_COMMENT = re.compile(rb"^(#(?![A-Z/0!?]+[,;\t|])|//|```).*\n?", re.MULTILINE)  # but #N/A is a cell


def read_delimited(
    blocks: Iterable[bytes], dialect: Dialect, as_text: set[str], warn: Warn
) -> Iterator[pl.DataFrame]:
    """The cells of each block: floats in plain columns unless they are wanted `as_text`, and else text."""
    text = dict.fromkeys(dialect.columns, pl.String)
    typed = {
        name: pl.Float64 if name in dialect.plain and name not in as_text else pl.String for name in text
    }
    line = dialect.skipped
    for index, block in enumerate(_with_closed_quotes(blocks)):
        if not index:
            block = b"".join(block.split(b"\n", dialect.skipped)[dialect.skipped :])
        if not (block := _less_unfinished_line(block, dialect, warn)).strip():
            continue
        frame = _by_polars(block, dialect, typed) if typed != text else None
        if frame is None:
            frame = _by_polars(block, dialect, text)
            frame = _less_headers(_by_python(block, dialect, line) if frame is None else frame, dialect)
        line += len(frame)
        for name in dialect.columns[dialect.named :]:
            if frame[name].cast(pl.String).str.strip_chars().str.len_bytes().sum():
                raise wrong_width("some rows have", frame.width, dialect.named, dialect.separator)
        yield frame.drop(dialect.columns[dialect.named :])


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
    """Files that were joined repeat their header. Any other header starts another table."""
    if frame.width == 1:
        return frame.filter(frame.to_series().ne_missing(frame.columns[0]))
    wordy = pl.int_range(len(frame), eager=True)
    for cells in reversed(frame.get_columns()[:20]):
        wordy = wordy.filter(~cells.gather(wordy).str.contains(r"^\s*[-+.(]?[0-9]").fill_null(False))
    repeats = []
    for place, row in zip(wordy, frame[wordy].iter_rows(), strict=True):
        written = tuple(text for cell in row if (text := (cell or "").strip(" \ufeff")))
        if written in dialect.above:
            repeats.append(place)
        elif (
            len(set(written)) == dialect.named
            and place + 3 < len(frame)
            and _names(row, frame.row(place + 3))
        ):
            raise InputError(
                f"a second header has other columns: {listed(written, 5)}. Split the file there."
            )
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
    if block[-5:].rstrip().endswith(b"\n```"):  # copied with its code fence
        return block.rstrip().removesuffix(b"```")
    if block.endswith(b"\n"):
        return block
    cut, separator = block.rfind(b"\n") + 1, dialect.separator.encode()
    last = block[cut:]
    fields = len(last.split()) if dialect.separator == SPACES else last.count(separator) + 1
    if last.strip() and (fields < dialect.named or last.count(b'"') % 2):
        warn(f"its last line is unfinished, and is left out: {last[:60].decode(errors='replace')!r}")
        return block[:cut]
    return block
