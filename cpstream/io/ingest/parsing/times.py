"""Cells as times: timestamps in any spelling, epochs, and plain numbers."""

import re
from collections.abc import Sequence

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.messages import first_line
from cpstream.io.ingest.notation import dates, names
from cpstream.io.ingest.notation.spelling import kind_of_cell
from cpstream.io.ingest.parsing import calendar
from cpstream.io.ingest.parsing.numbers import finite, with_either_mark

MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "excel": 86400e6}
DATE_AND_HOUR = ("yyyymmddhh",)  # as the one part of a time
NAIVE = pl.Datetime("us")
_EXCEL_1970 = 25569  # days
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
_EPOCH_SECONDS = (3e8, 4.2e9)  # 1979 to 2103: narrow enough that no two units overlap
_USUAL = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4})"
    r"(?:([T ])\d\d?:\d\d(:\d\d)?(\.\d+)?(Z|[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR_1000 = -30_610_224_000 * 10**6
_FINE = r"([0-9]{2}[.,][0-9]{6})([0-9]{1,3})[0-9]*"


def joined(columns: Sequence[pl.Series], parts: Sequence[str] = ()) -> pl.Series:
    """One column from a date and a clock, or from a year, a month and so on."""
    first = columns[0]
    if tuple(parts) == DATE_AND_HOUR:
        digits = plain_numbers(first).cast(pl.Int64, strict=False).cast(pl.String)
        return (digits.str.extract(r"^([0-9]{10})$") + "00").alias(first.name)
    if len(columns) == 1:
        return first.cast(pl.String) if first.dtype in (pl.Categorical, pl.Enum, pl.Time, pl.Null) else first
    text = [as_text(column) for column in columns]
    if parts := parts or names.CALENDAR[: len(columns)] * (names.words(first.name) == ["year"]):
        text[0] = less_midnight(text[0])
        return calendar.spelt(dict(zip(parts, text, strict=False))).alias(first.name)
    clock = text[1]
    if holds_numbers(text[0]) and may_be_serials(days := plain_numbers(first)):
        text[0] = (days.cast(pl.Int32) - _EXCEL_1970).cast(pl.Date).cast(pl.String)
    if holds_numbers(clock) and not names.first_named([clock.name], *names.HOUR):  # 930 is 09:30
        digits = clock.str.zfill(6 if (clock.str.len_chars() > 4).any() else 4)
        clock = digits.str.replace_all(r"[0-9]{2}", "$0:").str.strip_suffix(":")
    return less_midnight(text[0]) + " " + clock


def less_midnight(text: pl.Series) -> pl.Series:
    return text.str.replace(r"[ T]00:00:00(\.0+)?$", "")


def as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text.str.strip_chars()


def plain_numbers(cells: pl.Series) -> pl.Series:
    """Integers stay exact. Clock times and durations count in seconds. All else is null."""
    if cells.dtype == pl.Duration:
        return cells.dt.total_microseconds() / 1e6
    if cells.dtype.is_numeric():
        return cells.cast(pl.Int64, strict=False) if cells.dtype.is_integer() else finite(cells)
    cells = cells.cast(pl.String).str.strip_chars()
    whole = cells.cast(pl.Int64, strict=False)
    if whole.null_count() == cells.null_count():
        return whole
    numbers = finite(with_either_mark(cells))
    if numbers.count():
        return whole if whole.count() == numbers.count() else numbers
    parts = cells.str.to_lowercase().str.extract_groups(f"^{dates.CLOCK}$").struct.unnest()
    return parts.select(_clock()).to_series() / 1e6


