"""Settle a feed's layout from a look at its partitions."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.core.options import ReadOptions
from cpstream.io.ingest.formats.tracks import is_track
from cpstream.io.ingest.guesses import axis, calendar, clocks, columns, hints
from cpstream.io.ingest.guesses.genomic import (
    genomic_layout,
    is_corrected,
    split_loci,
    track_layout,
    with_corrections,
    with_first_base,
)
from cpstream.io.ingest.guesses.looks import Look, all_times, first_looks, given_time
from cpstream.io.ingest.layout import Layout
from cpstream.io.ingest.messages import Warn, listed, naming, quiet
from cpstream.io.ingest.notation import dates, names
from cpstream.io.ingest.notation.units import ratio
from cpstream.io.ingest.parsing import quality, times
from cpstream.io.ingest.parsing.keys import as_key, series_names
from cpstream.io.ingest.parsing.numbers import NumberReader
from cpstream.io.ingest.parsing.sentinels import usual_readings
from cpstream.io.ingest.parsing.timeline import Timeline
from cpstream.io.ingest.partitions import TRACKS, Partition

_RANGED = 1000  # columns whose range is kept; every task is sent a copy of the layout


def settle(
    partitions: Sequence[Partition], options: ReadOptions, warn: Warn, whole_feed: bool = False
) -> Layout:
    """Guess what the options leave open, from as few partitions as will tell.

    Unreadable partitions are passed over, unless all are. InputError says that the feed as a whole cannot
    be used: a column that no file has, no numeric column, or dates that could be read in two ways.
    With `whole_feed` no partition will follow, so a doubt that changes nothing in these may stay.
    """
    is_tracks = all(partition.suffix in TRACKS for partition in partitions)
    looks: Sequence[Look] = first_looks(partitions, options, is_tracks)
    if not (is_tracks or options.time or options.series) and all(
        is_track(look.frame, is_corrected(options)) for look in looks
    ):
        is_tracks, looks = True, first_looks(partitions, options, True)
    with naming(looks[0].partition.location, warn) as warn_of_file:
        if is_tracks:
            return with_corrections(track_layout(looks, partitions, options), looks)
        own = () if options.time or options.target else clocks.first_of_several(looks[0].frame, warn_of_file)
        if own:
            parts = ((look, part) for look in looks for part in clocks.apart(look.frame, own, options.series))
            looks = [replace(look, frame=part) for look, part in parts]
        looks, locus = split_loci(looks, options)
        layout = replace(_table_layout(looks, options, own, warn_of_file), locus=locus)
        layout = with_corrections(with_first_base(layout, looks, warn_of_file), looks)
        layout = _with_time(layout, looks, partitions, whole_feed, warn_of_file)
    _point_out_keys(layout, looks, warn)
    return layout


def _table_layout(
    looks: Sequence[Look], options: ReadOptions, own_clock: tuple[str, ...], warn: Warn
) -> Layout:
    written = [name for look in looks for name in look.frame.columns]
    time, keys, values, excluded = (
        names.rejoined(given, written)
        for given in (given_time(options), options.series, options.values, options.exclude)
    )
    time, keys = time or own_clock, keys or next((look.labels[:1] for look in looks if look.labels), ())
    given = (*time, *keys, *values, *filter(None, [options.target]))
    if twice := [name for name, count in Counter(given).items() if count > 1]:
        raise InputError(f"{twice[0]!r} is named twice among --time, --series, --values and --target.")
    cells = _fullest_columns(looks, (*given, *excluded))
    if lacking := [name for name in given if name not in cells]:  # it matched a column that is otherwise used
        raise InputError(unknown("column", lacking[0], cells))
    kinds = {name: columns.kind_of(column) for name, column in cells.items()}
    from_path = {name for look in looks for name in (*look.partition.hive_keys, *look.labels)}
    free = {name: column for name, column in cells.items() if name not in {*given, *excluded}}

    layout = genomic_layout(list(free), Layout(options, time, keys=keys))
    if not layout.time and options.time is None:
        table = {c.name: c for c in max(looks, key=lambda look: len(look.frame)).frame if c.name in free}
        time, parts = axis.guess_time(free, table, kinds, from_path, options, warn)
        layout = replace(layout, time=time, time_parts=parts)
    elif time[1:] and "%" not in (options.time_format or ""):
        found = next(filter(None, (look.get(time) for look in looks)), None)
        if found and (named := axis.given_parts({cells.name: cells for cells in found}, kinds)):
            layout = replace(layout, time=tuple(named.values()), time_parts=tuple(named))
    if own_clock:
        layout = replace(layout, options=replace(options, each=True), own_clocks=True)
    if layout.chromosome and names.first_named(free, "log2") and (depth := names.first_named(free, "depth")):
        excluded = (*excluded, depth)  # it went into the ratio
    taken = {*layout.time, *layout.keys, layout.end, layout.weight, *excluded}
    others = [name for name in free if name not in taken and kinds[name] != "empty"]
    numeric = {name: free[name] for name in others if kinds[name] == "number" and name not in from_path}
    measured = _measured(numeric)
    if not (values := values or measured):
        raise _no_values(list(cells), list(numeric))
    for name in values:
        if kinds[name] != "number" and not _has_numbers(cells[name]):
            raise InputError(f"the column {name!r} is not numeric: it holds {cells[name].drop_nulls()[0]!r}.")
    if not layout.time and options.time is None:
        hints.point_out_times({name: cells[name] for name in values}, warn)
    ignored = (*excluded, *(n for n in others if n in from_path or (n in numeric and n not in measured)))
    text = tuple(name for name in others if name not in numeric and name not in from_path)
    if not options.values:
        hints.point_out_units((cells[name] for name in text), warn)
    layout = _with_notation(replace(layout, values=values, ignored=ignored, text=text), looks, warn)
    usual: dict[str, Sequence[Any]] = {}
    for name in filter(names.may_grade, (*ignored, *text)):
        usual[name] = list(quality.codes_in(cells[name]).values()) if name in cells else []
    numbers = NumberReader(replace(options, decimal=layout.decimal or "."), None, layout.units)
    for name in (*layout.target, *values[:_RANGED]):
        with suppress(InputError):  # reading will name the file
            usual[name] = usual_readings(numbers.readings(cells[name]))
    return replace(layout, usual=usual)


def _measured(numeric: dict[str, pl.Series]) -> tuple[str, ...]:
    """A lone column that steps by one is a ramp, unless its name says otherwise."""
    if len(numeric) == 1 and not any(names.is_counter(name) or names.is_key(name) for name in numeric):
        return tuple(numeric)
    values = [
        cells for cells in numeric.values() if not (columns.is_counter(cells) or columns.is_code(cells))
    ]
    readings = [cells for cells in values if not (columns.is_flag(cells) or calendar.tells_time(cells))]
    return tuple(cells.name for cells in readings or values)


def _no_values(every: Sequence[str], counters: Sequence[str]) -> InputError:
    remedy = ""
    if counters:
        remedy = f" If one of {listed(counters)} is no counter or key, name it with --values."
    elif len(every) == 1:
        remedy = " If that is several, give their --separator, and do not quote whole lines."
    return InputError(f"it has no numeric column to segment. Its columns are: {listed(every)}.{remedy}")


def _has_numbers(cells: pl.Series) -> bool:
    return not cells.count() or NumberReader(ReadOptions(decimal="."), None, {}).floats(cells).count() > 0


def _fullest_columns(looks: Sequence[Look], given: tuple[str, ...]) -> dict[str, pl.Series]:
    """Each column of the feed, from the partition in which it has most cells."""
    cells: dict[str, pl.Series] = {}
    for look in looks:
        found = names.match((*given, *cells), tuple(look.frame.columns), given)
        known = {column: name for name, column in found.items()}
        for column in look.frame:
            name = known.get(column.name, column.name)
            if name not in cells or column.count() > cells[name].count():
                cells[name] = column.alias(name)
    return cells


def _with_notation(layout: Layout, looks: Sequence[Look], warn: Warn) -> Layout:
    """Add the decimal mark and the units that the cells show."""
    marks: set[str] = set()
    shown: dict[str, dict[str, None]] = {}
    for look in looks:
        numbers = NumberReader(layout.options, None, {})
        found = names.match(layout.values, tuple(look.frame.columns), layout.options.values)
        cells = [look.frame[column].head(200).alias(name) for name, column in found.items()]
        numbers.look_at(cells, look.separator)
        marks |= numbers.marks_shown()
        whole = [look.frame[column].alias(name) for name, column in found.items()]
        numbers.look_at([cells.gather_every(len(cells) // 2000 + 1) for cells in whole], look.separator)
        for name, written in numbers.units_shown().items():
            shown.setdefault(name, {}).update(dict.fromkeys(written))
    units = {name: "" if "" in written else next(iter(written)) for name, written in shown.items()}
    for name, unit in units.items():
        if unit and sum(bool(ratio(other, unit)) for other in shown[name]) > 1:
            warn(f"{name!r} is written in {listed(list(shown[name]), 4)}, and is read in {unit}.")
    mark = layout.options.decimal or (marks.pop() if len(marks) == 1 else None)
    return replace(layout, decimal=mark, units=units)


def _with_time(
    layout: Layout, looks: Sequence[Look], partitions: Sequence[Partition], whole_feed: bool, warn: Warn
) -> Layout:
    if not layout.time:
        return layout
    options = layout.options
    samples = [times.joined(found, layout.time_parts) for look in looks if (found := look.get(layout.time))]
    if not (options.time_format or layout.chromosome) and calendar.are_hours(samples):
        layout = replace(layout, time_parts=times.DATE_AND_HOUR)
        samples = [times.joined([cells], layout.time_parts) for cells in samples]
    kind = axis.guess_kind(samples, options, warn)
    written = (names.match(layout.time, tuple(look.frame.columns), layout.time).values() for look in looks)
    zones = [dates.zone_in(own) for own in written if own]
    if kind == "local" and all(zones):
        kind, layout = "utc", replace(layout, zone=next(iter(zones), None))
    order = options.time_format if options.time_format in dates.ORDERS else None
    if kind in ("utc", "local") and not options.time_format:
        days = dict.fromkeys(day for cells in samples for day in times.day_texts(cells))
        later = all_times(partitions, layout)
        while days and len(dates.valid_orders(list(days))) > 1 and (cells := next(later, None)) is not None:
            days |= dict.fromkeys(times.day_texts(cells))
        order = axis.guess_order(samples, list(days), whole_feed, warn) if days else None
    # Plain numbers are as fine as they are written. Clock times and durations are counted in ticks.
    spelt = (
        c for c in samples if c.dtype == pl.Duration or (c.dtype == pl.String and not times.holds_numbers(c))
    )
    ticked = samples if kind in ("utc", "local") else spelt
    is_finer = any(times.is_finer(cells, options.time_format) for cells in ticked)
    layout = replace(layout, time_kind=kind, date_order=order, time_unit="ns" if is_finer else "us")
    _try_times(layout, samples)
    return layout


def _try_times(layout: Layout, samples: Sequence[pl.Series]) -> None:
    """A layout that reads no partition must not be stored."""
    failures = []
    for cells in samples:
        try:
            Timeline(layout, NumberReader(layout.options, layout.decimal or ".", {}), quiet).read(
                [cells.head(1000)], series_names(None, [], len(cells.head(1000)))
            )
            return
        except InputError as error:
            failures.append(error)
    raise failures[0] if failures else InputError(f"no file has all of {listed(layout.time)}.")


def _point_out_keys(layout: Layout, looks: Sequence[Look], warn: Warn) -> None:
    """Reading notices the labels that vary within a file. These vary between files, or pass for values."""
    if layout.time and not layout.keys and (found := looks[0].get(layout.time)):
        values = looks[0].get(layout.values[:50]) or []
        hints.point_out_numbered_keys(values, times.joined(found, layout.time_parts), warn)
    labels = [name for name in (*layout.text, *layout.ignored) if name not in layout.options.exclude]
    for name in labels if looks[1:] and not layout.options.per_file else ():
        having = filter(None, (look.get([name, *layout.keys, *layout.time]) for look in looks))
        if heads := [pl.DataFrame([as_key(column.head(1000)) for column in found]) for found in having]:
            table = pl.concat(heads)
            series = series_names(None, [table[key] for key in layout.keys], len(table))
            moments = table.select(pl.concat_str(layout.time)).to_series() if layout.time else None
            hints.point_out_keys([table[name]], series, moments, warn)
