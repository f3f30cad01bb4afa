"""Find the table in the first rows of a file or sheet: below titles, with or without names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cpstream.ingest.notation import names
from cpstream.ingest.notation.spelling import UNIT, Kind, kind_of_cell

Row = Sequence[str]  # its cells have no spaces around them
Kinds = dict[int, Kind]  # of the columns that hold numbers or times

HEAD_ROWS = 1000
_LOOKED_AT = 60  # columns; more would tell nothing new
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


def spread(rows: Sequence[Row], count: int = 24) -> list[Row]:
    """Some rows that are likely to be data: from all over, but for the start."""
    filled = [row for row in rows if any(row)]
    filled = [row for row in filled if not row[0].startswith("#")] or filled
    later = filled[(len(filled) + 2) // 3 :] or filled
    return later[:: -(-len(later) // count) or 1]


def find_header(rows: Sequence[Row]) -> Header:
    sample = spread(rows)
    if not sample:
        return Header([], len(rows), 0)
    width = Counter(map(len, sample)).most_common(1)[0][0]
    if not (kinds := _column_kinds(sample, width)):
        top = next(index for index, row in enumerate(rows) if any(row) and len(row) >= width)
        return Header(list(rows[top]), top + 1, width)
    first = _first_clean_row(rows, kinds, width)
    if _numbers_its_columns(rows[first], sample):
        return Header(list(rows[first]), first + 1, width)
    used = sum(any(row[place] for row in sample if place < len(row)) for place in range(width))
    candidates = [index for index in range(first) if _could_name(rows[index], kinds, used)]
    if not candidates:
        while first and len(rows[first - 1]) == width and _is_data(rows[first - 1], kinds):
            first -= 1
        return Header([], first, width)
    # Names say more than a title above them and than units below them.
    top = max(candidates, key=lambda index: _merit(rows[index], kinds, width, index))
    first = next((index for index in range(top + 1, first) if _is_data(rows[index], kinds)), first)
    written = _with_groups(list(rows[top]), rows[top - 1] if top else [])
    return Header([re.sub(r"^#\s*(?=[^\W\d])", "", written[0]), *written[1:]], first, width)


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
    return wordy and filled > 0 and 2 * filled >= used - 2 and len(row) >= min(used, 2)


def _merit(row: Row, kinds: Kinds, width: int, index: int) -> tuple[float, int]:
    cells = [cell for cell in row[:width] if cell]
    annotations = sum(bool(_ANNOTATION.fullmatch(cell)) or kind_of_cell(cell) != "text" for cell in cells)
    over_times = [row[place] for place in list(kinds)[:3] if place < len(row)]
    names_time = any(names.mentions_time(cell) or names.may_be_axis(cell) for cell in over_times)
    is_note = row[0].endswith(":") or bool(re.search(r"\d[.,]\d", row[0]))
    merit = len(cells) - annotations / 2 + names_time - is_note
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
