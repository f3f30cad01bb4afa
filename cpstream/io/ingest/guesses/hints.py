"""Warnings about columns that seem to be something other than what they are read as."""

from collections.abc import Iterable, Mapping
from shlex import quote

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.guesses import columns
from cpstream.io.ingest.messages import Warn, listed
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.notation.dates import is_stamp
from cpstream.io.ingest.parsing import times


def point_out_keys(
    labels: Iterable[pl.Series], series: pl.Series, moments: pl.Series | None, warn: Warn
) -> None:
    """Of the unused columns, a key has the name of one, or tells rows of the same time apart."""
    labels = [
        cells for cells in labels if not cells.dtype.is_temporal() and 1 < cells.n_unique() <= len(cells) / 2
    ]
    if not labels:
        return
    rows = pl.DataFrame({"series": series, "time": moments})
    distinct = len(rows) if moments is None else rows.n_unique()
    for cells in labels:
        labelled = rows.with_columns(label=cells)
        separates = distinct < 0.9 * len(rows) and labelled.n_unique() >= 1.1 * distinct
        if separates or (names.is_key(cells.name) and labelled.drop("time").n_unique() > series.n_unique()):
            warn(_like_a_key(cells.name))


def point_out_numbered_keys(values: Iterable[pl.Series], moments: pl.Series, warn: Warn) -> None:
    """A value is likely a key if each of its few numbers comes once for each time."""
    if (n_times := moments.n_unique()) <= 0.6 * len(moments):
        for cells in values:
            is_grid = n_times * cells.n_unique() <= 1.2 * len(cells)
            if is_grid and pl.DataFrame({"time": moments, "key": cells}).n_unique() == len(cells):
                warn(_like_a_key(cells.name))


def point_out_times(values: Mapping[str, pl.Series], warn: Warn) -> None:
    """For a feed in which no time was found."""
    if len(values) > 2 and all(map(is_stamp, values)):
        raise InputError("its columns are named by times. Transpose the table, or give --time none.")
    for name, cells in list(values.items())[:10]:
        numbers = times.plain_numbers(cells)
        if (unit := times.epoch_unit(numbers)) in times.MICROSECONDS and numbers.is_sorted():
            warn(
                f"{name!r} is read as a value. "
                f"If it is the time, give --time {quote(name)} --time-format {unit}"
            )


def point_out_units(text: Iterable[pl.Series], warn: Warn) -> None:
    for cells in text:
        if 1 < len(units := columns.units_in(cells)) <= 5 and cells.n_unique() > 2 * len(units):
            warn(
                f"{cells.name!r} is not used, since it has several units: {listed(units)}. Convert it to one."
            )


def _like_a_key(name: str) -> str:
    return f"{name!r} looks like a key, but its series are read as one. If it is, give --series {quote(name)}"
