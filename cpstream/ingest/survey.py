"""Settle a feed's layout from a look at its partitions."""

from collections.abc import Callable, Sequence

import polars as pl

from cpstream.errors import InputError, unknown
from cpstream.ingest.layout import Layout, TimeKind
from cpstream.ingest.options import ReadOptions
from cpstream.ingest.partitions import Partition
from cpstream.ingest.rows import cells


def settle(partitions: Sequence[Partition], options: ReadOptions, warn: Callable[[str], None]) -> Layout:
    """Guess what the options leave open, from as few partitions as will tell.

    Unreadable partitions are passed over, unless all are. InputError says that the feed as a whole cannot
    be used: a column that no file has, no numeric column, or dates that could be read in two ways.
    """
    schema: dict[str, pl.DataType] = {}
    failures = []
    for partition in partitions[:8]:
        try:
            schema |= cells(partition).schema
        except InputError as error:
            failures.append(error)
    if not schema:
        raise failures[0]
    for name in filter(None, [options.time, options.target, *options.series, *options.values]):
        if name not in schema:
            raise InputError(f"{partitions[0].location}: {unknown('column', name, schema)}")
    time = options.time or next((name for name in schema if schema[name].is_temporal()), None)
    kind: TimeKind | None = None
    if time and schema[time].is_temporal():
        kind = "utc" if getattr(schema[time], "time_zone", None) else "local"
    elif time:
        kind = "integer" if schema[time].is_integer() else "number"
    taken = {time, options.target, *options.series}
    numeric = [
        name for name in schema if schema[name].is_numeric() and name not in {*taken, *options.exclude}
    ]
    values = options.values or tuple(numeric)
    if not values:
        raise InputError(f"{partitions[0].location}: no numeric column.")
    ignored = tuple(name for name in schema if name not in {*taken, *values})
    return Layout(options, (time,) if time else (), kind, keys=options.series, values=values, ignored=ignored)
