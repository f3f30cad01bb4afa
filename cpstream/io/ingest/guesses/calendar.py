"""Which columns are the parts of a date, and which only repeat the time."""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from cpstream.io.ingest.messages import Warn, listed
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.notation.dates import is_stamp
from cpstream.io.ingest.notation.spelling import Kind
from cpstream.io.ingest.parsing import times
from cpstream.io.ingest.parsing.calendar import number

Parts = dict[str, str]  # the column of each part

# Each part's range, its full names, and its short ones, which count only next to another part.
_PARTS = {
    "year": (0, 2999, "year|yyyy|jahr|ann[ée]e|a[ñn]i?o|anno|jaar|år|год|年", "yy|yr|y"),
    "month": (1, 12, "month|monat|mois|m[eê]se?|maand|месяц|月", "mm|mo|mon|mth|mnth|m"),
    "day": (1, 31, "day|dayofmonth|jour|d[ií]a|giorno|день|日", "dd|dy|da|d|tag|dag"),
    "yearday": (1, 367, "doy|dayofyear|yearday|yday|julian(day)?|jday|day", "jd|ddd|dn"),
    "hhmm": (0, 2400, "hhmm|hrmn|hrmin|hourmin(ute)?", ""),
    "hour": (0, 24, "hours?|hr|hh|stunde|heure|hora|час|[時时]", "h|he"),
    "minute": (0, 60, "minute|minuto|分", "mm|mn|min|mi|m"),
    "second": (0, 60, "second|sekunde|秒", "seconds|ss|sec|s"),
    "millisecond": (0, 999, "", "milliseconds?|millitm|msec|ms"),
}
_ZONE = re.compile(r"[ecmpahl][sd]t|gmt|cet|mez")  # as the name of a clock
_HALF = r"(?i)^\s*[ap]\.?m\.?\s*$"
_UNNAMED = [("year", "month", "day"), ("year", "yearday", "month", "day"), ("year", "yearday")]
_UNNAMED += [("day", "month", "year"), ("month", "day", "year")]
_LEADING = 12  # columns, among which an unnamed date must start
_LEAST_ROWS = 10  # to tell a time by its steps


def date_parts(table: Mapping[str, pl.Series], kinds: Mapping[str, Kind], warn: Warn) -> Parts:
    """By their names, or else by their steps. None if the date is not in parts."""
    parts = _named(table, {}, "year", "month", "day")
    parts = (
        parts if "day" in parts else _named(table, {}, "year", "yearday") | _named(table, {}, "year", "month")
    )
    parts = parts if len(parts) > 1 else _named(table, {}, "day", "month", "year")
    if "year" in parts and len(parts) > 1:
        parts = {part: parts[part] for part in _PARTS if part in parts}
        if "yearday" in parts:
            parts.pop("month", None)
        return with_clock(table, kinds, parts) if parts.keys() & {"day", "yearday"} else parts
    if parts := _unnamed(table, kinds):
        warn(
            f"{listed(list(parts.values()))} are read as the time's {listed(list(parts))}. "
            "If that is wrong, give --time."
        )
    elif len(yearless := _named(table, {}, "month", "day")) > 1:
        warn(f"{listed(list(yearless.values()))} have no year, so they do not put the rows in order.")
    return parts


def with_clock(table: Mapping[str, pl.Series], kinds: Mapping[str, Kind], date: Parts) -> Parts:
    """The parts of a date, and those of the time of day."""
    parts = _with_time_of_day(table, kinds, date)
    if parts.keys() & {"clock", "second"}:
        finer = _named(table, parts, "millisecond")
        if len(finer) > len(parts) and _share_times(table, parts):  # otherwise it is a latency
            parts = finer
    for name in (name for name in table if kinds[name] == "text" and parts != date):
        if table[name].dtype == pl.String and _mostly(table[name].str.contains(_HALF).drop_nulls()):
            return parts | {"half": name}
    return parts


