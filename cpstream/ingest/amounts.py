"""The text of numeric cells, taken apart a column at a time."""

import math

import polars as pl

from cpstream.ingest.spelling import AMOUNT, WITH_COMMA, WITH_POINT


def finite(cells: pl.Series) -> pl.Series:
    numbers = cells.cast(pl.Float64, strict=False)
    if math.isfinite(numbers.sum()):
        return numbers
    return numbers.set(~numbers.is_finite().fill_null(True), None)


def with_either_mark(cells: pl.Series) -> pl.Series:
    """Good enough to tell what a column is. Where the decimal mark is in doubt, it is taken to be a point."""
    numbers = cells.cast(pl.Float64, strict=False)
    if len(odd := (numbers.is_null() & cells.is_not_null()).arg_true()):
        parts = parts_of(cells.gather(odd))
        numbers.scatter(
            odd, value_with(parts["digits"], ".").fill_null(value_with(parts["digits"], ",")) * parts["sign"]
        )
    return numbers


def parts_of(cells: pl.Series) -> pl.DataFrame:
    """Each cell's digits, sign and unit. A cell that is no amount has no digits."""
    text = pl.first().str.normalize("NFKC")
    text = text.str.strip_chars().str.strip_prefix("'").str.replace_all("−", "-")
    found = cells.to_frame("cell").select(text.str.extract_groups(AMOUNT)).unnest("cell")
    minus = pl.coalesce("open", "late_sign", "last_sign", "sign").fill_null("+") != "+"
    return found.select(
        digits=pl.when(pl.col("open").is_null() == pl.col("close").is_null()).then("digits"),
        sign=pl.when(minus).then(-1.0).otherwise(1.0),
        unit=pl.coalesce("unit", "word", "currency"),
    )


def value_with(digits: pl.Series, mark: str) -> pl.Series:
    valid = digits.str.contains(f"^{WITH_POINT if mark == '.' else WITH_COMMA}$")
    bare = digits.str.replace_all(f"[^0-9eEdD+{mark}-]", "").str.replace_many(
        [",", "d", "D"], [".", "e", "e"]
    )
    return bare.cast(pl.Float64, strict=False).set(~valid.fill_null(False), None)


def marks_in(digits: pl.Series) -> set[str]:
    """The decimal marks that some cell cannot do without."""
    point, comma = digits.str.contains(f"^{WITH_POINT}$"), digits.str.contains(f"^{WITH_COMMA}$")
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
