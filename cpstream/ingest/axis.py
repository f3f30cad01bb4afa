"""Guess what orders a feed's rows: which columns, what kind of time, and which order of day and month."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from itertools import pairwise

import polars as pl

from cpstream.ingest import dates, names, times
from cpstream.ingest.layout import TimeKind
from cpstream.ingest.options import ReadOptions
from cpstream.ingest.spelling import Kind

Warn = Callable[[str], None]


def guess_time(
    columns: Mapping[str, pl.Series],
    kinds: Mapping[str, Kind],
    from_path: set[str],
    options: ReadOptions,
    warn: Warn,
) -> tuple[str, ...]:
    """The columns that hold the time; none for row order."""
    own = [name for name in columns if name not in from_path]
    stamps = [name for name in columns if kinds[name] == "stamp"]
    clocks = [name for name in own if kinds[name] == "clock"]
    if pattern := options.time_format if "%" in (options.time_format or "") else None:
        named = [name for name in own if names.is_time(name) or kinds[name] in ("stamp", "clock", "text")][:8]
        for time in [*((name,) for name in named), *pairwise(named)]:
            cells = times.joined([columns[name].head(100) for name in time])
            if not times.unread(times.stamps(cells, pattern, None)).all():
                return (
                    (*time, *clocks[:1])
                    if "%H" not in pattern and "%I" not in pattern and not time[1:]
                    else time
                )
    numeric = [name for name in own if kinds[name] == "number" or columns[name].dtype == pl.Duration]
    epochs = [
        name
        for name in numeric
        if (names.mentions_time(name) or name == "t") and times.epoch_unit(times.plain_numbers(columns[name]))
    ]
    candidates = [name for name in stamps if clocks or name not in from_path] + epochs
    if candidates:
        best = max(candidates, key=lambda name: (names.is_time(name), columns[name].n_unique()))
        digits = [name for name in numeric if names.is_time(name) and name not in epochs]
        clock = [*clocks, names.first_named(numeric, *names.HOUR) or [*digits, None][0]][0]
        return (best, clock) if clock and _has_no_clock(columns[best]) else (best,)
    calendar = [names.first_named(numeric, part, part[:3]) for part in names.CALENDAR] + [None]
    if calendar.index(None) > 1:
        return tuple(filter(None, calendar[: calendar.index(None)]))
    for name in sorted(own, key=lambda name: not names.is_time(name)):
        if name in numeric and names.is_axis(name) and _is_ordered(times.plain_numbers(columns[name])):
            return (name,)
        if (
            names.is_time(name)
            and kinds[name] == "text"
            and columns[name].cast(pl.String).str.contains(r"\d").any()
        ):
            return (name,)  # its spelling is unknown, which reading then says
    if clocks:
        warn(f"{clocks[0]!r} holds clock times with no date, so the rows are taken in the file's order.")
    return ()


def guess_kind(samples: Sequence[pl.Series], options: ReadOptions, warn: Warn) -> TimeKind:
    """From the time cells of some partitions. Where they differ, most decide."""
    found = [_kind(cells, options, warn) for cells in samples if cells.count()]
    if "integer" in found and "number" in found:
        found.append("number")
        found = [kind for kind in found if kind != "integer"]
    return max(found, key=found.count, default="local")


def guess_order(
    samples: Sequence[pl.Series], days: Sequence[str], whole_feed: bool, warn: Warn
) -> str | None:
    """The order of day, month and year, once all partitions were searched for a date that tells."""
    orders = times.valid_orders(days)
    if len(orders) == 1:
        return orders[0]
    valid = [day for day in days if set(orders) <= set(dates.readings(day))] or days
    doubtful = [day for day in valid if len({dates.readings(day).get(order) for order in orders}) > 1]
    if whole_feed and not doubtful:
        return orders[0]
    # Readings that go on through midnight do so into the next day, not the next month.
    smooth = [order for order in orders if _crosses_midnight(samples, order)]
    if len(smooth) != 1:
        raise times.open_order([*doubtful, *valid][0], orders)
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
        is_named = names.mentions_time(cells.name) or cells.name == "t"
        if is_number and not (is_named and (times.epoch_unit(numbers) or _are_serials(numbers, warn))):
            return "integer" if numbers.dtype.is_integer() else "number"
    some = cells.drop_nulls().head(200)
    order = times.valid_orders(times.day_texts(some))[0] if "%" not in form else None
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
    """Mostly rising or mostly falling, or else distinct and evenly spaced, as shuffled times are."""
    steps = numbers.cast(pl.Float64).drop_nulls().diff().drop_nulls()
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    if max(rising, falling) >= 0.8 * (rising + falling):
        return rising + falling > 0 or len(steps) == 0
    spacing = numbers.drop_nulls().unique().sort().diff().drop_nulls().cast(pl.Float64).round_sig_figs(3)
    return len(spacing) >= max(20, len(steps) / 2) and 2 * max(spacing.unique_counts()) > len(spacing)


def _crosses_midnight(samples: Sequence[pl.Series], order: str) -> bool:
    found = pl.concat(times.stamps(cells, None, order, strict=False) for cells in samples)
    moments = found["wall"].fill_null(found["utc"]).drop_nulls().unique().sort()
    nights = moments.diff().filter(moments.dt.date() != moments.dt.date().shift())
    return len(nights) > 0 and 2 * (nights <= timedelta(hours=12)).sum() > len(nights)
