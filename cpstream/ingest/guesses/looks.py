"""A look at the first rows of some partitions."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.core.options import ReadOptions
from cpstream.ingest.formats import tracks
from cpstream.ingest.formats.cells import read_cells, with_path_columns
from cpstream.ingest.layout import Layout
from cpstream.ingest.messages import naming, quiet
from cpstream.ingest.notation import names
from cpstream.ingest.parsing import times
from cpstream.ingest.partitions import Partition

LOOKS = 8  # partitions, unless they leave something open
ROWS = 20_000  # of each


@dataclass(frozen=True)
class Look:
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


def first_looks(partitions: Sequence[Partition], options: ReadOptions, is_tracks: bool) -> list[Look]:
    """Some partitions from all over the feed, and any others that are needed to find the named columns."""
    spread = partitions[:: -(-len(partitions) // LOOKS)]
    looks: list[Look] = []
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


def _look(partition: Partition, options: ReadOptions, is_tracks: bool) -> Look:
    with (
        naming(partition.location, quiet),
        closing(read_cells(partition, options, quiet, None, ROWS)) as batches,
    ):
        cells = next((cells for cells in batches if len(cells.frame)), None)
        if cells is None or not any(column.count() for column in cells.frame):
            raise InputError("it has no rows.")
        return Look(
            partition, with_path_columns(cells.frame.head(ROWS), partition, is_tracks), cells.separator
        )


def _given(options: ReadOptions, known: Sequence[str]) -> list[str]:
    lists = (given_time(options), options.series, options.values, options.exclude)
    return [name for given in lists for name in names.rejoined(given, known)] + [
        *filter(None, [options.target])
    ]


def given_time(options: ReadOptions) -> list[str]:
    return [] if options.time in (None, "none") else str(options.time).split(",")


def all_times(partitions: Sequence[Partition], layout: Layout) -> Iterator[pl.Series]:
    for partition in partitions:
        try:
            for cells in read_cells(partition, layout.options, quiet, layout.time, None):
                look = Look(partition, with_path_columns(cells.frame, partition, False), None)
                if found := look.get(layout.time):
                    yield times.joined(found)
        except (InputError, OSError):
            continue
