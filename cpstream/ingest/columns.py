"""What a column is: numbers, times or text; a counter; or a key that tells series apart."""

from collections import Counter
from collections.abc import Iterable, Iterator
from shlex import quote

import polars as pl

from cpstream.ingest import names
from cpstream.ingest.spelling import Kind, kind_of_cell

_SAMPLED = 60  # cells


def kind_of(cells: pl.Series) -> Kind:
    if not cells.count():
        return "empty"
    if cells.dtype.is_numeric():
        return "number"
    if cells.dtype in (pl.Datetime, pl.Date, pl.Time):
        return "clock" if cells.dtype == pl.Time else "stamp"
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return "text"
    distinct = _distinct(cells)
    counts = Counter(kind_of_cell(cell.strip()) for cell in distinct)
    del counts["empty"]
    # Distinct cells count, so a column of numbers stays one however often it says "offline".
    return max(counts, key=lambda kind: (counts[kind], kind != "text"), default="empty")


def is_counter(cells: pl.Series) -> bool:
    """Whether a numeric column numbers the rows, or names their source, and so measures nothing."""
    numbers = _bare_numbers(cells)
    if not len(numbers) or (numbers != numbers.round()).any():
        return False
    steps = numbers.diff().drop_nulls()
    if names.is_identifier(cells.name):
        return True
    if names.is_counter(cells.name):
        return 2 * max((steps >= 0).sum(), (steps <= 0).sum()) > 1.8 * len(steps) or bool(
            numbers.is_unique().all()
        )
    return len(steps) >= 9 and max((steps == 1).sum(), (steps == -1).sum()) >= 0.95 * len(steps)


def is_code(cells: pl.Series) -> bool:
    """Whether digits are labels such as 007, and not padded readings such as a bearing of 045."""
    if cells.dtype != pl.String or not cells.head(1000).str.contains(r"^\s*0[0-9]+\s*$").any():
        return False
    return names.is_key(cells.name) or cells.n_unique() <= max(2, min(20, len(cells) // 5))


def likely_keys(labels: Iterable[pl.Series], series: pl.Series, times: pl.Series | None) -> Iterator[str]:
    """Those of the unused columns that seem to hold several series, which are now read as one."""
    labels = [
        cells
        for cells in labels
        if cells.dtype == pl.String or cells.dtype.is_integer() or names.is_key(cells.name)
    ]
    if not (labels := [cells for cells in labels if 1 < cells.n_unique() <= len(cells) / 2]):
        return
    rows = pl.DataFrame({"series": series, "time": times})
    moments = len(rows) if times is None else rows.n_unique()
    for cells in labels:
        separates = moments < 0.9 * len(rows) and rows.with_columns(label=cells).n_unique() >= 1.1 * moments
        if separates or (
            names.is_key(cells.name)
            and rows.select("series").with_columns(label=cells).n_unique() > series.n_unique()
        ):
            yield cells.name


def key_warning(name: str) -> str:
    return f"{name!r} looks like a key, but its series are read as one. If it is, give --series {quote(name)}"


def _distinct(cells: pl.Series) -> list[str]:
    known = cells.drop_nulls()
    some = known.gather_every(len(known) // 5000 + 1).cast(pl.String).unique(maintain_order=True)
    return some.gather_every(len(some) // _SAMPLED + 1).to_list()


def _bare_numbers(cells: pl.Series) -> pl.Series:
    head = cells.head(10_000)
    head = head if head.dtype.is_numeric() else head.cast(pl.String).str.strip_chars()
    numbers = head.cast(pl.Float64, strict=False).drop_nulls()
    return numbers if len(numbers) >= 0.9 * head.count() else numbers.clear()
