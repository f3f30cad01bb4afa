"""Settle a feed's layout from a look at its partitions."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.ingest import axis, columns, dates, hints, names, times, tracks
from cpstream.ingest.cells import read_cells
from cpstream.ingest.keys import as_key, series_names
from cpstream.ingest.layout import Layout
from cpstream.ingest.messages import Warn, listed, naming, quiet
from cpstream.ingest.numbers import NumberReader
from cpstream.ingest.options import ReadOptions
from cpstream.ingest.orders import valid_orders
from cpstream.ingest.partitions import TRACKS, Partition
from cpstream.ingest.rows import with_path_columns
from cpstream.ingest.timeline import Timeline

LOOKS = 8  # partitions, unless they leave something open
ROWS = 20_000  # of each


@dataclass(frozen=True)
class _Look:
    """The first rows of a partition."""

    partition: Partition
    frame: pl.DataFrame
    separator: str | None

    def get(self, wanted: Sequence[str]) -> list[pl.Series] | None:
        found = names.match(tuple(wanted), tuple(self.frame.columns), tuple(wanted))
        return (
            [self.frame[found[name]].alias(name) for name in wanted]
            if len(found) == len(set(wanted))
            else None
        )


def settle(
    partitions: Sequence[Partition],
    options: ReadOptions,
    warn: Warn,
    whole_feed: bool = False,
) -> Layout:
    """Guess what the options leave open, from as few partitions as will tell.

    Unreadable partitions are passed over, unless all are. InputError says that the feed as a whole cannot
    be used: a column that no file has, no numeric column, or dates that could be read in two ways.
    With `whole_feed` no partition will follow, so a doubt that changes nothing in these may stay.
    """
    is_tracks = all(partition.suffix in TRACKS for partition in partitions)
    looks = _looks(partitions, options, is_tracks)
    with naming(looks[0].partition.location, warn) as warn_of_file:
        if is_tracks:
            return _track_layout(looks, partitions, options)
        layout = _table_layout(looks, options, warn_of_file)
        layout = _with_time(layout, looks, partitions, whole_feed, warn_of_file)
    _point_out_keys(layout, looks, warn)
    return layout


def _looks(partitions: Sequence[Partition], options: ReadOptions, is_tracks: bool) -> list[_Look]:
    """Some partitions from all over the feed, and any others that are needed to find the named columns."""
    spread = partitions[:: -(-len(partitions) // LOOKS)]
    looks: list[_Look] = []
    failures: list[Exception] = []
    lacking = [name for name in _given(options, []) if not (is_tracks and name == tracks.LOG2)]
    for count, partition in enumerate([*spread, *(p for p in partitions if p not in spread)]):
        if count >= len(spread) and looks and not lacking:
            break
        try:
            look = _look(partition, options, is_tracks)
        except (InputError, OSError) as error:
            failures.append(error)
            continue
        given = _given(options, look.frame.columns)
        still = [name for name in lacking if name in given and not look.get([name])]
        if count < len(spread) or not looks or len(still) < len(lacking):
            looks.append(look)
        lacking = still
    if not looks:
        raise failures[0]
    if lacking:
        known = dict.fromkeys(name for look in looks for name in look.frame.columns)
        raise InputError(f"{looks[0].partition.location}: {unknown('column', lacking[0], known)}")
    return looks


def _look(partition: Partition, options: ReadOptions, is_tracks: bool) -> _Look:
    with (
        naming(partition.location, quiet),
        closing(read_cells(partition, options, quiet, None, ROWS)) as batches,
    ):
        cells = next((cells for cells in batches if len(cells.frame)), None)
        if cells is None or not any(column.count() for column in cells.frame):
            raise InputError("it has no rows.")
        return _Look(
            partition, with_path_columns(cells.frame.head(ROWS), partition, is_tracks), cells.separator
        )


def _given(options: ReadOptions, known: Sequence[str]) -> list[str]:
    lists = (_given_time(options), options.series, options.values, options.exclude)
    return [name for given in lists for name in names.rejoined(given, known)] + [
        *filter(None, [options.target])
    ]


def _given_time(options: ReadOptions) -> list[str]:
    return [] if options.time in (None, "none") else str(options.time).split(",")


def _track_layout(looks: Sequence[_Look], partitions: Sequence[Partition], options: ReadOptions) -> Layout:
    if twice := [stem for stem, count in Counter(p.stem for p in partitions).items() if count > 1]:
        raise InputError(
            f"two files would both be the sample {twice[0]!r}. Give the folder above both, or rename one."
        )
    keys = (tracks.SAMPLE, tracks.CHROM)
    if options.time not in (None, tracks.START) or options.series not in (
        (),
        keys,
        ("chromosome",),
        keys[1:],
    ):
        raise InputError("a track has a series per sample and chromosome. Leave out --time and --series.")
    bare = [look for look in looks if tracks.VALUE in look.frame]
    numbers = NumberReader(options, ".", {})
    as_ratios = all(
        tracks.is_depth(numbers.readings(b.frame[tracks.VALUE]), b.partition.suffix) for b in bare
    )
    values = options.values or (tracks.LOG2 if as_ratios else tracks.VALUE,)
    weight = "weight" if len(bare) < len(looks) and "weight" not in values else None
    return Layout(
        options, (tracks.START,), "integer", None, ".", keys, values,
        chromosome=tracks.CHROM, end=tracks.STOP, weight=weight, tracks=True,
    )  # fmt: skip


def _table_layout(looks: Sequence[_Look], options: ReadOptions, warn: Warn) -> Layout:
    written = [name for look in looks for name in look.frame.columns]
    time, keys, values, excluded = (
        names.rejoined(given, written)
        for given in (_given_time(options), options.series, options.values, options.exclude)
    )
    given = (*time, *keys, *values, *filter(None, [options.target]))
    if twice := [name for name, count in Counter(given).items() if count > 1]:
        raise InputError(f"{twice[0]!r} is named twice among --time, --series, --values and --target.")
    cells = _fullest_columns(looks, (*given, *excluded))
    kinds = {name: columns.kind_of(column) for name, column in cells.items()}
    from_path = {name for look in looks for name in look.partition.hive_keys}
    free = {name: column for name, column in cells.items() if name not in {*given, *excluded}}

    layout = _genomic_layout(list(free), Layout(options, time, keys=keys))
    if not layout.time and options.time is None:
        layout = replace(layout, time=axis.guess_time(free, kinds, from_path, options, warn))
    taken = {*layout.time, *layout.keys, layout.end, layout.weight}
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
    return _with_notation(replace(layout, values=values, ignored=ignored, text=text), looks)


def _measured(numeric: dict[str, pl.Series]) -> tuple[str, ...]:
    """A lone column that steps by one is a ramp, unless its name says otherwise."""
    if len(numeric) == 1 and not any(names.is_counter(name) or names.is_key(name) for name in numeric):
        return tuple(numeric)
    return tuple(
        name for name, cells in numeric.items() if not (columns.is_counter(cells) or columns.is_code(cells))
    )


def _no_values(every: Sequence[str], counters: Sequence[str]) -> InputError:
    remedy = ""
    if counters:
        remedy = f" If one of {listed(counters)} is no counter or key, name it with --values."
    elif len(every) == 1:
        remedy = " If that is several, give their --separator, and do not quote whole lines."
    return InputError(f"it has no numeric column to segment. Its columns are: {listed(every)}.{remedy}")


def _has_numbers(cells: pl.Series) -> bool:
    return not cells.count() or NumberReader(ReadOptions(decimal="."), None, {}).floats(cells).count() > 0


def _fullest_columns(looks: Sequence[_Look], given: tuple[str, ...]) -> dict[str, pl.Series]:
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


def _genomic_layout(free: Sequence[str], layout: Layout) -> Layout:
    """A table is genomic if it has a chromosome and a position."""
    chromosome = names.first_named([*layout.keys, *free], "chromosome", "chrom", "chr", "seqnames", "contig")
    position = names.first_named(
        layout.time or free, "position", "pos", "start", "chromstart", "maploc", "bp"
    )
    if not (chromosome and position) or layout.options.time == "none":
        return layout
    keys = tuple(dict.fromkeys([*layout.keys, chromosome]))
    end = names.first_named(free, "end", "chromend", "stop") if "start" in position.lower() else None
    weight = names.first_named(free, "weight")
    return replace(layout, time=(position,), keys=keys, chromosome=chromosome, end=end, weight=weight)


def _with_notation(layout: Layout, looks: Sequence[_Look]) -> Layout:
    """Add the decimal mark and the units that the cells show."""
    marks: set[str] = set()
    units: dict[str, str] = {}
    for look in looks:
        numbers = NumberReader(layout.options, None, {})
        found = names.match(layout.values, tuple(look.frame.columns), layout.options.values)
        cells = [look.frame[column].head(200).alias(name) for name, column in found.items()]
        numbers.look_at(cells, look.separator)
        marks |= numbers.marks_shown()
        units |= numbers.units_shown()
    mark = layout.options.decimal or (marks.pop() if len(marks) == 1 else None)
    return replace(layout, decimal=mark, units=units)


def _with_time(
    layout: Layout, looks: Sequence[_Look], partitions: Sequence[Partition], whole_feed: bool, warn: Warn
) -> Layout:
    if not layout.time:
        return layout
    options = layout.options
    samples = [times.joined(found) for look in looks if (found := look.get(layout.time))]
    kind = axis.guess_kind(samples, options, warn)
    order = options.time_format if options.time_format in dates.ORDERS else None
    if kind in ("utc", "local") and not options.time_format:
        days = dict.fromkeys(day for cells in samples for day in times.day_texts(cells))
        later = _all_times(partitions, layout)
        while days and len(valid_orders(list(days))) > 1 and (cells := next(later, None)) is not None:
            days |= dict.fromkeys(times.day_texts(cells))
        order = axis.guess_order(samples, list(days), whole_feed, warn) if days else None
    layout = replace(layout, time_kind=kind, date_order=order)
    _try_times(layout, samples)
    return layout


def _all_times(partitions: Sequence[Partition], layout: Layout) -> Iterator[pl.Series]:
    for partition in partitions:
        try:
            for cells in read_cells(partition, layout.options, quiet, layout.time, None):
                look = _Look(partition, with_path_columns(cells.frame, partition, False), None)
                if found := look.get(layout.time):
                    yield times.joined(found)
        except (InputError, OSError):
            continue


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


def _point_out_keys(layout: Layout, looks: Sequence[_Look], warn: Warn) -> None:
    """Reading notices the labels that vary within a file. These vary between files, or pass for values."""
    if layout.time and not layout.keys and (found := looks[0].get(layout.time)):
        values = looks[0].get(layout.values[:50]) or []
        hints.point_out_numbered_keys(values, times.joined(found), warn)
    labels = [name for name in (*layout.text, *layout.ignored) if name not in layout.options.exclude]
    for name in labels if looks[1:] and not layout.options.per_file else ():
        having = filter(None, (look.get([name, *layout.keys, *layout.time]) for look in looks))
        if heads := [pl.DataFrame([as_key(column.head(1000)) for column in found]) for found in having]:
            table = pl.concat(heads)
            series = series_names(None, [table[key] for key in layout.keys], len(table))
            moments = table.select(pl.concat_str(layout.time)).to_series() if layout.time else None
            hints.point_out_keys([table[name]], series, moments, warn)
