"""Bring the stored rows up to date with the partitions, and note which ranges of time that changes."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from cpstream.job import reading
from cpstream.job.feed import Feed, Warn, Workers
from cpstream.job.listing import Listed, still_exists
from cpstream.job.moves import find_moves
from cpstream.job.reading import Due, Outcome
from cpstream.store import frames, limits, upkeep
from cpstream.store.clock import EARLIEST, LATEST
from cpstream.store.rows import batched, cells
from cpstream.store.state import Index

WITHDRAWALS = frames.schema(source=int, first=int, last=int)
_SMALLEST_BATCH = 2**20  # bytes, below which another task costs more than it saves


@dataclass
class Intake:
    """The index of a run in the making."""

    feed: Feed
    workers: Workers
    index: Index
    changed: pl.DataFrame = field(default_factory=lambda: frames.empty(frames.RANGES))
    outcomes: list[Outcome] = field(default_factory=list)

    def read(self, listing: Sequence[Listed], warn: Warn) -> None:
        """Read the partitions that are new or have changed."""
        horizons = self.index.series.select("series", "horizon").drop_nulls()
        batches = [reading.Batch(due, horizons) for due in self._batches(self._due(listing))]
        size = max(limits.WAVE, 2 * self.workers.count)
        for start in range(0, len(batches), size):
            title = "Reading" if len(batches) <= size else f"Reading, {100 * start // len(batches)}% done"
            self._absorb(
                self.workers.map(reading.read_partitions, self.feed, batches[start : start + size], title)
            )
            self.tidy()
        self._clear_departed({listed.partition.location for listed in listing})
        for outcome in self.outcomes:
            for warning in outcome.warnings:
                warn(warning)
            if outcome.n_too_old:
                warn(
                    f"{outcome.due.listed.partition.location}: {outcome.n_too_old:,} rows were set aside, "
                    "since their times are no longer retained."
                )

    def follow(self, listing: Sequence[Listed]) -> None:
        """Know partitions again after their whole folder has moved."""
        if moved := {move.source: move for move in find_moves(self.index.partitions, listing)}:
            order = self.index.source_order()
            self.index = replace(
                self.index,
                partitions=self.index.partitions.update(pl.DataFrame([*moved.values()]), on="source"),
            )
            if not order.equals(self.index.source_order()):
                self.note(self.index.extents)
                self.add_extents(self.index.extents.clear())

    def withdraw(self, withdrawals: pl.DataFrame) -> None:
        """Take out the rows of each `source` from its `first` on. `last` only narrows the search."""
        if len(withdrawals):
            self._rewrite(upkeep.holding(self.index.extents, withdrawals), withdrawals)

    def tidy(self, least_live: float = 0.5) -> None:
        self._rewrite(upkeep.scattered(self.index.extents, least_live), None)

    def add_extents(self, added: pl.DataFrame) -> None:
        extents = pl.concat([self.index.extents, added])
        if not self.feed.files.timed:
            extents = upkeep.renumbered(extents, self.index.source_order())
            added = extents.join(added, on="file", how="semi")
        self.index = replace(self.index, extents=extents)
        self.note(added)

    def note(self, ranges: pl.DataFrame) -> None:
        """Note changed ranges. With no times, a change also shifts all rows after it."""
        last = pl.col("last") if self.feed.files.timed else pl.lit(LATEST, pl.Int64)
        self.changed = pl.concat([self.changed, ranges.select("series", "first", last=last)])

    def _due(self, listing: Sequence[Listed]) -> list[Due]:
        known = self.index.partitions.rows_by_key("location", named=True, unique=True)
        new_sources, due = itertools.count(max(self.index.partitions["source"], default=-1) + 1), []
        for listed in listing:
            if not (old := known.get(listed.partition.location)):
                due.append(Due(listed, next(new_sources), None))
            elif old["forgotten"]:
                if old["may_pass"] or listed.stat.is_rewritten(old["version"]):
                    due.append(Due(listed, old["source"], None))
            elif old["may_pass"] or old["version"] != listed.stat.version:
                due.append(Due(listed, old["source"], old["digest"]))
        return due

    def _batches(self, due: list[Due]) -> list[list[Due]]:
        # Opening a file costs about as much as reading some kilobytes of it.
        sizes = pl.DataFrame({"size": [each.listed.stat.size + 2**15 for each in due]}, {"size": pl.Int64})
        even = max(int(sizes["size"].sum()) / (2 * self.workers.count), _SMALLEST_BATCH)
        batches = batched(sizes.with_row_index(), pl.col("size"), min(even, limits.BATCH_BYTES))
        return [[due[place] for place in batch["index"]] for batch in batches]

    def _absorb(self, results: list[reading.Stored]) -> None:
        outcomes = [outcome for result in results for outcome in result.outcomes]
        self.outcomes += outcomes
        sources = [outcome.due.source for outcome in outcomes]
        is_tried = pl.col("source").is_in(sources)
        known = {row["source"]: row for row in self.index.partitions.filter(is_tried).iter_rows(named=True)}
        rolls = self.feed.files.timed and not self.feed.layout.complete
        self.withdraw(_withdrawals(outcomes, known, rolls, self.feed.files.timed))
        records = [_record(outcome, known.get(outcome.due.source, {}), rolls) for outcome in outcomes]
        partitions = [self.index.partitions.filter(~is_tried), pl.DataFrame(records, frames.PARTITIONS)]
        added = frames.stacked((result.extents for result in results), frames.EXTENTS)
        names = frames.stacked((result.names for result in results), reading.NAMES).unique("series")
        series = _with_names(self.index.series, names.join(added, on="series", how="semi"), self.feed)
        self.index = Index(pl.concat(partitions).sort("source"), series, self.index.extents)
        self.add_extents(added)

    def _rewrite(self, chosen: pl.Series, withdrawals: pl.DataFrame | None) -> None:
        if not chosen.any():
            return
        extents = self.index.extents.filter(chosen).join(self.index.series["series", "horizon"], on="series")
        batches = batched(extents.sort("series", "first"), cells(), limits.BATCH_CELLS)
        results = self.workers.map(
            rewrite_rows, self.feed, [(each, withdrawals) for each in batches], "Tidying"
        )
        extents = pl.concat([self.index.extents.filter(~chosen), *(written for written, _ in results)])
        self.index = replace(self.index, extents=extents)
        self.note(pl.concat(withdrawn for _, withdrawn in results))

    def _clear_departed(self, listed: set[str]) -> None:
        """A partition that was set aside is no longer a problem once it is deleted."""
        failed = self.index.partitions.drop_nulls("problem")["location"]
        if gone := [location for location in failed if location not in listed and not still_exists(location)]:
            is_gone = pl.col("location").is_in(gone)
            partitions = self.index.partitions.with_columns(
                pl.when(~is_gone).then("problem"),
                pl.col("may_pass") | is_gone,  # it is tried if it comes back
            )
            self.index = replace(self.index, partitions=partitions)


def rewrite_rows(
    feed: Feed, batch: tuple[pl.DataFrame, pl.DataFrame | None]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    return upkeep.rewrite(feed.files, *batch)


def _withdrawals(
    outcomes: Iterable[Outcome], known: dict[int, dict[str, Any]], rolls: bool, timed: bool
) -> pl.DataFrame:
    """A changed file replaces its own rows. Where files can roll, those before its new first time stay."""
    withdrawals = []
    for outcome in outcomes:
        old_last = known.get(outcome.due.source, {}).get("last")
        first = outcome.first if rolls else EARLIEST
        if outcome.was_read and old_last is not None and first is not None:
            withdrawals.append((outcome.due.source, first, old_last if timed else LATEST))
    return pl.DataFrame(withdrawals, WITHDRAWALS, orient="row")


def _record(outcome: Outcome, old: dict[str, Any], rolls: bool) -> dict[str, Any]:
    """A partition's row of the index. One that cannot be read keeps the rows of its last good version."""
    listed = outcome.due.listed
    record = {
        **{"source": outcome.due.source, "location": listed.partition.location},
        **{"irreplaceable": False, "forgotten": False, "n_too_old": 0},
        **old,
        **{"version": listed.stat.version, "problem": outcome.problem, "may_pass": outcome.may_pass},
    }
    if not outcome.was_read:
        return record
    record |= {"digest": outcome.digest, "forgotten": False, "n_too_old": outcome.n_too_old}
    if rolls and old.get("first") is not None and (outcome.first is None or old["first"] < outcome.first):
        return record | {"irreplaceable": True, "last": old["last"] if outcome.last is None else outcome.last}
    return record | {"irreplaceable": False, "first": outcome.first, "last": outcome.last}


def _with_names(series: pl.DataFrame, names: pl.DataFrame, feed: Feed) -> pl.DataFrame:
    """The series, with those that got rows open again. New ones fill the last bucket, and never move."""
    last = max(series["bucket"], default=0)
    taken = last * limits.BUCKET_SERIES + (series["bucket"] == last).sum()
    new = names.join(series, on="series", how="anti").sort("series")
    new = new.with_columns(
        bucket=(pl.int_range(pl.len()) + taken) // limits.BUCKET_SERIES, n_rows=0, n_breaks=0
    )
    names = names.with_columns(closed=pl.lit(feed.layout.complete))
    return (
        frames.stacked([series, new], frames.SERIES)
        .update(names, on="series", include_nulls=True)
        .sort("series")
    )
