"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from typing import Literal

import fastexcel
import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.messages import Warn, first_line
from cpstream.io.ingest.notation.spelling import kind_of_cell

_TYPES: tuple[Literal["string", "float"], ...] = ("string", "float")
_SPAN, _CLEAR = "cells in a sheet of {:,} rows and {:,} columns", "Clear the far cells, or save it as CSV."
_LEAST_ROWS = 6  # of a table; a sheet with fewer holds notes, if another has more


def sheet_as_text(content: bytes, sheet: str | None, warn: Warn) -> bytes:
    """The sheet that is named, or else the one that holds a table, with tabs between its cells."""
    try:
        _check_size(content)
        book = fastexcel.read_excel(content)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(unknown("sheet", sheet, book.sheet_names))
        tables = {name: _table(book, name) for name in ([sheet] if sheet else book.sheet_names)}
    except InputError:
        raise
    except Exception as error:  # damage shows in many ways, and the content is already in memory
        raise InputError(f"it cannot be read as a workbook: {first_line(error)}") from None
    sizes = {name: len(table) for name, table in tables.items() if _has_numbers(table)}
    full = [name for name, size in sizes.items() if size >= max(_LEAST_ROWS, max(sizes.values()) / 10)]
    if full[1:]:
        raise InputError(f"several sheets hold a table: {', '.join(full)}. Choose one with --sheet.")
    if not (chosen := max(tables, key=lambda name: (name in sizes, len(tables[name])), default=None)):
        raise InputError("the workbook is empty.")
    if len(sizes) > 1:
        warn(f"of its sheets with numbers, the longest is read: {chosen}. Choose another with --sheet.")
    return tables[chosen].write_csv(separator="\t", include_header=False).encode()


def _table(book: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
    """As text alone, a number would be rounded to nine decimals."""
    text, floats = (book.load_sheet(sheet, header_row=None, dtypes=of).to_polars() for of in _TYPES)
    return pl.DataFrame([_merged(*both).alias(both[0].name) for both in zip(text, floats, strict=True)])


def _merged(cells: pl.Series, numbers: pl.Series) -> pl.Series:
    inexact = cells.str.contains(r"^(-?0|-?[0-9]+\.[0-9]{6,})$").fill_null(False) & (numbers != 0)
    exact = numbers.cast(pl.String).zip_with(inexact.fill_null(False), cells)
    # A cell that holds only a clock time is dated to the day before Excel's first.
    return exact.str.replace(r"^(1899-12-3[01]|1904-01-01) ", "").str.replace_all(r"[\t\r\n]", " ")


def _has_numbers(table: pl.DataFrame) -> bool:
    return any(
        kind_of_cell(cell or "") == "number" for row in table[:: len(table) // 50 + 1].rows() for cell in row
    )


def _check_size(content: bytes) -> None:
    """A sheet is loaded as a full grid, so one far cell would cost as much as all those before it."""
    if not content.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    limits.check_unpacked(sum(part.file_size for part in archive.infolist()), len(content), limits.MAX_WHOLE)
    if "content.xml" in archive.namelist():
        _check_repeats(archive.read("content.xml"))
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            xml = archive.read(name)
            rows = max(map(int, re.findall(rb'<row r="(\d{1,9})"[^>]*(?<!/)>', xml)), default=0)
            letters = set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>]*(?<!/)>', xml))
            columns = max((sum((c - 64) * 26**i for i, c in enumerate(w[::-1])) for w in letters), default=26)
            limits.check(rows * columns, limits.MAX_SHEET_CELLS, _SPAN.format(rows, columns), _CLEAR)


def _check_repeats(xml: bytes) -> None:
    """OpenDocument may say in a few bytes that a row or a cell comes a million times."""
    rows = column = height = width = 0
    most = min(max(limits.MAX_REPEATED_CELLS, len(xml)), limits.MAX_SHEET_CELLS)
    for tag in re.finditer(rb"<table:(?:covered-)?table(-row|-cell)?[ >/][^<]*", xml):
        repeats = int(found[1]) if (found := re.search(rb'-repeated="(\d{1,12})"', tag[0])) else 1
        if tag[1] == b"-cell":
            column += repeats
            if b"value-type" in tag[0]:
                height, width = rows, max(width, column)
        else:
            rows, column = rows + repeats if tag[1] else 0, 0
        if height * width > most:
            limits.check(height * width, most, _SPAN.format(height, width), _CLEAR)
