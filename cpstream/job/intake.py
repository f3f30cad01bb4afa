"""Bring the stored rows up to date with the partitions, and note which ranges of time that changes."""

from collections.abc import Sequence

import polars as pl

from cpstream.job import ledger, reading
from cpstream.job.feed import Feed, Warn, Workers
from cpstream.job.listing import Listed
from cpstream.job.reading import Due, Outcome
from cpstream.store import frames, limits, upkeep
from cpstream.store.clock import LATEST
from cpstream.store.rows import batched, cells
from cpstream.store.state import Index

_SMALLEST_BATCH = 2**20  # bytes, below which another task costs more than it saves
_OPENING = 2**15  # bytes that take as long to read as a file takes to open


class Intake:
    """The index of a run in the making."""

    def __init__(self, feed: Feed, workers: Workers, index: Index) -> None:
        self.feed, self.workers = feed, workers
        self.index = index
        self.changed = frames.empty(frames.RANGES)
        self.outcomes: list[Outcome] = []

    @property
    def index(self) -> Index:
        return Index(self.partitions, self.series, self.extents)

    @index.setter
    def index(self, index: Index) -> None:
        self.partitions, self.series, self.extents = index.partitions, index.series, index.extents

    def follow(self, listing: Sequence[Listed]) -> None:
        """Know partitions again after their folder has moved."""
        if len(moves := ledger.moves(self.partitions, listing)):
            order = self.index.source_order()
            self.partitions = self.partitions.update(moves, on="source")
            if not order.equals(self.index.source_order()):
                self._note(self.extents)
                self.renumber()

    def read(self, listing: Sequence[Listed], warn: Warn) -> None:
        """Read the partitions that are new or have changed, a wave of tasks at a time."""
        batches = self._batches(list(ledger.due(self.partitions, listing)))
        size = max(limits.WAVE, 2 * self.workers.count)
        for start in range(0, len(batches), size):
            title = "Reading" if len(batches) <= size else f"Reading, {start / len(batches):.0%} done"
            wave = batches[start : start + size]
            self._absorb(self.workers.map(reading.read_partitions, self.feed, wave, title), warn)
            self.tidy()
        self.partitions = ledger.with_departures(self.partitions, listing)

    def withdraw(self, withdrawals: pl.DataFrame) -> None:
        """Take out the rows of each `source` from its `first` on. `last` only narrows the search."""
        if len(withdrawals):
            self._rewrite(upkeep.holding(self.extents, withdrawals), withdrawals)

    def tidy(self, least_live: float = 0.5) -> None:
        self._rewrite(upkeep.scattered(self.extents, least_live), None)

    def renumber(self) -> None:
        if not self.feed.files.timed:
            self.extents = upkeep.renumbered(self.extents, self.index.source_order())

    def _batches(self, due: list[Due]) -> list[reading.Batch]:
        sizes = pl.Series("size", [each.listed.stat.size + _OPENING for each in due], pl.Int64)
        even = max(int(sizes.sum()) / (2 * self.workers.count), _SMALLEST_BATCH)
        batches = batched(sizes.to_frame().with_row_index(), pl.col("size"), min(even, limits.BATCH_BYTES))
        horizons = self.series["series", "horizon"].drop_nulls()
        return [reading.Batch([due[place] for place in batch["index"]], horizons) for batch in batches]

    def _absorb(self, results: list[reading.Stored], warn: Warn) -> None:
        outcomes = [outcome for result in results for outcome in result.outcomes]
        for warning in (warning for outcome in outcomes for warning in outcome.warnings):
            warn(warning)
        self.outcomes += outcomes
        self.withdraw(ledger.withdrawals(self.partitions, outcomes, self.feed.layout))
        self.partitions = ledger.with_outcomes(self.partitions, outcomes, self.feed.layout)

        added = frames.stacked((result.extents for result in results), frames.EXTENTS)
        names = frames.stacked((result.names for result in results), reading.NAMES).unique("series")
        self._open(names.with_columns(closed=self.feed.layout.complete))
        self.extents = pl.concat([self.extents, added])
        self.renumber()
        self._note(self.extents.join(added, on="file", how="semi"))

    def _open(self, names: pl.DataFrame) -> None:
        """Enter the series that got rows. New ones fill the last bucket, and never move to another."""
        last = max(self.series["bucket"], default=0)
        taken = last * limits.BUCKET_SERIES + (self.series["bucket"] == last).sum()
        bucket = (pl.int_range(pl.len()) + taken) // limits.BUCKET_SERIES
        new = names.join(self.series, on="series", how="anti").sort("series")
        new = new.with_columns(bucket=bucket, n_rows=0, n_breaks=0)
        series = frames.stacked([self.series, new], frames.SERIES)
        self.series = series.update(names, on="series", include_nulls=True).sort("series")

    def _rewrite(self, chosen: pl.Series, withdrawals: pl.DataFrame | None) -> None:
        if not chosen.any():
            return
        extents = self.extents.filter(chosen).join(self.series["series", "horizon"], on="series")
        batches = batched(extents.sort("series", "first"), cells(), limits.BATCH_CELLS)
        results = self.workers.map(rewrite_rows, self.feed, [(b, withdrawals) for b in batches], "Tidying")
        self.extents = pl.concat([self.extents.filter(~chosen), *(written for written, _ in results)])
        self._note(pl.concat(withdrawn for _, withdrawn in results))

    def _note(self, ranges: pl.DataFrame) -> None:
        """With no times, a change also shifts all rows after it."""
        last = pl.col("last") if self.feed.files.timed else pl.lit(LATEST, pl.Int64)
        self.changed = pl.concat([self.changed, ranges.select("series", "first", last=last)])


def rewrite_rows(
    feed: Feed, batch: tuple[pl.DataFrame, pl.DataFrame | None]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    return upkeep.rewrite(feed.files, *batch)
