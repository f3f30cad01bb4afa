"""One task of the stage `read`: parse a batch of partitions, and write the rows that are admitted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial

import numpy as np
import polars as pl

from cpstream.core.arrays import Rows
from cpstream.io.clock import EARLIEST, LATEST
from cpstream.io.ingest import END, GENOME, SERIES, TIME, Layout, Partition
from cpstream.io.ingest.together import read_together
from cpstream.io.sources.files import Files
from cpstream.io.sources.paged import Page
from cpstream.io.storage.folder import retried
from cpstream.pipeline.job.comparing import Comparison
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.outcomes import NAMES, Arrivals, Due, Outcome, failed
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.moments import of_series
from cpstream.pipeline.store.rows import LINE, PARTITION, VALUE, RowFiles
from cpstream.pipeline.store.state import Index
from cpstream.pipeline.store.versions import Versions

_VARIABLE = "__variable"


def read_batch(feed: Feed, index: Index, batch: list[Due]) -> Arrivals:
    """A partition that fails leaves no row behind, however far it was read."""
    shelf, outcomes = _Shelf(feed.files), []
    known = _read_small_files(feed, batch, index, shelf)
    comparisons = cache(partial(Comparison, feed, index))
    for due in batch:
        if outcome := known.get(due.listed.partition):
            outcomes.append(outcome)
            continue
        try:
            outcome, own = _read(feed, due, index, comparisons)
        except _UnreadableError as failure:
            if due.listed.source.still_has(due.listed.location):  # or it was moved away since the listing
                outcomes.append(failed(due, failure.__cause__))
        else:
            outcomes.append(outcome)
            shelf.take(own)
    shelf.flush()
    return Arrivals(
        outcomes, frames.stacked(shelf.extents, frames.EXTENTS), frames.stacked(shelf.names, NAMES)
    )


class _UnreadableError(Exception):
    """The fault lies with a partition, and not with the output folder."""


class _Shelf:
    """Gathers rows until they fill a file."""

    def __init__(self, files: RowFiles) -> None:
        self.files = files
        self.extents: list[pl.DataFrame] = []
        self.names: list[pl.DataFrame] = []
        self._rows: list[pl.DataFrame] = []
        self._n_rows = 0
        self._columns: set[str] = set()

    def add(self, rows: pl.DataFrame) -> None:
        if (self._n_rows + len(rows)) * len({*self._columns, *rows.columns}) > limits.BATCH_CELLS:
            self.flush()
        self._rows.append(rows)
        self._n_rows += len(rows)
        self._columns.update(rows.columns)

    def take(self, other: "_Shelf") -> None:
        self.extents += other.extents
        self.names += other.names
        for rows in other._rows:
            self.add(rows)

    def flush(self) -> None:
        if self._rows:
            rows, layout = pl.concat(self._rows, how="diagonal"), self.files.layout
            self.names.append(_names(rows, layout))
            self.extents.append(self.files.write(rows.drop(*layout.keys, _VARIABLE, GENOME, strict=False)))
        self._rows, self._n_rows, self._columns = [], 0, set()


def _read_small_files(feed: Feed, batch: list[Due], index: Index, shelf: _Shelf) -> dict[Partition, Outcome]:
    """Those that can be parsed together."""
    small = ((due, due.listed.source.small_file(due.listed)) for due in batch)
    new = {due.listed.partition: (due, *file) for due, file in small if file and file[0] != due.digest}
    outcomes = {}
    for partitions, counts, batches in read_together(
        {key: each[2] for key, each in new.items()}, feed.layout
    ):
        numbers = np.repeat([new[partition][0].number for partition in partitions], counts)
        columns, doubts = dict.fromkeys(name for rows in batches for name in _values(rows, feed)), list[str]()
        versions = Versions(feed.layout, True, doubts.append)
        stored = [versions.marked(_as_stored(rows, feed, numbers, 0)) for rows in batches]
        if len(index.series) and any(_is_too_old(rows, index).any() for rows in stored):
            continue
        if len(index.forgotten) and any(_is_forgotten(feed, rows, index.forgotten).any() for rows in stored):
            continue
        ticks, starts = stored[0][TIME].to_numpy(), counts.cumsum() - counts
        facts = np.c_[
            np.minimum.reduceat(ticks, starts), np.maximum.reduceat(ticks, starts), counts * len(stored)
        ]
        for partition, own in zip(partitions, facts.tolist(), strict=True):
            outcomes[partition] = Outcome(*new[partition][:2], *own)
            outcomes[partition].spared = _spared(feed, index, outcomes[partition])
            outcomes[partition].columns, outcomes[partition].warnings = columns, doubts
        for rows in stored:
            shelf.add(rows)
    return outcomes


def _is_too_old(rows: pl.DataFrame, index: Index) -> pl.Series:
    return (
        rows.select(pl.col(TIME) < of_series(index.horizons, "horizon", SERIES)).to_series().fill_null(False)
    )


def _is_forgotten(feed: Feed, rows: pl.DataFrame, forgotten: pl.DataFrame) -> pl.Series:
    """Also if a rebuild has since given each of a series' columns a series of its own."""
    names = rows.select(TIME, SERIES, whole=pl.col(SERIES).str.replace("/[^/]*$", ""))
    ends = forgotten.group_by("series").max()
    lasts = [of_series(ends, "last", name) for name in (SERIES, "whole")[: 1 + feed.layout.options.each]]
    return names.select(pl.col(TIME) <= pl.max_horizontal(lasts)).to_series().fill_null(False)


