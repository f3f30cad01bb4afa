"""Guess what orders a feed's rows: which columns, what kind of time, and which order of day and month."""

import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import pairwise

import polars as pl

from cpstream.core.options import ReadOptions
from cpstream.io.ingest.guesses import calendar
from cpstream.io.ingest.layout import TimeKind
from cpstream.io.ingest.messages import Warn, quiet
from cpstream.io.ingest.notation import dates, names
from cpstream.io.ingest.notation.spelling import Kind
from cpstream.io.ingest.parsing import times


def guess_time(
    columns: Mapping[str, pl.Series],
    table: Mapping[str, pl.Series],
    kinds: Mapping[str, Kind],
    from_path: set[str],
    options: ReadOptions,
    warn: Warn,
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns that hold the time, none for row order; and what part of it each is, if they are parts.

    `columns` are those of all the feed, and `table` has those of one partition, whose rows go together.
    """
    own = {name: cells for name, cells in columns.items() if name not in from_path}
    clocks = [name for name in own if kinds[name] == "clock"]
    if time := _by_pattern(own, kinds, clocks, options.time_format or ""):
        return time, ()
    # A date in the path is the time only together with a clock in the file.
    stamps = [name for name in (columns if clocks else own) if kinds[name] == "stamp"]
    named = {n: times.plain_numbers(own[n]) for n in own if kinds[n] == "number" and _is_named(n)}
    stamps += [name for name in named if times.epoch_unit(named[name])]
    stamps = stamps or [name for name in named if clocks and times.may_be_serials(named[name])]
    stamps = stamps or [name for name in list(own)[:12] if len(own) > 1 and _is_bare_epoch(own[name])]
    best = max(stamps, key=lambda name: (names.is_time(name), columns[name].n_unique()), default=None)
    parts: calendar.Parts = {}
    if best is None or (not names.is_time(best) and columns[best].n_unique() == 1):  # such as `installed`
        parts = calendar.date_parts({n: c for n, c in table.items() if n not in from_path}, kinds, warn)
    if best and not parts:
        others = {name: cells for name, cells in own.items() if name not in stamps}
        parts = {"date": best}
        if _has_no_clock(columns[best]):
            parts = calendar.with_clock({best: columns[best]} | others, kinds, parts)
    if parts:
        return tuple(parts.values()), () if parts.keys() <= {"date", "clock"} else tuple(parts)
    if name := _by_name(own, kinds, warn):
        return (name,), ()
    if clocks:
        warn(f"{clocks[0]!r} holds clock times with no date, so the rows are taken in the file's order.")
    return (), ()


def given_parts(table: Mapping[str, pl.Series], kinds: Mapping[str, Kind]) -> calendar.Parts:
    """What each of the columns in --time is, if they are the parts of one."""
    first = next(iter(table))
    is_date = kinds[first] == "stamp" or times.epoch_unit(times.plain_numbers(table[first])) == "digits"
    if is_date:
        parts = calendar.with_clock(table, kinds, {"date": first})
    else:
        parts = calendar.date_parts(table, kinds, quiet)
    if len(parts) == len(table):
        return parts
    if len(table) > 2 and not is_date:
        return dict(zip(names.CALENDAR, table, strict=False))
    return dict(zip(("date", *names.CALENDAR[3:]), table, strict=False)) if len(table) > 2 else {}


def _by_pattern(
    columns: Mapping[str, pl.Series], kinds: Mapping[str, Kind], clocks: Sequence[str], pattern: str
) -> tuple[str, ...]:
    """The column, or the two in a row, that a pattern fits."""
    likely = [name for name in columns if "%" in pattern and (names.is_time(name) or kinds[name] != "number")]
    for time in [*zip(likely[:8]), *pairwise(likely[:8])]:
        n_rows = min(100, *(len(columns[name]) for name in time))  # they may come from different files
        cells = times.joined([columns[name].head(n_rows) for name in time])
        if not times.unread(times.stamps(cells, pattern, None)).all():
            return time if time[1:] or re.search("%[HITR]", pattern) else (*time, *clocks[:1])
    return ()


def _by_name(columns: Mapping[str, pl.Series], kinds: Mapping[str, Kind], warn: Warn) -> str | None:
    """A column of plain numbers; or of times in an unknown spelling, which reading then refuses."""
    for name in filter(names.is_time, columns):
        numbers = times.plain_numbers(columns[name])
        if kinds[name] == "number" and not times.is_ordered(numbers):
            warn(f"the rows are sorted by {name!r}. If it is no time, give --time none")
        if kinds[name] in ("number", "text") and (
            numbers.count() or times.as_text(columns[name]).str.contains(r"\d").any()
        ):
            return name
    axes = (name for name in filter(names.may_be_axis, columns) if kinds[name] == "number")
    return next((name for name in axes if times.is_ordered(times.plain_numbers(columns[name]))), None)


def _is_named(name: str) -> bool:
    return names.mentions_time(name) or names.may_be_axis(name)


def _is_bare_epoch(cells: pl.Series) -> bool:
    """With no name to go by, the numbers must also be in order."""
    numbers = times.plain_numbers(cells) if names.is_unnamed(cells.name) else cells.clear()
    return numbers.count() > 1 and bool(times.epoch_unit(numbers)) and times.is_ordered(numbers)


def guess_kind(samples: Sequence[pl.Series], options: ReadOptions, warn: Warn) -> TimeKind:
    """From the time cells of some partitions. Where they differ, most decide."""
    found = [_kind(cells, options, warn) for cells in samples if cells.count()]
    if "integer" in found and "number" in found:
        found = ["number" if kind == "integer" else kind for kind in found]
    return max(found, key=found.count, default="local")


def guess_order(
    samples: Sequence[pl.Series], days: Sequence[str], whole_feed: bool, warn: Warn
) -> str | None:
    """The order of day, month and year, once all partitions were searched for a date that tells."""
    orders = dates.valid_orders(days)
    if len(orders) == 1:
        return orders[0]
    valid = [day for day in days if set(orders) <= set(dates.readings(day))] or days
    doubtful = [day for day in valid if len({dates.readings(day).get(order) for order in orders}) > 1]
    if whole_feed and not doubtful:
        return orders[0]
    # Readings that go on through midnight do so into the next day, not the next month.
    smooth = [order for order in orders if _crosses_midnight(samples, order)]
    if len(smooth) != 1:
        raise dates.open_order([*doubtful, *valid][0], orders)
    warn(
        f"the dates are read in the order {smooth[0]}, the only one in which a day follows the last. "
        "If that is wrong, give --time-format dmy, mdy or ymd."
    )
    return smooth[0]


def _kind(cells: pl.Series, options: ReadOptions, warn: Warn) -> TimeKind:
    form, is_number = options.time_format or "", cells.dtype != pl.String or times.holds_numbers(cells)
    if form == "number":
        return "number"
    if cells.dtype in (pl.Datetime, pl.Date):
        return "utc" if options.timezone or getattr(cells.dtype, "time_zone", None) else "local"
    if "%" not in form and form not in times.MICROSECONDS:
        numbers = times.plain_numbers(cells).alias(cells.name)
        if not is_number and 2 * numbers.count() > cells.count():  # clock times
            return "number"
        is_named = _is_named(cells.name) or _is_bare_epoch(cells)
        if is_number and not (is_named and (times.epoch_unit(numbers) or _are_serials(numbers, warn))):
            return "integer" if numbers.dtype.is_integer() else "number"
    some = cells.drop_nulls().head(200)
    order = dates.valid_orders(times.day_texts(some))[0] if "%" not in form else None
    stamps = times.stamps(some, form, order, strict=False)
    return "utc" if options.timezone or stamps["utc"].count() > stamps["wall"].count() else "local"


def _are_serials(numbers: pl.Series, warn: Warn) -> bool:
    """Days since 1900 show by their name, or by long fractions that are whole seconds."""
    if not times.may_be_serials(numbers):
        return False
    days = numbers.cast(pl.Float64).drop_nulls()
    seconds = days * 86400
    if "date" in numbers.name.lower() or (
        (days != days.round(5)).any() and ((seconds - seconds.round()).abs() < 0.01).all()
    ):
        return True
    warn(
        f"{numbers.name!r} is read as plain numbers. "
        "If they are a spreadsheet's serial dates, give --time-format excel."
    )
    return False


def _has_no_clock(cells: pl.Series) -> bool:
    text = times.less_midnight(times.as_text(cells))
    return not text.str.contains(r"[0-9]:[0-9]|^[0-9]{9}").any()


def _crosses_midnight(samples: Sequence[pl.Series], order: str) -> bool:
    found = pl.concat(times.stamps(cells, None, order, strict=False) for cells in samples)
    moments = found["wall"].fill_null(found["utc"]).drop_nulls().unique().sort()
    nights = moments.diff().filter(moments.dt.date() != moments.dt.date().shift())
    return len(nights) > 0 and 2 * (nights <= timedelta(hours=12)).sum() > len(nights)
