"""What the index knows of each partition: which are due or have moved, and what a new version replaces."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import polars as pl

from cpstream.ingest import Layout
from cpstream.job.listing import Listed, still_exists
from cpstream.job.reading import Due, Outcome
from cpstream.store import frames
from cpstream.store.clock import EARLIEST, LATEST

_WITHDRAWALS = frames.schema(source=int, first=int, last=int)
_MOVES = frames.schema(source=int, location=str, version=str)


def due(partitions: pl.DataFrame, listing: Sequence[Listed]) -> Iterator[Due]:
    known = partitions.rows_by_key("location", named=True, unique=True)
    new_sources = itertools.count(max(partitions["source"], default=-1) + 1)
    for listed in listing:
        if not (old := known.get(listed.partition.location)):
            yield Due(listed, next(new_sources), None)
        elif old["forgotten"]:
            if old["may_pass"] or listed.stat.is_rewritten(old["version"]):
                yield Due(listed, old["source"], None)
        elif old["may_pass"] or old["version"] != listed.stat.version:
            yield Due(listed, old["source"], old["digest"])


def withdrawals(partitions: pl.DataFrame, outcomes: Sequence[Outcome], layout: Layout) -> pl.DataFrame:
    """A changed file replaces its own rows. Where files can roll, those before its new first time stay."""
    lasts, found = dict(partitions["source", "last"].drop_nulls().iter_rows()), []
    for outcome in outcomes:
        source, first = outcome.due.source, outcome.first if _can_roll(layout) else EARLIEST
        if outcome.was_read and source in lasts and first is not None:
            found.append((source, first, lasts[source] if layout.time else LATEST))
    return pl.DataFrame(found, _WITHDRAWALS, orient="row")


def with_outcomes(partitions: pl.DataFrame, outcomes: Sequence[Outcome], layout: Layout) -> pl.DataFrame:
    is_tried = pl.col("source").is_in([outcome.due.source for outcome in outcomes])
    known = {row["source"]: row for row in partitions.filter(is_tried).iter_rows(named=True)}
    records = [_record(outcome, known.get(outcome.due.source, {}), layout) for outcome in outcomes]
    return pl.concat([partitions.filter(~is_tried), pl.DataFrame(records, frames.PARTITIONS)]).sort("source")


def with_departures(partitions: pl.DataFrame, listing: Sequence[Listed]) -> pl.DataFrame:
    """One that was set aside is no longer a problem once it is deleted, and is tried if it comes back."""
    failed = partitions.filter(~is_listed(listing)).drop_nulls("problem")["location"]
    is_gone = pl.col("location").is_in([location for location in failed if not still_exists(location)])
    return partitions.with_columns(pl.when(~is_gone).then("problem"), pl.col("may_pass") | is_gone)


def moves(partitions: pl.DataFrame, listing: Sequence[Listed]) -> pl.DataFrame:
    """A moved partition has the content, the hive keys and the path below INPUT of one that is gone.

    Content alone would not do: two stuck sensors can write equal files.
    """
    known, found = set(partitions["location"]), []
    new = [each for each in listing if each.partition.location not in known]
    depths = {each.partition.name.count("/") + 1 for each in new}
    by_name: dict[str, dict[str, tuple[int, str]]] = defaultdict(dict)
    for source, location, digest in partitions.filter(~is_listed(listing))[
        "source", "location", "digest"
    ].rows():
        for depth in depths:
            by_name["/".join(location.split("/")[-depth:])][digest] = source, location
    for each in (each for each in new if each.partition.name in by_name):
        with suppress(KeyError, OSError):  # it is new, or reading will name it
            source, location = by_name[each.partition.name].pop(each.digest())
            has_same_keys = replace(each.partition, location=location).hive_keys == each.partition.hive_keys
            if has_same_keys and not still_exists(location):
                found.append((source, each.partition.location, each.stat.version))
    return pl.DataFrame(found, _MOVES, orient="row")


def is_listed(listing: Sequence[Listed]) -> pl.Expr:
    return pl.col("location").is_in([listed.partition.location for listed in listing])


def _can_roll(layout: Layout) -> bool:
    return bool(layout.time) and not layout.complete


def _record(outcome: Outcome, old: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """One that cannot be read keeps the rows of its last good version."""
    listed, source, _ = outcome.due
    record = {"source": source, "irreplaceable": False, "forgotten": False, "n_too_old": 0} | old
    record |= {"location": listed.partition.location, "version": listed.stat.version}
    record |= {"problem": outcome.problem, "may_pass": outcome.may_pass}
    if not outcome.was_read:
        return record
    record |= {"digest": outcome.digest, "forgotten": False, "n_too_old": outcome.n_too_old}
    had_rows = old.get("first") is not None
    if _can_roll(layout) and had_rows and (outcome.first is None or old["first"] < outcome.first):
        return record | {"irreplaceable": True, "last": old["last"] if outcome.last is None else outcome.last}
    return record | {"irreplaceable": False, "first": outcome.first, "last": outcome.last}