def _spared(feed: Feed, index: Index, outcome: Outcome) -> int:
    """A forgotten series starts afresh in a new file, or one replaced whole, but not if renamed."""
    if outcome.due.spared is not None and (feed.can_roll or outcome.due.digest is None):
        return outcome.due.spared
    if index.forgotten.is_empty():
        return 0
    alike = index.partitions.filter(digest=outcome.digest)["spared"].fill_null(0)
    return max(alike, default=len(index.forgotten))


@retried
def _read(
    feed: Feed, due: Due, index: Index, comparisons: Callable[[int], Comparison]
) -> tuple[Outcome, _Shelf]:
    outcome, shelf = Outcome(due), _Shelf(feed.files)
    batches = _admitted(feed, index, outcome)
    if isinstance(due.listed, Page) and comparisons(due.number).overlaps(due.listed):
        batches = _changed(feed, comparisons(due.number), due.listed, list(batches), outcome)
    for rows in batches:
        shelf.add(rows)
    if outcome.n_too_old:
        outcome.warnings.append(
            f"{due.listed.location}: {outcome.n_too_old:,} rows were set aside, "
            "since their times are no longer retained."
        )
    if isinstance(due.listed, Page) and not (
        outcome.n_rows or outcome.n_too_old or outcome.withdrawn is not None
    ):
        outcome = Outcome(due, expired=outcome.expired)  # it has been told of before
    return outcome, shelf


def _admitted(feed: Feed, index: Index, outcome: Outcome) -> Iterator[pl.DataFrame]:
    """A partition's rows as they are stored, less those that are too old or were forgotten."""
    # The rows of a table have no order, so none of them is the last word.
    versions = Versions(feed.layout, isinstance(outcome.due.listed.source, Files), outcome.warnings.append)
    with _unreadable_if_failing():
        outcome.digest = outcome.due.listed.source.digest(outcome.due.listed)
    outcome.spared = _spared(feed, index, outcome)
    forgotten = index.forgotten.slice(outcome.spared)
    for rows in _batches(feed, outcome):
        outcome.columns |= dict.fromkeys(_values(rows, feed))
        rows = versions.marked(_as_stored(rows, feed, outcome.due.number, outcome.n_rows))
        ticks = rows[TIME].to_numpy()
        outcome.first = int(ticks.min(initial=LATEST if outcome.first is None else outcome.first))
        outcome.last = int(ticks.max(initial=EARLIEST if outcome.last is None else outcome.last))
        outcome.n_rows += len(rows)
        if len(forgotten):
            rows = rows.filter(~_is_forgotten(feed, rows, forgotten))
        if len(index.series):
            too_old = _is_too_old(rows, index)
            outcome.n_too_old += int(too_old.sum())
            rows = rows.filter(~too_old)
        if len(rows):
            yield rows


def _changed(
    feed: Feed, comparison: Comparison, page: Page, batches: list[pl.DataFrame], outcome: Outcome
) -> Iterator[pl.DataFrame]:
    """Of a page's rows, those that are not stored yet. Only these count as read."""
    rows = pl.concat(batches, how="diagonal") if batches else None
    with _unreadable_if_failing():
        changes = comparison.changes(
            page, None if rows is None else rows.drop(*feed.layout.keys, _VARIABLE, strict=False)
        )
    outcome.n_rows, outcome.expired = int(changes.is_new.sum()), changes.expired
    outcome.withdrawn = changes.withdrawn if changes.n_withdrawn else None
    # Rows before a horizon cannot be compared, but the table's count tells how many of them are new.
    gained = page.n_gained * (len(feed.layout.values) if feed.layout.options.each else 1)
    outcome.n_too_old = min(outcome.n_too_old, max(gained - outcome.n_rows + changes.n_withdrawn, 0))
    if rows is not None and outcome.n_rows:
        yield rows.filter(changes.is_new)


@contextmanager
def _unreadable_if_failing() -> Iterator[None]:
    try:
        yield
    except (Exception, pl.exceptions.PanicException) as error:
        raise _UnreadableError from error


def _batches(feed: Feed, outcome: Outcome) -> Iterator[pl.DataFrame]:
    listed = outcome.due.listed
    with _unreadable_if_failing():
        if outcome.was_read:
            yield from filter(len, listed.source.read(listed, feed.layout, outcome.warnings.append))


def _names(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    marks = [SERIES, PARTITION, *layout.keys[1:], *[_VARIABLE] * layout.options.each]
    changes = (pl.col(name).ne_missing(pl.col(name).shift()) for name in marks)
    heads = rows.filter(pl.any_horizontal(changes)).unique(marks)
    return heads.select(
        series=SERIES,
        keys=pl.concat_list(map(pl.col, layout.keys)) if layout.keys else None,
        variable=_VARIABLE if layout.options.each else None,
        genome=GENOME if GENOME in rows else None,
        partition=PARTITION,
    )


def _values(rows: pl.DataFrame, feed: Feed) -> list[str]:
    names = set(feed.layout.value_columns(rows.columns))
    return [name for name in rows.columns if name in names]


def _as_stored(rows: pl.DataFrame, feed: Feed, number: int | Rows, first_line: int) -> pl.DataFrame:
    """With no query, which costs a millisecond: a wide table comes as thousands of small batches."""
    columns, lines = rows.to_dict(), pl.Series(np.arange(first_line, first_line + len(rows)))
    if feed.layout.options.each:
        (name,) = feed.layout.value_columns(columns)
        columns[VALUE], columns[_VARIABLE] = columns.pop(name), pl.Series([name]).new_from_index(0, len(rows))
    ticks = {name: feed.clock.ticks(columns[name]) for name in (TIME, END) if name in columns}
    return pl.DataFrame(columns | {TIME: lines, **ticks, PARTITION: np.full(len(rows), number), LINE: lines})
