"""What a column is: numbers, times or text, and of numbers, whether they measure anything."""

import re
from collections import Counter

import polars as pl

from cpstream.io.ingest.notation import names
from cpstream.io.ingest.notation.spelling import Kind, kind_of_cell, unit_of_cell
from cpstream.io.ingest.notation.units import ratio

_SAMPLED = 60  # cells
_MOST_GRADES, _OPC_GOOD = 16, 192
_FRACTION = re.compile(r"-?\d+[.,]\d+")
_ADDRESS = re.compile(r"(([01]?\d?\d|2[0-4]\d|25[0-5])(\.|$)){4}")


def kind_of(cells: pl.Series) -> Kind:
    if not cells.count():
        return "empty"
    if cells.dtype.is_numeric():
        return "number"
    if cells.dtype in (pl.Datetime, pl.Date, pl.Time):
        return "clock" if cells.dtype == pl.Time else "stamp"
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return "text"
    # Distinct cells count, so a column of numbers stays one however often it says "offline".
    distinct = [cell.strip() for cell in _distinct(cells)]
    if sum(map(bool, map(_FRACTION.fullmatch, distinct))) >= max(5, len(distinct) / 5):
        return "number"
    counts = Counter(map(kind_of_cell, distinct))
    del counts["empty"]
    kind: Kind = max(counts, key=lambda kind: (counts[kind], kind != "text"), default="empty")
    words = [word for word, is_known in map(unit_of_cell, distinct) if word and not is_known]
    is_prose = 2 * len(words) > len(distinct) and not all(ratio(word, words[0]) for word in words)  # 7 High
    return "text" if is_prose or all(map(_ADDRESS.fullmatch, distinct)) else kind


def is_counter(cells: pl.Series) -> bool:
    """Whether a numeric column numbers the rows, or names their source, and so measures nothing."""
    numbers = _bare_numbers(cells)
    if not len(numbers) or (numbers != numbers.round()).any():
        return False
    if names.is_identifier(cells.name):
        return True
    steps = numbers.diff().drop_nulls()
    if names.is_counter(cells.name):
        is_monotone = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps)
        return is_monotone or numbers.n_unique() == len(numbers)
    return len(steps) >= 9 and max((steps == 1).sum(), (steps == -1).sum()) >= 0.95 * len(steps)


def is_flag(cells: pl.Series) -> bool:
    """Whether a few whole numbers grade the readings beside them."""
    numbers = _bare_numbers(cells) if names.may_grade(cells.name) else cells.clear()
    if not len(numbers) or (numbers != numbers.round()).any() or numbers.n_unique() > _MOST_GRADES:
        return False
    return names.is_flag(cells.name) or (numbers == _OPC_GOOD).any()


def units_in(cells: pl.Series) -> list[str]:
    """What follows the numbers, if nearly every cell is a number and a word."""
    found = [unit_of_cell(cell.strip())[0] for cell in _distinct(cells)] if cells.dtype == pl.String else []
    return sorted(set(found) - {""}) if 5 * sum(map(bool, found)) >= 4 * len(found) else []


def is_code(cells: pl.Series) -> bool:
    """Whether digits are labels such as 007, and not padded readings such as a bearing of 045."""
    if cells.dtype != pl.String or not cells.head(1000).str.contains(r"^\s*0[0-9]+\s*$").any():
        return False
    return names.is_key(cells.name) or cells.n_unique() <= max(2, min(20, len(cells) // 5))


def _distinct(cells: pl.Series) -> list[str]:
    known = cells.drop_nulls()
    some = known.sample(min(len(known), 5000), seed=0).cast(pl.String).unique(maintain_order=True)
    return some.head(_SAMPLED).to_list()


def _bare_numbers(cells: pl.Series) -> pl.Series:
    head = cells.head(10_000)
    head = head if head.dtype.is_numeric() else head.cast(pl.String).str.strip_chars()
    numbers = head.cast(pl.Float64, strict=False).drop_nulls()
    return numbers if len(numbers) >= 0.9 * head.count() else numbers.clear()
