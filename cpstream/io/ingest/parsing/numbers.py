"""Cells as numbers: decimal marks, thousands, signs, units and stray words."""

import math
import re
from collections import Counter
from collections.abc import Iterable

import polars as pl

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.io.ingest.messages import Warn, listed
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.notation.spelling import AMOUNT, NO_VALUE, PLAIN, WITH_COMMA, WITH_POINT
from cpstream.io.ingest.notation.units import MULTIPLES, can_be_scaled, ratio

_EVIDENCE_ROWS = 2000
_OF_BUOYS = "mm"  # their word for no value
_TRUTH = {"true": 1.0, "false": 0.0}


class NumberReader:
    """Reads the columns of one file, and keeps count of what was odd in them."""

    def __init__(self, options: ReadOptions, feed_mark: str | None, units: dict[str, str]) -> None:
        self._options, self._feed_mark = options, feed_mark
        self._units = dict(units)
        self._separator: str | None = None
        self._cells: list[pl.Series] = []
        self._shown: set[str] | None = None
        self._strays: dict[str, Counter[str]] = {}
        self._doubts: dict[str, None] = {}

    def look_at(self, columns: Iterable[pl.Series], separator: str | None) -> None:
        """Take note of a batch's numeric columns, where one may show the decimal mark of another."""
        self._cells = [cells for cells in columns if cells.dtype == pl.String]
        self._separator, self._shown = separator, self._shown or None

    def marks_shown(self) -> set[str]:
        if self._shown is None:
            heads = [cells.head(_EVIDENCE_ROWS) for cells in self._cells[:100]]
            self._shown = marks_in(parts_of(pl.concat(heads))["digits"]) if heads else set()
        return self._shown

    def units_shown(self) -> dict[str, list[str]]:
        """Of each column that has some, in their order. "" is that of bare numbers among thousands."""
        shown = {}
        for cells in self._cells:
            if (bare := cells.cast(pl.Float64, strict=False).count()) < cells.count():
                units = parts_of(cells)["unit"].drop_nulls()
                written = units.unique(maintain_order=True).to_list()
                if written and bare and self._are_multiples(cells, written):
                    shown[cells.name] = ["", *written]
                elif 2 * len(units) > cells.count():
                    usual = units.mode().sort()[0]
                    shown[cells.name] = [unit for unit in written if ratio(unit, usual)]
        return shown

    def floats(self, cells: pl.Series) -> pl.Series:
        """Null stands for all that is not a finite number."""
        if cells.dtype.is_temporal() or cells.dtype == pl.Binary:
            raise InputError(f"the column {cells.name!r} is not numeric, but of type {cells.dtype}.")
        if not (cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null)):
            cells = self._parse(cells.cast(pl.String)).alias(cells.name)
        return finite(cells)

    def readings(self, cells: pl.Series) -> pl.Series:
        """As `floats`, and null also for the values that are declared missing."""
        numbers, unit = self.floats(cells), self._units.get(cells.name)
        if unit in MULTIPLES and cells.cast(pl.Float64, strict=False).count():
            doubt = f"{cells.name!r} is read in {unit}, and so are its bare numbers."
            self._doubts[f"{doubt} If {unit} stands for a multiple, --rebuild tells them apart."] = None
        for value in map(float, filter(re.compile(PLAIN).fullmatch, declared(self._options, cells.name))):
            # A file may hold -999.9 in single precision.
            hit = (numbers == value) | (numbers == pl.Series([value]).cast(pl.Float32).item())
            numbers = numbers.set(hit.fill_null(False), None)
        return numbers

    def report(self, warn: Warn) -> None:
        for doubt in self._doubts:
            warn(doubt)
        for name, words in self._strays.items():
            count, examples = words.total(), ", ".join(repr(word[:30]) for word, _ in words.most_common(3))
            warn(f"cells of {name!r} that are not numbers count as missing: {count:,}, such as {examples}.")

    def _parse(self, cells: pl.Series) -> pl.Series:
        """A cast where that is safe, and patterns for the cells that remain."""
        numbers = cells.cast(pl.Float64, strict=False)
        is_plain = numbers.null_count() == cells.null_count()
        if is_plain and not cells.str.contains(".", literal=True).any():
            return numbers
        marks = {self._options.decimal} if self._options.decimal else self.marks_shown()
        if is_plain and marks == {"."}:
            return numbers
        if marks == {","} and not cells.str.contains(".", literal=True).any():
            numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        elif marks != {"."}:
            return self._parse_slowly(cells, cells)
        odd = (numbers.is_null() & cells.is_not_null()).arg_true()
        return numbers.scatter(odd, self._parse_slowly(cells.gather(odd), cells)) if len(odd) else numbers

    def _parse_slowly(self, cells: pl.Series, column: pl.Series) -> pl.Series:
        """Some cells of a column, or all. The others are bare numbers."""
        parts = parts_of(cells)
        digits, units = parts["digits"], parts["unit"]
        bare = column.count() - cells.count() + int((digits.is_not_null() & units.is_null()).sum())
        factors = self._factors(column, units.drop_nulls(), bare)
        scales = units.replace_strict(factors or {"": 1.0}, default=None, return_dtype=pl.Float64)
        digits = digits.set(scales.is_null() & units.is_not_null(), None)
        with_point, with_comma = value_with(digits, "."), value_with(digits, ",")
        if mark := self._options.decimal:
            numbers = with_point if mark == "." else with_comma
        else:
            doubtful = digits.filter(with_point != with_comma)
            if len(doubtful) and self._mark(digits.alias(column.name), doubtful) == ",":
                with_point, with_comma = with_comma, with_point
            numbers = with_point.fill_null(with_comma)
        if (scales != 1).any():
            numbers = (numbers * scales).round_sig_figs(15).zip_with((scales != 1).fill_null(False), numbers)
        lower = cells.str.strip_chars().str.to_lowercase()
        numbers = (numbers * parts["sign"]).fill_null(lower.replace_strict(_TRUTH, default=None))
        stray = cells.filter(
            numbers.is_null() & ~lower.is_in([*NO_VALUE, _OF_BUOYS, *declared(self._options, column.name)])
        )
        if len(stray):
            self._strays.setdefault(column.name, Counter()).update(stray.to_list())
        return numbers

    def _factors(self, column: pl.Series, units: pl.Series, bare: float) -> dict[str, float]:
        """What turns each unit into the column's. A cell in any other is a stray, unless most have units."""
        name, written = column.name, units.unique(maintain_order=True).head(50).to_list()
        own = self._units.get(name)
        if written and own is None and bare and self._are_multiples(column, written):
            own = self._units[name] = ""
        if len(units) > bare and not (own == "" and set(written) <= MULTIPLES.keys()):
            if not own:
                own = self._units[name] = written[0]
                if can_be_scaled(own):
                    doubt = f"{name!r} had no unit in the first files, and is read in this file's {own}."
                    self._doubts[f"{doubt} If others differ, --rebuild settles one for all."] = None
            if others := [unit for unit in written if not ratio(unit, own)]:
                raise InputError(
                    f"the column {name!r} has several units: {listed([own, *others], 6)}. Convert it to one."
                )
        return {unit: factor for unit in written if own is not None and (factor := ratio(unit, own))}

    @staticmethod
    def _are_multiples(column: pl.Series, written: list[str]) -> bool:
        """Whether 1.2 K among bare numbers is 1,200. Where both are of one size, it is in kelvin."""
        if written not in (["K"], ["M"], ["G"]):
            return set(written) <= MULTIPLES.keys()
        bare = column.cast(pl.Float64, strict=False)
        marked = with_either_mark(column.filter(bare.is_null()).head(_EVIDENCE_ROWS))
        sizes = pl.Series([bare.abs().median(), marked.abs().median()], dtype=pl.Float64)
        return bool(sizes.count() == 2 and not sizes[0] / 1.5 <= sizes[1] <= 1.5 * sizes[0])

    def _mark(self, digits: pl.Series, doubtful: pl.Series) -> str:
        """The decimal mark of cells such as 1,234, from the nearest evidence: column, file, feed."""
        if len(shown := marks_in(digits) or self.marks_shown()) == 1:
            return next(iter(shown))
        # Numbers that have three decimals or three digits, and nothing else, look like thousands.
        grouped = digits.str.contains("^[0-9]{3}$").any() and len(doubtful) >= 10
        if not shown and not doubtful.str.contains(",", literal=True).any():
            if self._separator in (",", None) or not (grouped or self._feed_mark == ","):
                return "."
        elif not shown and self._feed_mark and self._separator != ";":
            return self._feed_mark
        elif not shown and self._separator == ";" and (self._feed_mark == "," or not grouped):
            if self._feed_mark != ",":
                doubt = "numbers such as 1,234 are read with a decimal comma."
                self._doubts[f"{doubt} If it marks thousands, give --decimal ."] = None
            return ","
        raise InputError(
            f"in {digits.name!r}, {doubtful[0]} may have a decimal mark or a thousands separator. "
            "Give the decimal mark: --decimal . or --decimal ,"
        )


def declared(options: ReadOptions, name: str, for_all: bool = True) -> list[str]:
    """What --missing gives for a column, in lower case."""
    return [
        value.strip().lower()
        for column, _, value in (given.rpartition("=") for given in options.missing)
        if (names.match((column,), (name,), (column,)) if column else for_all)
    ]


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