def are_hours(samples: Sequence[pl.Series]) -> bool:
    """Whether times are written as 2025013110, which would otherwise pass for seconds since 1970."""
    some = (c.gather_every(len(c) // 50 + 1) for c in samples if not c.dtype.is_temporal())
    texts = [text for cells in some for text in times.joined([cells], times.DATE_AND_HOUR).drop_nulls()]
    return _mostly(
        pl.Series([bool(re.fullmatch(r"(19|20)\d{10}", t)) and is_stamp(t) for t in texts], dtype=pl.Boolean)
    )


def tells_time(cells: pl.Series) -> bool:
    """Whether a numeric column only says the time again: as a month, say, or as seconds since the start."""
    if any(_is_part(cells, part, near=False) for part in ("year", "month", "yearday", "hhmm", "minute")):
        return True
    words, numbers = names.words(cells.name), times.plain_numbers(cells.head(1000))
    if words in (["hour"], ["weekday"], ["week"], ["day", "of", "week"]):
        return bool(numbers.is_between(0, 53).all())
    is_named = names.is_time(cells.name) or names.may_be_axis(cells.name) or words[:1] == ["decimal"]
    return (
        numbers.count() >= _LEAST_ROWS
        and (is_named or (names.mentions_time(cells.name) and bool(times.epoch_unit(numbers))))
        and times.is_ordered(numbers)
    )


def _with_time_of_day(table: Mapping[str, pl.Series], kinds: Mapping[str, Kind], date: Parts) -> Parts:
    if clock := next((name for name in table if kinds[name] == "clock"), None):
        return date | {"clock": clock}
    if len(parts := _named(table, date, "hhmm")) > len(date):
        return _named(table, parts, "second")
    parts = _named(table, date, "hour", "minute", "second")
    # H is also a height. As an hour it is followed by minutes, or tells the rows of a day apart.
    if len(hour := parts.get("hour", "")) > 1 or "minute" in parts or (hour and _share_times(table, date)):
        return parts
    for name in (name for name in table if name not in date.values() and kinds[name] == "number"):
        if (names.is_time(name) or _ZONE.fullmatch(name.lower())) and (part := _in_digits(table[name])):
            return date | {part: name}
    return date


def _named(table: Mapping[str, pl.Series], known: Parts, *wanted: str) -> Parts:
    """The known parts, and the wanted ones up to the first that is lacking."""
    parts, order = dict(known), {name: place for place, name in enumerate(table)}
    for part in wanted:
        taken = [order[name] for name in parts.values()]
        for name in (name for name in table if order[name] not in taken):
            near = not taken or min(abs(order[name] - place) for place in taken) == 1
            if _is_part(table[name], part, near):
                parts[part] = name
                break
        else:
            break
    return parts


def _is_part(cells: pl.Series, part: str, near: bool) -> bool:
    *_, full, short = _PARTS[part]
    name = "".join(word for word in names.words(cells.name) if word not in ("rtm", "utc", "lst", "local"))
    is_full = bool(re.fullmatch(full, name))
    if not name or not (is_full or (near and re.fullmatch(short, name))):
        return False
    if part == "month" and is_full and cells.count() and not len(_numbers(cells, part)):
        return True  # by name, such as Jan
    has_fractions = (is_full and part in ("hour", "yearday")) or (part == "second" and len(name) > 1)
    return _fits(cells, part, has_fractions)


def _in_digits(cells: pl.Series) -> str | None:
    """Whether whole numbers are hours, or a clock such as 930."""
    digits = _numbers(cells, "hhmm")
    if not _mostly((digits % 1 == 0) & digits.is_between(0, 240_000) & (digits % 100 < 60)):
        return None
    if (digits <= 24).all() and (digits % 5 != 0).any():
        return "hour"
    return "hhmm" if _mostly(digits <= 2400) else "hhmmss"


def _unnamed(table: Mapping[str, pl.Series], kinds: Mapping[str, Kind]) -> Parts:
    """Whole numbers, side by side, that make times in even steps."""
    head = {name: table[name].head(2000) for name in list(table)[: _LEADING + 6]}
    whole = {name: cells for name, cells in head.items() if kinds[name] == "number"}
    years = [name for name, cells in whole.items() if _mostly(_numbers(cells, "year").is_between(1900, 2100))]
    order, found = list(head), []
    for year, pattern in ((year, pattern) for year in years[:2] for pattern in _UNNAMED):
        start = order.index(year) - pattern.index("year")
        run = order[max(start, 0) :][: len(pattern) + 3]
        parts = dict(zip(pattern, run, strict=False))
        if start < 0 or len(parts) < len(pattern) or not (names.is_numbered(year) or pattern == _UNNAMED[0]):
            continue
        if all(name in whole and _fits(whole[name], part) for part, name in parts.items()):
            parts = _finer(head, whole, parts, run[len(pattern) :])
            found.append((_evenness(head, parts), parts))
    evenness, parts = max(found, key=lambda pair: pair[0], default=(0, {}))
    return parts if evenness > 0.5 else {}


def _finer(
    table: Mapping[str, pl.Series], whole: Mapping[str, pl.Series], parts: Parts, after: Sequence[str]
) -> Parts:
    """Add the next columns for as long as rows share their time."""
    for name, part in zip(after, ("hour", "minute", "second"), strict=False):
        if name not in whole or not _share_times(table, parts):
            break
        if part == "hour" and not _fits(whole[name], part) and (digits := _in_digits(table[name])):
            return parts | {digits: name}
        if not _fits(whole[name], part):
            break
        parts = parts | {part: name}
    return parts


def _fits(cells: pl.Series, part: str, has_fractions: bool = False) -> bool:
    numbers = _numbers(cells, part)
    return _mostly(numbers.is_between(*_PARTS[part][:2]) & ((numbers % 1 == 0) | has_fractions))


def _numbers(cells: pl.Series, part: str) -> pl.Series:
    if not (cells.dtype.is_numeric() or cells.dtype == pl.String):
        return pl.Series(dtype=pl.Float64)
    text = times.as_text(cells.gather_every(len(cells) // 20_000 + 1))
    return pl.select(number(pl.lit(text), part)).to_series().drop_nulls()


def _mostly(holds: pl.Series) -> bool:
    """A row of totals or a garbled one may be among them."""
    return 20 * int(holds.sum()) >= 19 * len(holds) > 0


def _share_times(table: Mapping[str, pl.Series], parts: Parts) -> bool:
    columns = [table[name] for name in parts.values()]  # of a feed, these may come from several files
    rows = pl.DataFrame([cells.head(min(map(len, columns))) for cells in columns])
    return rows.n_unique() <= 0.9 * len(rows)


def _moments(table: Mapping[str, pl.Series], parts: Parts) -> pl.Series:
    cells = times.joined([table[name] for name in parts.values()], tuple(parts))
    return times.stamps(cells, None, None, strict=False)["wall"].to_physical()


def _evenness(table: Mapping[str, pl.Series], parts: Parts) -> float:
    """The share of the steps that are the usual one."""
    steps = _moments(table, parts).diff()[1:]
    usual = steps.median()
    return int((steps == usual).sum()) / len(steps) if usual and len(steps) >= _LEAST_ROWS - 1 else 0.0
