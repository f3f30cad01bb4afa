"""Find the table in the first rows of a file or sheet: below titles, with or without names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import mul

from cpstream.io.ingest.notation import names
from cpstream.io.ingest.notation.spelling import UNIT, Kind, kind_of_cell

Row = Sequence[str]  # its cells have no spaces around them
Kinds = dict[int, Kind]  # of the columns that hold numbers or times

HEAD_ROWS = 1000
NEAR = 8  # rows from a header to its data, at most
_SHORT = 30  # rows of settings or sums, at most, in one table above the data
_LOOKED_AT = 60  # columns; more would tell nothing new
_DECIMAL = re.compile(r"-?[0-9]+([.,][0-9]+)?")
_ANNOTATION = re.compile(
    rf"{UNIT}|[\[(].*[\])]|-+|\S{{1,5}}/\S{{1,5}}|(?i:deg ?[cf]|volts?|amps?|units?|rn|avg|smp|tot"
    r"|[ymdhs]+([-/:. ][ymdhs]+)+"
    r"|(int|float|double|string|real)\d*)"
)


@dataclass(frozen=True)
class Header:
    names: list[str]  # as written; none if the table has no header
    first_row: int  # of the data
    width: int  # of most rows of data
    names_row: int | None = None
    stop: int | None = None  # the row at which another header follows
    doubts: int = 0  # the rows above that are skipped, though they look like the data


def spread(rows: Sequence[Row], count: int = 24) -> list[Row]:
    """Some rows that are likely to be data: from all over, but for the start."""
    filled = [row for row in rows if any(row)]
    filled = [row for row in filled if not is_note(row)] or filled
    later = filled[(len(filled) + 2) // 3 :] or filled
    return later[:: -(-len(later) // count) or 1]


def is_note(row: Row) -> bool:
    return bool(row and (re.match(r"[#*%!]|//|;\s|[^,;]* = ", row[0]) or "=" in row[1:6]))


def is_wordy(row: Row) -> bool:
    """Whether a row has words, and no number or time."""
    if any(map(_DECIMAL.fullmatch, row)):  # far quicker to tell than a time
        return False
    return not any(map(_is_typed, row)) and any(kind_of_cell(cell) == "text" for cell in row)


def data_below(rows: Sequence[Row], index: int) -> int | None:
    """If this row's words name the numbers and times of a row close below, that row."""
    row = rows[index]
    for below in range(index + 1, min(index + NEAR, len(rows))) if len(set(row) - {""}) > 1 else ():
        if typed := [place for place, cell in enumerate(rows[below]) if _is_typed(cell)]:
            filled, named = (
                sum(map(bool, rows[below])),
                sum(place < len(row) and bool(row[place]) for place in typed),
            )
            return below if named >= min(2, filled) and sum(map(bool, row)) >= filled - 1 else None
    return None


def find_header(rows: Sequence[Row], edition: int) -> Header:
    """That of the first table of readings. From edition 2 on, the notes above it may look like one."""
    rows = _less_notes(rows) if edition > 2 else rows
    heads: dict[int, int] = {}  # where the header above each first row of data starts
    for index, row in enumerate(rows):
        if is_wordy(row) and (data := data_below(rows, index)) is not None:
            heads.setdefault(data, index)
    stops = [*list(heads.values())[1:], len(rows)]
    tables = [_Table(rows, heads[data], data, stop) for data, stop in zip(heads, stops, strict=False)]
    if not tables or (len(tables) == 1 and not tables[0].start):
        return _header(rows, 0, 0)
    main = max(reversed(tables), key=len)
    own = next(table for table in tables if table is main or len(table) > _SHORT or table.goes_with(main))
    later = tables[tables.index(own) + 1 :]
    stop = next((table.start for table in later if table.names & own.names and table.head != own.head), None)
    if stop is None and own is not main:
        stop = main.start
    alike, adjoins = own.alike_above()
    if edition < 2 or adjoins or alike >= (3 if own.has_times else _SHORT):
        return replace(_header(rows[:stop], 0, 0), stop=stop)
    floor = 0
    if own is not tables[0]:  # names may still stand a little higher, above a row of serial numbers
        near = range(max(own.start - 2, 0), own.start)
        floor = max((index for index in near if not any(rows[index])), default=near.start)
    return replace(_header(rows[:stop], own.start, floor), stop=stop, doubts=alike)


