"""Several downloads in one text file, each below a header of its own."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import polars as pl

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.formats.dialect import SPACES, Dialect, row_of, sniff
from cpstream.io.ingest.formats.header import HEAD_ROWS, NEAR, Row, data_below, is_wordy
from cpstream.io.ingest.messages import Warn, listed


class Tables:
    """Follows a file from table to table. `dialect` is that of the current one."""

    def __init__(self, dialect: Dialect, options: ReadOptions, warn: Warn) -> None:
        self.dialect = self._first = dialect
        self._options, self._warn = replace(options, separator=dialect.separator), warn
        self._known: dict[Row, Dialect] = {dialect.header: dialect}
        self._names = {name.casefold() for name in dialect.header}
        self._changes = 0

    def split(self, block: bytes) -> Iterator[tuple[int, bytes]]:
        """The lines before each table's part of a block, and that part. Headers and notes are blanked."""
        lines = block.split(b"\n")
        heads = list(self._heads(block, lines))
        for (_, floor, _), (start, _, _) in pairwise([(0, 0, None), *heads]):
            count = self._notes_above(lines, start, floor)
            lines[start - count : start] = [b""] * count
        begun = 0
        for (start, data, rows), stop in zip(heads, [*(head[0] for head in heads[1:]), None], strict=False):
            dialect = next((self._known[row] for row in rows if row and row in self._known), None)
            if dialect is None:
                dialect = sniff(b"\n".join(lines[start:stop]), self._options, self._warn)
                self._known[dialect.header] = dialect
                self._names.update(name.casefold() for name in dialect.header)
                data = start + dialect.skipped
            lines[start:data] = [b""] * (data - start)
            if dialect is not self.dialect:
                self._changes += 1
                limits.check(self._changes, limits.MAX_TABLES, "changes of columns or more")
                yield begun, b"\n".join([*lines[begun:start], b""])
                self.dialect, begun = dialect, start
        yield begun, b"\n".join(lines[begun:])

    def closing_notes(self, block: bytes) -> int:
        """The bytes at a block's end that may lead to a header in the next."""
        lines = block[-64 * 1024 :].split(b"\n")
        count = 0 if lines[-1] else self._notes_above(lines, len(lines) - 1, 1, headers_too=True)
        notes = b"\n".join(lines[len(lines) - 1 - count :]) if count else b""
        return 0 if notes.count(b'"') % 2 else len(notes)

    def _heads(self, block: bytes, lines: Sequence[bytes]) -> Iterator[tuple[int, int, Sequence[Row]]]:
        """The line where each header starts, that of its first data, and the rows between."""
        separator, data = self.dialect.separator, 0
        gap = r"\s" if separator == SPACES else f"\\x{ord(separator):02x}"
        text = pl.Series([block.decode(errors="replace")]).str.split("\n").explode()
        has_number = text.str.contains(rf'(^|{gap})\s*"?[-+(]?\.?[0-9]')
        # Names may be numbers too, but then the first is the same as ever.
        leading = text.str.strip_chars_start('"\ufeff').str.starts_with(
            [*self._first.header, "\n"][0] or "\n"
        )
        quotes = text.str.count_matches('"', literal=True)
        in_a_cell = (quotes.cum_sum() - quotes) % 2 == 1
        for start in ((~has_number | leading) & text.str.contains(r"\p{L}") & ~in_a_cell).arg_true():
            if start < data or not (row := self._row(lines[start])) or self._is_label(row):
                continue
            if not (is_wordy(row) or (row[0] == [*self._first.header, None][0] and is_wordy(row[:1]))):
                continue
            rows = [row, *map(self._row, lines[start + 1 : start + NEAR])]
            if not is_wordy(row) and any(below[:1] == row[:1] for below in rows[1:2]):  # a column's constant
                continue
            if (depth := data_below(rows, 0)) is None:
                continue
            if self._names & {cell.casefold() for above in rows[:depth] for cell in above if cell}:
                data = start + depth
                yield start, data, rows[:depth]
            elif len(row) == len(rows[depth]) != self.dialect.named and all(row):
                raise second_header(row)

    def _notes_above(self, lines: Sequence[bytes], stop: int, floor: int, headers_too: bool = False) -> int:
        """Notes have no numbers, or a label that also stands above the first table."""
        labels, count = list(self._first.labels), 0
        while stop - count > floor and count < HEAD_ROWS:
            row = self._row(lines[stop - count - 1])
            first = next(filter(None, row), "")
            if first in labels:
                labels.remove(first)
            elif first and not (
                is_wordy(row) or re.search("^#[ a-z]|:$", first) or (headers_too and row in self._known)
            ):
                break
            count += 1
        return count

    def _is_label(self, row: Row) -> bool:
        return next(filter(None, row), "") in self._first.labels and row not in self._known

    def _row(self, line: bytes) -> tuple[str, ...]:
        return row_of(line.decode(errors="replace").lstrip("\ufeff"), self.dialect.separator)


def second_header(row: Row) -> InputError:
    return InputError(
        f"a second header has none of the first one's columns: {listed(list(filter(None, row)), 5)}. "
        "Split the file there."
    )
