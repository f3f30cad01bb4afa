"""A look at the first rows of some partitions."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.core.options import ReadOptions
from cpstream.io.ingest.formats import tracks
from cpstream.io.ingest.formats.cells import CellReader, with_path_columns
from cpstream.io.ingest.formats.limits import LimitError
from cpstream.io.ingest.layout import Layout
from cpstream.io.ingest.messages import naming, quiet
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.parsing import times
from cpstream.io.ingest.partitions import Partition

LOOKS = 8  # partitions, unless they leave something open
ROWS = 20_000  # of each
TABLES = 50  # of each


@dataclass(frozen=True)
class Look:
    """The first rows of a partition, or of one of its tables."""

    partition: Partition
    frame: pl.DataFrame
    separator: str | None
    labels: tuple[str, ...] = ()

    def get(self, wanted: Sequence[str]) -> list[pl.Series] | None:
        found = names.match(tuple(wanted), tuple(self.frame.columns), tuple(wanted))
        if len(found) < len(set(wanted)):
            return None
        return [self.frame[found[name]].alias(name) for name in wanted]


def first_looks(partitions: Sequence[Partition], options: ReadOptions, is_tracks: bool) -> list[Look]:
    """Some partitions from all over the feed, and any others that are needed to find the named columns."""
    spread = list(dict.fromkeys([*partitions[:: -(-len(partitions) // LOOKS)], partitions[-1]]))
    looks: list[Look] = []
    failures: list[Exception] = []
    lacking = [name for name in _given(options, []) if not (is_tracks and name == tracks.LOG2)]
    for count, partition in enumerate([*spread, *(p for p in partitions if p not in spread)]):
        if count >= len(spread) and looks and not lacking:
            break
        try:
            found = _looks_at(partition, options, is_tracks)
        except (InputError, OSError) as error:
            failures.append(error)
            continue
        still = lacking
        for look in found:
            given = _given(options, look.frame.columns)
            still = [name for name in still if name in given and not look.get([name])]
        if count < len(spread) or not looks or len(still) < len(lacking):
            looks += found
        lacking = still
    if not looks:
        raise failures[0]
    if lacking:
        known = dict.fromkeys(name for look in looks for name in look.frame.columns)
        raise InputError(f"{looks[0].partition.location}: {unknown('column', lacking[0], known)}")
    return looks


def _looks_at(partition: Partition, options: ReadOptions, is_tracks: bool) -> list[Look]:
    looks: dict[tuple[str, ...], Look] = {}
    with (
        naming(partition.location, quiet),
        closing(CellReader(partition, Layout(options), quiet, None, ROWS).batches()) as batches,
    ):
        try:
            for cells in islice(batches, TABLES):
                if any(column.count() for column in cells.frame):
                    frame = with_path_columns(_filled(cells.frame.head(ROWS)), partition, is_tracks)
                    looks.setdefault(
                        tuple(frame.columns), Look(partition, frame, cells.separator, cells.labels)
                    )
        except InputError as error:  # perhaps only of where the look ends; reading will tell
            if not looks or isinstance(error, LimitError):
                raise
        if not looks:
            raise InputError("it has no rows.")
    return list(looks.values())


def _filled(frame: pl.DataFrame) -> pl.DataFrame:
    if not frame.to_series().null_count():
        return frame
    return filled if len(filled := frame.filter(pl.any_horizontal(pl.all().is_not_null()))) else frame


def _given(options: ReadOptions, known: Sequence[str]) -> list[str]:
    lists = (given_time(options), options.series, options.values, options.exclude)
    named = [name for given in lists for name in names.rejoined(given, known)]
    return [*named, *filter(None, [options.target])]


def given_time(options: ReadOptions) -> list[str]:
    return [] if options.time in (None, "none") else str(options.time).split(",")


def all_times(partitions: Sequence[Partition], layout: Layout) -> Iterator[pl.Series]:
    for partition in partitions:
        try:
            for cells in CellReader(partition, layout, quiet, layout.time).batches():
                look = Look(partition, with_path_columns(cells.frame, partition, False), None)
                if found := look.get(layout.time):
                    yield times.joined(found, layout.time_parts)
        except (InputError, OSError):
            continue