def _less_notes(rows: Sequence[Row]) -> list[Row]:
    """A leading note may name the columns only if it names the time, or no other kind of note follows."""
    count = next((index for index, row in enumerate(rows) if any(row) and not is_note(row)), 0)
    kept, data, is_last = list(rows), rows[count] if rows else [], True
    time = next((place for place, cell in enumerate(data) if kind_of_cell(cell) in ("stamp", "clock")), 0)
    is_counted = count and data[0].isdigit() and sum(row[:1] == rows[count - 1][:1] for row in rows) == 1
    for index in (index for index in reversed(range(count)) if any(rows[index])):
        row = rows[index]
        # A mark is no name, unless it is the # above the rows' numbers.
        if not re.search(r"\w", row[0]) and not (row[0] == "#" and is_counted):
            row = row[1:] if is_wordy(row) else []
        # A header may be too short because commas have split the numbers, which must not pass in silence.
        is_short = is_last and (row[:1] == ["#"] or (len(row) > time + 1 and names.is_time(row[time])))
        may_name = (len(row) >= len(data) or is_short) and not any(cell.endswith((":", "=")) for cell in row)
        kept[index] = row if may_name and (is_last or names.mentions_time(row[time])) else []
        is_last &= may_name or not re.search(r"\w", "".join(rows[index]))
    return kept


class _Table:
    """Rows that have a header: one or more rows of words."""

    def __init__(self, rows: Sequence[Row], start: int, data: int, stop: int) -> None:
        self.start, self._above = start, rows[:start]
        self._rows = [row for row in rows[data:stop] if any(row)]
        self.names = {cell.casefold() for row in rows[start:data] for cell in row if cell}
        self.head = [row for row in rows[start:data] if any(row)]

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def _kinds(self) -> Kinds:
        return _column_kinds(spread(self._rows), max(map(len, self._rows)))

    @property
    def has_times(self) -> bool:
        return bool(set(self._kinds.values()) - {"number"})

    def goes_with(self, other: "_Table") -> bool:
        """Whether both are downloads of one feed: it has the other's time, or first number, and more."""
        first = min(other._kinds, key=lambda place: other._kinds[place] == "number", default=0)
        anchors = {row[first].casefold() for row in other.head if first < len(row)}
        return bool(self.names & anchors) and (len(self.names & other.names) > 1 or len(self) >= 3)

    def alike_above(self) -> tuple[int, bool]:
        """How many of the rows above could be its own, and whether the last of them does."""
        filled = Counter(place for row in spread(self._rows) for place, cell in enumerate(row) if cell)
        used = {place for place, count in filled.items() if 2 * count > max(filled.values())}

        def fits(row: Row) -> bool:
            fitting, odd = _tally(row, self._kinds)
            own = all(place in used or kind_of_cell(cell) != "text" for place, cell in enumerate(row))
            return own and not odd and 2 * fitting > len(self._kinds) and _is_data(row, self._kinds)

        alike = list(map(fits, self._above))
        return sum(alike), any(alike[-1:])


def _is_typed(cell: str) -> bool:
    return kind_of_cell(cell) not in ("text", "empty")


def _header(rows: Sequence[Row], start: int, floor: int) -> Header:
    """The data lie below `start`, and the names not above `floor`."""
    sample = spread(rows[start:])
    if not sample:
        return Header([], len(rows), 0)
    width = Counter(map(len, sample)).most_common(1)[0][0]
    if not (kinds := _column_kinds(sample, width)):
        top = next(index for index, row in enumerate(rows) if any(row) and len(row) >= width)
        return Header(list(rows[top]), top + 1, width, top)
    first = start + _first_clean_row(rows[start:], kinds, width)
    if _numbers_its_columns(rows[first], sample):
        return Header(list(rows[first]), first + 1, width, first)
    is_used = [any(row[place] for row in sample if place < len(row)) for place in range(width)]
    candidates = {i: rows[i] for i in range(floor, first) if _could_name(rows[i], kinds, sum(is_used))}
    if start:  # a table of settings may be wider than that of the readings
        candidates = {i: list(map(mul, row, is_used)) for i, row in candidates.items()}
    if not candidates:
        while first and len(rows[first - 1]) == width and _is_data(rows[first - 1], kinds):
            first -= 1
        return Header([], first, width)
    # Names say more than a title above them and than units below them.
    top = max(candidates, key=lambda index: _merit(candidates[index], kinds, width, index))
    first = next((index for index in range(top + 1, first) if _is_data(rows[index], kinds)), first)
    written = _with_groups(list(rows[top]), rows[top - 1] if top else [])
    return Header([re.sub(r"^#\s*(?=[^\W\d])", "", written[0]), *written[1:]], first, width, top)


