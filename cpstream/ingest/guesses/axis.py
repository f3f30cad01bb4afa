"""Guess what orders a feed's rows: which columns, what kind of time, and which order of day and month."""

import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import pairwise, takewhile

import polars as pl

from cpstream.core.options import ReadOptions
from cpstream.ingest.layout import TimeKind
from cpstream.ingest.messages import Warn
from cpstream.ingest.notation import dates, names
from cpstream.ingest.notation.spelling import Kind
from cpstream.ingest.parsing import times


def guess_time(
    columns: Mapping[str, pl.Series],
    kinds: Mapping[str, Kind],
    from_path: set[str],
    options: ReadOptions,
    warn: Warn,
) -> tuple[str, ...]:
    """The columns that hold the time; none for row order."""
    own = {name: cells for name, cells in columns.items() if name not in from_path}
    numeric = {name: own[name] for name in own if kinds[name] == "number" or own[name].dtype == pl.Duration}
    clocks = [name for name in own if kinds[name] == "clock"]
    if time := _by_pattern(own, kinds, clocks, options.time_format or ""):
        return time
    # A date in the path is the time only together with a clock in the file.
    stamps = [name for name in (columns if clocks else own) if kinds[name] == "stamp"]
    stamps += [
        name
        for name, cells in numeric.items()
        if _is_named(name) and times.epoch_unit(times.plain_numbers(cells))
    ]
    if stamps:
        best = max(stamps, key=lambda name: (names.is_time(name), columns[name].n_unique()))
        clocks += [
            name for name, cells in numeric.items() if name not in stamps and _is_clock_in_digits(cells)
        ]
        return (best, clocks[0]) if clocks and _has_no_clock(columns[best]) else (best,)
    calendar = tuple(takewhile(bool, (names.first_named(numeric, part) or "" for part in names.CALENDAR)))
    if len(calendar) > 1:
        return calendar
    if name := _by_name(own, kinds, warn):
        return (name,)
    if clocks:
        warn(f"{clocks[0]!r} holds clock times with no date, so the rows are taken in the file's order.")
    return ()


def _by_pattern(
    columns: Mapping[str, pl.Series], kinds: Mapping[str, Kind], clocks: Sequence[str], pattern: str
) -> tuple[str, ...]:
    """The column, or the two in a row, that a pattern fits."""
    likely = [name for name in columns if "%" in pattern and (names.is_time(name) or kinds[name] != "number")]
    for time in [*zip(likely[:8]), *pairwise(likely[:8])]:
        cells = times.joined([columns[name].head(100) for name in time])
        if not times.unread(times.stamps(cells, pattern, None)).all():
            return time if time[1:] or re.search("%[HITR]", pattern) else (*time, *clocks[:1])
    return ()


def _by_name(columns: Mapping[str, pl.Series], kinds: Mapping[str, Kind], warn: Warn) -> str | None:
    """A column of plain numbers; or of times in an unknown spelling, which reading then refuses."""
    for name in filter(names.is_time, columns):
        numbers = times.plain_numbers(columns[name])
        if kinds[name] == "number" and not _is_ordered(numbers):
            warn(f"the rows are sorted by {name!r}. If it is no time, give --time none")
        if kinds[name] in ("number", "text") and (
            numbers.count() or times.as_text(columns[name]).str.contains(r"\d").any()
        ):
            return name
    axes = (name for name in filter(names.may_be_axis, columns) if kinds[name] == "number")
    return next((name for name in axes if _is_ordered(times.plain_numbers(columns[name]))), None)


def _is_named(name: str) -> bool:
    return names.mentions_time(name) or names.may_be_axis(name)


def _is_clock_in_digits(cells: pl.Series) -> bool:
    """Hours, or hours and minutes such as 930."""
    is_hour = names.first_named([cells.name], *names.HOUR)
    if not (is_hour or names.is_time(cells.name)):
        return False
    digits = times.plain_numbers(cells)
    return (
        digits.dtype.is_integer()
        and digits.is_between(0, 24 if is_hour else 240000).all()
        and (digits % 100 < 60).all()
    )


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
        is_named = _is_named(cells.name)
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


def _is_ordered(numbers: pl.Series) -> bool:
    """Mostly rising, or mostly falling."""
    steps = numbers.cast(pl.Float64).drop_nulls().diff().drop_nulls()
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    return not len(steps) or max(rising, falling) >= max(1, 0.8 * (rising + falling))


def _crosses_midnight(samples: Sequence[pl.Series], order: str) -> bool:
    found = pl.concat(times.stamps(cells, None, order, strict=False) for cells in samples)
    moments = found["wall"].fill_null(found["utc"]).drop_nulls().unique().sort()
    nights = moments.diff().filter(moments.dt.date() != moments.dt.date().shift())
    return len(nights) > 0 and 2 * (nights <= timedelta(hours=12)).sum() > len(nights)
