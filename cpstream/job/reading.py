"""The step that reads partitions, and stores their rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from cpstream import ingest
from cpstream.ingest import END, SERIES, TIME, Layout
from cpstream.job.feed import Feed
from cpstream.job.listing import Listed, still_exists
from cpstream.job.messages import explained
from cpstream.store import frames, limits
from cpstream.store.clock import EARLIEST, LATEST
from cpstream.store.folder import retried
from cpstream.store.rows import LINE, SOURCE, VALUE, RowFiles

NAMES = pl.Schema({name: frames.SERIES[name] for name in ("series", "keys", "variable")})
_VARIABLE = "__variable"


class Due(NamedTuple):
    """A partition that is new, or may have changed."""

    listed: Listed
    source: int
    digest: str | None  # content with this digest need not be read again


@dataclass(frozen=True)
class Batch:
    partitions: list[Due]
    horizons: pl.DataFrame  # the `horizon` of each `series` that has one


@dataclass
class Outcome:
    """What became of one partition."""

    due: Due
    digest: str | None = None
    first: int | None = None
    last: int | None = None
    n_rows: int = 0
    n_too_old: int = 0
    problem: str | None = None
    may_pass: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def was_read(self) -> bool:
        return self.problem is None and self.digest != self.due.digest


class Stored(NamedTuple):
    outcomes: list[Outcome]
    extents: pl.DataFrame
    names: pl.DataFrame


def read_partitions(feed: Feed, batch: Batch) -> Stored:
    """A partition that fails leaves no row behind, however far it was read."""
    shelf, outcomes = _Shelf(feed.files), []
    for due in batch.partitions:
        try:
            outcome, own = _read(feed, due, batch.horizons)
        except _UnreadableError as failure:
            if still_exists(due.listed.partition.location):  # or it was moved away since the listing
                outcomes.append(_failed(due, failure.__cause__))
        else:
            outcomes.append(outcome)
            shelf.take(own)
    shelf.flush()
    names = frames.stacked(shelf.names, NAMES).unique("series")
    return Stored(outcomes, frames.stacked(shelf.extents, frames.EXTENTS), names)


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
            self.extents.append(self.files.write(rows.drop(*layout.keys, _VARIABLE, strict=False)))
        self._rows, self._n_rows, self._columns = [], 0, set()


@retried
def _read(feed: Feed, due: Due, horizons: pl.DataFrame) -> tuple[Outcome, _Shelf]:
    outcome, shelf = Outcome(due), _Shelf(feed.files)
    for rows in _batches(feed, outcome):
        rows = _as_stored(rows, feed, due.source, outcome.n_rows)
        ticks = rows[TIME].to_numpy()
        outcome.first = int(ticks.min(initial=LATEST if outcome.first is None else outcome.first))
        outcome.last = int(ticks.max(initial=EARLIEST if outcome.last is None else outcome.last))
        outcome.n_rows += len(rows)
        if len(horizons):
            horizon = rows[SERIES].replace_strict(horizons["series"], horizons["horizon"], default=None)
            too_old = (rows[TIME] < horizon).fill_null(False)
            outcome.n_too_old += int(too_old.sum())
            rows = rows.filter(~too_old)
        shelf.add(rows)
    if outcome.n_too_old:
        outcome.warnings.append(
            f"{due.listed.partition.location}: {outcome.n_too_old:,} rows were set aside, "
            "since their times are no longer retained."
        )
    return outcome, shelf


def _batches(feed: Feed, outcome: Outcome) -> Iterator[pl.DataFrame]:
    try:
        outcome.digest = outcome.due.listed.digest()
        if outcome.was_read:
            yield from filter(
                len, ingest.read(outcome.due.listed.partition, feed.layout, outcome.warnings.append)
            )
    except (Exception, pl.exceptions.PanicException) as error:
        raise _UnreadableError from error


def _failed(due: Due, error: BaseException | None) -> Outcome:
    location, cause = due.listed.partition.location, explained(error)
    problem = cause if cause.startswith(location) else f"{location}: {cause}"
    return Outcome(due, problem=problem, may_pass=isinstance(error, OSError | MemoryError | ImportError))


def _names(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    heads = rows.filter(pl.col(SERIES).ne_missing(pl.col(SERIES).shift())).unique(SERIES)
    return heads.select(
        series=SERIES,
        keys=pl.concat_list(map(pl.col, layout.keys)) if layout.keys else None,
        variable=_VARIABLE if layout.options.each else None,
    )


def _as_stored(rows: pl.DataFrame, feed: Feed, source: int, first_line: int) -> pl.DataFrame:
    """With no query, which costs a millisecond: a wide table comes as thousands of small batches."""
    columns, lines = rows.to_dict(), pl.Series(np.arange(first_line, first_line + len(rows)))
    if feed.layout.options.each:
        (name,) = feed.layout.value_columns(columns)
        columns[VALUE], columns[_VARIABLE] = columns.pop(name), pl.Series([name]).new_from_index(0, len(rows))
    ticks = {name: feed.clock.ticks(columns[name]) for name in (TIME, END) if name in columns}
    return pl.DataFrame(columns | {TIME: lines, **ticks, SOURCE: np.full(len(rows), source), LINE: lines})