def _column_kinds(sample: Sequence[Row], width: int) -> Kinds:
    kinds: Kinds = {}
    for place in range(width):
        counts = Counter(kind_of_cell(row[place]) for row in sample if place < len(row))
        del counts["empty"]
        if counts and (kind := max(counts, key=lambda kind: (counts[kind], kind != "text"))) != "text":
            kinds[place] = kind
        if len(kinds) == _LOOKED_AT:
            break
    return kinds


def _tally(row: Row, kinds: Kinds) -> tuple[int, int]:
    """How many cells are of their column's kind, and how many are of another."""
    found = [(kind_of_cell(row[place]), kind) for place, kind in kinds.items() if place < len(row)]
    fitting = sum(actual == kind for actual, kind in found)
    return fitting, sum(actual != "empty" for actual, _ in found) - fitting


def _first_clean_row(rows: Sequence[Row], kinds: Kinds, width: int) -> int:
    """The first row that is plainly data, and not a number in the notes above a header."""
    clean = []
    for index, row in enumerate(rows):
        fitting, odd = _tally(row, kinds)
        if fitting and not odd and len(row) > min(max(kinds), width // 2):
            clean.append(index)
            below = (_tally(row, kinds) for row in rows[index + 1 : index + 4])
            if 2 * fitting > len(kinds) or not any(odd > max(fitting, 1) for fitting, odd in below):
                return index
    return clean[0] if clean else len(rows) - 1


def _is_data(row: Row, kinds: Kinds) -> bool:
    """Whether a row is data, if flawed."""
    if times := [place for place, kind in kinds.items() if kind != "number"]:
        return times[0] < len(row) and kind_of_cell(row[times[0]]) == kinds[times[0]]
    fitting, odd = _tally(row, kinds)
    if fitting or not odd or len(row) > 1:
        return fitting >= odd and (row == [""] or not set(row) <= {"", "-"})
    return not _ANNOTATION.fullmatch(row[0])  # a lone word is a unit, or else a stray


def _could_name(row: Row, kinds: Kinds, used: int) -> bool:
    filled = sum(map(bool, row))
    # Names may be numbers, such as wavelengths, but then the first is a word.
    wordy = not _is_data(row, kinds) or (min(kinds) < len(row) and kind_of_cell(row[min(kinds)]) == "text")
    wordy &= any(kind_of_cell(cell) == "text" for cell in row)
    is_setting = len(row) < used and bool(re.search(r"^[^\t]*(: |=)|\t\d[\d.]*$", "\t".join(row)))
    return wordy and not is_setting and filled > 0 and 2 * filled >= used - 2 and len(row) >= min(used, 2)


def _merit(row: Row, kinds: Kinds, width: int, index: int) -> tuple[float, int]:
    cells = [cell for cell in row[:width] if cell]
    annotations = sum(bool(_ANNOTATION.fullmatch(cell)) or kind_of_cell(cell) != "text" for cell in cells)
    over_times = [row[place] for place in list(kinds)[:3] if place < len(row)]
    names_time = any(names.mentions_time(cell) or names.may_be_axis(cell) for cell in over_times)
    is_label = row[0].endswith(":") or bool(re.search(r"\d[.,]\d", row[0]))
    merit = len(cells) - annotations / 2 + names_time - is_label
    return merit, -index if 2 * annotations > len(cells) else index


def _numbers_its_columns(row: Row, sample: Sequence[Row]) -> bool:
    """Whether this is the header 0, 1, 2, ... that pandas gives to an array."""
    labels = list(row if any(row[:1]) else row[1:])
    fractions = any("." in cell for other in sample for cell in other)
    return len(row) > 1 and fractions and labels == [str(number) for number in range(len(labels))]


def _with_groups(written: list[str], above: Row) -> list[str]:
    """Names that repeat are told apart by the groups above them."""
    counts, group = Counter(written), ""
    for place, name in enumerate(written if len(above) == len(written) else []):
        group = above[place] or group
        if name and counts[name] > 1:
            written[place] = f"{group} {name}"
    return written
