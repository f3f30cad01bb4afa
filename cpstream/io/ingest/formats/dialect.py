"""How a text file is laid out: its separator, its header, and the columns that hold plain numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from typing import Any

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.formats.header import HEAD_ROWS, Header, Row, find_header, is_note, spread
from cpstream.io.ingest.layout import EDITION
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.notation.spelling import NO_VALUE, PLAIN, kind_of_cell, marks_of_cell

SEPARATORS = "\t;|,"
SPACES = " "  # as a separator, any run of them
ONE_COLUMN = "\x1f"  # a separator that no file has
_HEAD_BYTES = 64 * 1024


@dataclass(frozen=True)
class Dialect:
    separator: str
    columns: list[str]  # a name for each field of a row
    named: int  # the fields beyond these lie past the header's end, and must be empty
    skipped: int  # the lines above the data
    plain: frozenset[str]  # columns that polars can parse as they are
    above: frozenset[tuple[str, ...]] = frozenset()  # the cells of each row above the data
    header: tuple[str, ...] = ()  # the row of names, as it is written
    labels: tuple[str, ...] = ()  # the words that start the rows above it
    is_padded: bool = False  # spaces around cells are the file's habit
    filled: int = 0  # the fields up to the last that rows fill: a header may end in a separator


def sniff(block: bytes, options: ReadOptions, warn: Warn, edition: int = EDITION) -> Dialect:
    """The dialect that a file's first lines show."""
    lines = _first_lines(block)
    separator = options.separator or _declared_separator(lines[0]) or _likeliest_separator(lines)
    limits.check_columns(max(line.count(separator) for line in lines) + 1 if separator != SPACES else 0)
    rows, line_numbers = _numbered_rows(lines, separator)
    header = find_header(rows, edition)
    rows = rows[: header.stop]
    if not header.width:
        raise InputError("the file is empty.")
    if separator == SPACES and len(header.names) > header.width:
        header = _with_spaced_names(header, lines[: line_numbers[header.first_row]])
    sample = spread(rows[header.first_row :])
    written = _completed(header, sample, separator, options, warn)
    columns = names.tidy([*written, *[""] * (header.width - len(written))])
    limits.check_columns(len(columns))
    if not header.names and not all(is_note(row) for row in rows[: header.first_row] if any(row)):
        warn(
            f"no header was found, and the {line_numbers[header.first_row]} lines above the data are skipped."
        )
    if header.doubts:
        warn(f"{header.doubts} rows above the header look like its data, and are skipped as notes.")
    plain = _plain_columns(columns, [*rows[header.first_row :][:2], *sample], separator, options)
    above = frozenset(tuple(filter(None, row)) for row in rows[: header.first_row])
    top, cells = header.names_row, Counter(cell for row in sample for cell in set(row))
    firsts = (next(filter(None, row), "") for row in rows[: top or 0])
    labels = tuple(cell for cell in firsts if kind_of_cell(cell) == "text" and 4 * cells[cell] <= len(sample))
    line = lines[min(line_numbers[header.first_row], len(lines) - 1)]
    is_padded = 2 * len(re.findall(f" ?{re.escape(separator)} | {re.escape(separator)}", line)) > line.count(
        separator
    )
    filled = max((place for row in sample for place, cell in enumerate(row, 1) if cell), default=0)
    return Dialect(
        separator, columns, len(written), line_numbers[header.first_row], plain, above,
        () if top is None else tuple(rows[top]), labels, is_padded, filled,
    )  # fmt: skip


def row_of(line: str, separator: str) -> tuple[str, ...]:
    return tuple(cell.strip() for row in _until_broken(split([line], separator)) for cell in row)