def epoch_unit(numbers: pl.Series) -> str | None:
    """The unit in which these numbers are times of our age, if there is one; `digits` for 20250131."""
    if not isinstance(typical := numbers.cast(pl.Float64).median(), float):
        return None
    texts = as_text(numbers.drop_nulls().gather_every(len(numbers) // 50 + 1))
    if all(re.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?", text) and dates.is_stamp(text) for text in texts):
        return "digits"
    low, high = _EPOCH_SECONDS
    return next((u for u in ("s", "ms", "us", "ns") if low <= typical * MICROSECONDS[u] / 1e6 < high), None)


def may_be_serials(numbers: pl.Series) -> bool:
    """Whether these could be a spreadsheet's counts of days."""
    return numbers.count() > 0 and bool(numbers.is_between(*_EXCEL_DAYS).all())


def stamps(cells: pl.Series, time_format: str | None, order: str | None, strict: bool = True) -> pl.DataFrame:
    """Each cell as `utc` if it names an instant, as `wall` if it is a clock's reading, or as neither.

    If `strict`, a date that exists only in another order is an error.
    """
    if cells.dtype in (pl.Datetime, pl.Date):
        return _sorted_by_zone(cells)
    if time_format and "%" in time_format:
        return _by_pattern(as_text(cells), time_format)
    if cells.dtype != pl.String or holds_numbers(cells):
        numbers = plain_numbers(cells)
        unit = time_format if time_format in MICROSECONDS else epoch_unit(numbers)
        unit = unit or ("excel" if may_be_serials(numbers) else None)
        if unit in ("s", "ms", "us", "ns") and not time_format:
            # A clock that was not set, or a stray in a coarser unit, falls in the first months of 1970.
            numbers = numbers.set((numbers.abs() < 1e13 / MICROSECONDS[unit]).fill_null(False), None)
        if unit != "digits":
            return _from_epoch(numbers, unit)
        cells = as_text(numbers)
    found = _like_the_first(cells, order)
    if found["wall"].count() + found["utc"].count() == cells.count():
        return found
    rest = (unread(found) & cells.is_not_null()).arg_true()
    spelt = _from_any_spelling(cells.gather(rest), order, strict)
    return pl.DataFrame([column.scatter(rest, spelt[column.name]) for column in found])


def nanoseconds(cells: pl.Series, time_format: str | None) -> tuple[pl.Series, pl.Series]:
    """The cells cut to whole microseconds, and the nanoseconds beyond."""
    if getattr(cells.dtype, "time_unit", None) == "ns":
        ticks = cells.to_physical()
        return (ticks - ticks % 1000).cast(cells.dtype), ticks % 1000
    is_text = cells.dtype == pl.String
    if cells.dtype.is_integer() or (is_text and holds_numbers(cells) and "%" not in (time_format or "")):
        numbers = plain_numbers(cells)
        unit = time_format if time_format in MICROSECONDS else epoch_unit(numbers)
        if unit == "ns" and numbers.dtype.is_integer():
            return cells, numbers % 1000
        # A float's seventh decimal of a second is only its rounding.
        is_text = is_text and unit == "s" and bool(cells.str.contains(r"[.,][0-9]{8}").any())
    if not is_text:
        return cells, pl.zeros(len(cells), pl.Int64, eager=True)
    beyond = cells.str.extract(_FINE, 2).str.pad_end(3, "0").cast(pl.Int64).fill_null(0)
    return cells.str.replace(_FINE, "${1}"), beyond


def is_finer(cells: pl.Series, time_format: str | None) -> bool:
    """Whether times have digits below a microsecond."""
    return bool((nanoseconds(cells.drop_nulls().head(1000), time_format)[1] != 0).any())


def is_ordered(numbers: pl.Series) -> bool:
    """Mostly rising, or mostly falling."""
    steps = numbers.cast(pl.Float64).drop_nulls().diff().drop_nulls()
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    return not len(steps) or max(rising, falling) >= max(1, 0.8 * (rising + falling))


def unread(found: pl.DataFrame) -> pl.Series:
    return found["wall"].is_null() & found["utc"].is_null()


def holds_numbers(cells: pl.Series) -> bool:
    some = cells.head(1000).drop_nulls().head(7).to_list()
    return 2 * sum(kind_of_cell(cell.strip()) == "number" for cell in some) > len(some)


def day_texts(cells: pl.Series) -> list[str]:
    """The distinct dates among the cells whose meaning depends on the order of day, month and year."""
    if cells.dtype != pl.String or not unread(_like_the_first(cells.drop_nulls(), None)).any():
        return []
    return _doubtful(_split(cells)["day"])


def _sorted_by_zone(times: pl.Series) -> pl.DataFrame:
    zoned = getattr(times.dtype, "time_zone", None)
    ticks = times.cast(pl.Datetime("us", zoned), strict=False).to_physical()
    naive = ticks.cast(NAIVE)
    nothing = naive.clear(len(naive))
    return pl.DataFrame({"wall": nothing if zoned else naive, "utc": naive if zoned else nothing})


def _by_pattern(cells: pl.Series, pattern: str) -> pl.DataFrame:
    try:
        # Python's %f is any fraction; in polars that is %.f
        times = cells.str.to_datetime(pattern.replace(".%f", "%.f"), time_unit="us", strict=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"--time-format {pattern!r} cannot be used: {first_line(error)}") from None
    early = times.to_physical() < _YEAR_1000  # a year of two digits, under %Y
    return _sorted_by_zone(times.scatter(early.arg_true(), None) if early.any() else times)


def _from_epoch(numbers: pl.Series, unit: str | None) -> pl.DataFrame:
    if unit is None:
        return _sorted_by_zone(pl.Series(dtype=NAIVE).clear(len(numbers)))
    if unit == "excel":  # a count of days is exact only to about a microsecond
        counts = ((numbers - _EXCEL_1970) * 86400e3).round() * 1e3
        return _sorted_by_zone(counts.clip(-9e18, 9e18).cast(pl.Int64, strict=False).cast(NAIVE))
    if numbers.dtype.is_integer() and unit == "ns":
        counts = numbers // 1000
    else:
        counts = (numbers.cast(pl.Float64) * MICROSECONDS[unit]).round().clip(-9e18, 9e18)
    return _sorted_by_zone(counts.cast(pl.Int64, strict=False).cast(pl.Datetime("us", "UTC")))


def _like_the_first(cells: pl.Series, order: str | None) -> pl.DataFrame:
    """The quick way, for the cells that are spelt as the first is, if that is a usual spelling."""
    shape = _USUAL.fullmatch(str(cells.first(ignore_nulls=True)))
    if not shape or (shape[2] and order not in ("dmy", "mdy")):
        return _from_epoch(cells, None)
    after_year, before_year, between, seconds, fraction, offset = shape.groups()
    fields = [f"%{letter}" for letter in ("ymd" if after_year else str(order)).replace("y", "Y")]
    clock = f"{between}%H:%M{':%S' * bool(seconds)}{'%.f' * bool(fraction)}" if between else ""
    return _by_pattern(cells, (after_year or before_year).join(fields) + clock + "%#z" * bool(offset))


def _split(cells: pl.Series) -> pl.DataFrame:
    text = cells.str.strip_chars().str.to_lowercase()
    for pattern, replacement in dates.REWRITES:
        text = text.str.replace(pattern, re.sub(r"\\(\d)", r"${\1}", replacement))
    return text.str.extract_groups(dates.STAMP).struct.unnest()


def _doubtful(days: pl.Series) -> list[str]:
    return [day for day in days.drop_nulls().unique(maintain_order=True) if dates.depends_on_order(day)]


def _from_any_spelling(cells: pl.Series, order: str | None, strict: bool) -> pl.DataFrame:
    parts = _split(cells)
    if strict and (doubtful := _doubtful(parts["day"])):
        order = dates.checked_order(doubtful, order)
    days = parts["day"].drop_nulls().unique()
    midnights = pl.Series([dates.readings(day).get(order or "ymd") for day in days], dtype=NAIVE)
    day = pl.col("day").replace_strict(days, midnights, default=None, return_dtype=NAIVE)
    clock = pl.when(pl.col("hour").is_null()).then(0).when(_field("hour") <= 24).then(_clock())
    wall = day + pl.duration(microseconds=clock)
    named = pl.col("zone").replace_strict(dates.ZONES, default=None, return_dtype=pl.Int64) * 60
    signed = (_field("east") * 60 + _field("east_minute")) * pl.when(sign="-").then(-1).otherwise(1)
    minutes = pl.when(pl.col("sign").is_null()).then(named).otherwise(signed)
    return parts.select(wall=pl.when(minutes.is_null()).then(wall), utc=wall - pl.duration(minutes=minutes))


def _field(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64).fill_null(0)


def _clock() -> pl.Expr:
    """Microseconds since midnight, from the groups of CLOCK."""
    hour, half = pl.col("hour").cast(pl.Int64), pl.col("half")
    hour = pl.when(half.is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    fraction = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64).fill_null(0)
    return ((hour * 60 + _field("minute")) * 60 + _field("second")) * 1_000_000 + fraction