def split(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    """A CSV reader that takes spaces around quoted fields."""
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    else:
        padded = re.compile(rf'" +(?={re.escape(separator)}|$)')
        lines = (padded.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def wrong_width(where: str, fields: int, named: int, separator: str) -> InputError:
    remedies = {
        ",": "If commas are also its decimal marks, export it with semicolons or with decimal points.",
        SPACES: "Spaces do not show which cell is which: export it with tabs or commas.",
    }
    remedy = remedies.get(
        separator, f"Quote the cells that hold {separator!r}, or give the right --separator."
    )
    return InputError(f"{where} {fields} fields, but the table has {named} columns. {remedy}")


def _first_lines(block: bytes) -> list[str]:
    head = block[:_HEAD_BYTES] if block.count(b"\n", 0, _HEAD_BYTES) > 100 else block
    lines = head.split(b"\n", HEAD_ROWS)
    whole = lines[:-1] if len(head) < len(block) or len(lines) > HEAD_ROWS else lines
    return [line.decode(errors="replace") + "\n" for line in whole]


def _numbered_rows(lines: Sequence[str], separator: str) -> tuple[list[Row], list[int]]:
    """The rows, and the number of lines before each and before the end."""
    rows: list[Row] = []
    line_numbers, reader = [0], split(lines, separator)
    for row in _until_broken(reader):
        rows.append([cell.strip() for cell in row])
        line_numbers.append(reader.line_num)
    return rows, line_numbers


def _until_broken(reader: Iterator[list[str]]) -> Iterator[list[str]]:
    """A fault is reported once the whole file is read."""
    try:
        yield from reader
    except csv.Error:
        return


def _declared_separator(line: str) -> str | None:
    return declared[1] if (declared := re.fullmatch(r'"?sep=([\t -!#-~])"?\s*', line, re.I)) else None


def _likeliest_separator(lines: Sequence[str]) -> str:
    """The one that leaves the least text outside numbers and times: a wrong one cuts through them."""
    sample = [line for (line,) in spread([[line.strip("\n ")] for line in lines], 8)]
    if not sample:
        return ONE_COLUMN

    def leftover(separator: str) -> int:
        rows = [row[:200] for line in sample for row in _until_broken(split([line[:2000]], separator))]
        cells = (cell.strip() for row in rows for cell in row)
        return sum(len(cell.replace(" ", "")) for cell in cells if kind_of_cell(cell) == "text")

    present = [mark for mark in SEPARATORS if 2 * sum(mark in line for line in sample) >= len(sample)]
    if present == [","] and not leftover(ONE_COLUMN):  # under a single name, 12,5 is one number
        above = list(takewhile(lambda line: kind_of_cell(line) != "number", map(str.strip, lines)))
        if any(above) and not any("," in line for line in above):
            return ONE_COLUMN
    best = min(present, key=leftover) if present[1:] else [*present, ONE_COLUMN][0]
    widths = Counter(len(line.split()) for line in sample)
    if best in (",", ONE_COLUMN) and len(widths) <= 2 and 1 not in widths and (left := leftover(best)):
        return SPACES if leftover(SPACES) < (left / 2 if present else left) else best
    return best


def _with_spaced_names(header: Header, lines: Sequence[str]) -> Header:
    """Between aligned columns, a single space is part of a name. Names that cannot be parted are dropped."""
    for line in (line.strip("# \t\n") for line in lines):
        for written in (line.split(), re.split(r"\s{2,}|\t", line)):
            if len(written) == header.width and line.split()[-1:] == header.names[-1:]:
                return replace(header, names=written)
    return replace(header, names=[])


def _completed(
    header: Header, sample: Sequence[Row], separator: str, options: ReadOptions, warn: Warn
) -> list[str]:
    """A name for each column that has content."""
    written, width = header.names, header.width
    if not (full := [row for row in sample if len(row) == width]) or len(written) >= width:
        return written or names.numbered(width)
    columns = list(zip(*full, strict=True))
    may_be_split = separator == "," and options.decimal != "." and _may_be_halves(columns)
    # Either each row ends in a separator, or split numbers have pushed empty cells past the header.
    ends_empty = not any(map(any, columns[len(written) :]))
    if not written or (ends_empty and (not may_be_split or any(columns[len(written) - 1]))):
        if may_be_split:
            warn("are its commas also decimal marks? They are read as separators; --decimal . confirms that.")
        return written or names.numbered(width)
    if len(written) == width - 1 and separator != ",":
        if separator == SPACES and [kind_of_cell(cell) for cell in full[0][:2]] == ["stamp", "clock"]:
            return [written[0], "clock", *written[1:]]
        if all(map(str.isdigit, columns[0])) and len(set(columns[0])) == len(full):
            return ["", *written]  # R writes no name above its row numbers
    raise wrong_width("its rows have", width, len(written), separator)


def _may_be_halves(columns: Sequence[Row]) -> bool:
    """Whether two columns could be the whole and the fractional parts of one."""
    whole = [all(re.fullmatch(r"-?\d+", cell) for cell in cells) for cells in columns]
    has_point = any(marks_of_cell(cell) == "." for cells in columns for cell in cells)
    return any(map(all, pairwise(whole))) and not has_point


def _plain_columns(
    columns: Sequence[str], rows: Sequence[Row], separator: str, options: ReadOptions
) -> frozenset[str]:
    """No column is plain while 1.234 might be a thousand, or 007 a key."""
    cells = {cell.lstrip("+-") for row in rows for cell in row[:200]}
    if options.decimal == "," or any("," in cell and kind_of_cell(cell) == "number" for cell in cells):
        return frozenset()
    if separator != "," and not options.decimal and not any(marks_of_cell(cell) == "." for cell in cells):
        return frozenset()
    is_plain = re.compile(rf"(?!0[0-9]){PLAIN}").fullmatch
    return frozenset(
        name
        for place, name in enumerate(columns)
        if (known := [row[place] for row in rows if place < len(row) and row[place].lower() not in NO_VALUE])
        and all(map(is_plain, known))
    )
