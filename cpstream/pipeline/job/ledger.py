"""What the index knows of each partition: which are due or have moved, and what a new version replaces."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import polars as pl

from cpstream.io.clock import EARLIEST, LATEST
from cpstream.io.sources import Listed, still_exists
from cpstream.io.sources.paged import Page
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.listing import Listing
from cpstream.pipeline.job.outcomes import Due, Outcome
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.state import Index


def due(index: Index, listing: Listing) -> list[Due]:
    known, found = index.partitions.rows_by_key("location", named=True, unique=True), []
    unused = itertools.count(max(index.partitions["partition"], default=-1) + 1)
    tables = [offer.covers for offer in listing.offers.values() if offer.covers and listing.feed.can_roll]
    for location, pages in itertools.groupby(listing.listed, lambda listed: listed.location):
        old = known.get(location)
        number = old["partition"] if old else next(unused)
        # A table's new files hold its old rows too.
        spared = (old["spared"] or 0) if old else 0 if any(covers(location) for covers in tables) else None
        for place, listed in enumerate(pages):
            if isinstance(listed, Page):
                found.append(Due(listed, number, None, place > 0, spared))
            elif not old or old["may_pass"] or _has_changed(listed, old):
                digest = old["digest"] if old and not old["forgotten"] else None
                found.append(Due(listed, number, digest, False, spared))
    return found


def withdrawals(partitions: pl.DataFrame, outcomes: Sequence[Outcome], feed: Feed) -> pl.DataFrame:
    """A changed file replaces its own rows. Where files can roll, those before its new first time stay."""
    lasts, found = dict(partitions["partition", "last"].drop_nulls().iter_rows()), []
    for outcome in (each for each in outcomes if each.was_read and not isinstance(each.due.listed, Page)):
        first, number = outcome.first if feed.can_roll else EARLIEST, outcome.due.number
        if first is not None and number in lasts:
            found.append((number, first, lasts[number] if feed.layout.time else LATEST))
    ranges = pl.DataFrame(found, frames.schema(partition=int, first=int, last=int), orient="row")
    return ranges.filter(pl.col("first") <= pl.col("last"))


def with_outcomes(partitions: pl.DataFrame, outcomes: Sequence[Outcome], feed: Feed) -> pl.DataFrame:
    is_tried = pl.col("partition").is_in([outcome.due.number for outcome in outcomes])
    records = {row["partition"]: row for row in partitions.filter(is_tried).iter_rows(named=True)}
    for outcome in outcomes:
        records[outcome.due.number] = _record(outcome, records.get(outcome.due.number, {}), feed)
    tried = pl.DataFrame(list(records.values()), frames.PARTITIONS)
    return pl.concat([partitions.filter(~is_tried), tried]).sort("partition")


def with_departures(partitions: pl.DataFrame, listing: Listing) -> pl.DataFrame:
    """One that was set aside is no longer a problem once it is deleted, and is tried if it comes back."""
    failed = partitions.filter(~listing.is_listed).drop_nulls("problem")["location"]
    is_gone = pl.col("location").is_in([location for location in failed if not still_exists(location)])
    return partitions.with_columns(pl.when(~is_gone).then("problem"), pl.col("may_pass") | is_gone)


def cursors(listing: Listing, index: Index) -> dict[str, Any]:
    """A source's cursor moves on only once all that it offered has been read."""
    failed = set(index.partitions.drop_nulls("problem")["location"])
    return (listing.manifest.cursors if listing.manifest else {}) | {
        name: offer.cursor
        for name, offer in listing.offers.items()
        if offer.cursor is not None and failed.isdisjoint(listed.location for listed in offer.listed)
    }


def moves(partitions: pl.DataFrame, listing: Listing) -> pl.DataFrame:
    """A moved partition has the content, the hive keys and the path below INPUT of one that is gone.

    Content alone would not do: two stuck sensors can write equal files.
    """
    known, found = set(partitions["location"]), []
    new = [each for each in listing.listed if each.location not in known]
    tagged = {(each.location, each.stat.tag): each.stat.version for each in listing.listed if each.stat.tag}
    for number, location, version in partitions["partition", "location", "version"].rows() if tagged else ():
        if (location, version) in tagged:  # an unchanged object of format 1 only gets its full version
            found.append((number, location, tagged[location, version]))
    depths = {each.partition.name.count("/") + 1 for each in new}
    by_name: dict[str, dict[str, tuple[int, str]]] = defaultdict(dict)
    for number, location, digest in partitions.filter(~listing.is_listed)[
        "partition", "location", "digest"
    ].rows():
        for depth in depths:
            by_name["/".join(location.split("/")[-depth:])][digest] = number, location
    for each in (each for each in new if each.partition.name in by_name):
        with suppress(KeyError, OSError):  # it is new, or reading will name it
            alike = by_name[each.partition.name]
            number, location = alike.pop(
                each.stat.tag if each.stat.tag in alike else each.source.digest(each)
            )
            has_same_keys = replace(each.partition, location=location).hive_keys == each.partition.hive_keys
            if has_same_keys and not still_exists(location):
                found.append((number, each.location, each.stat.version))
    return pl.DataFrame(found, frames.schema(partition=int, location=str, version=str), orient="row")


def copies(partitions: pl.DataFrame, outcomes: Sequence[Outcome], listing: Listing) -> Iterator[str]:
    """Warnings of files that are known from another folder. With no times, their rows cannot be merged."""
    others = partitions.filter(~listing.is_listed, ~pl.col("forgotten"), not listing.feed.layout.time)
    known = others["digest", "location"].rows_by_key("digest")
    for new, digest in ((each.due.listed.partition, each.digest) for each in outcomes if each.was_read):
        for (location,) in known.get(digest, ()):
            is_alike = replace(new, location=location).hive_keys == new.hive_keys
            if is_alike and location.endswith(f"/{new.name}"):
                yield (
                    f"{new.location} is a copy of {location}, and the feed has no times, so its rows "
                    "count twice. Withdraw one of them with `cpstream forget`."
                )


def _has_changed(listed: Listed, old: dict[str, Any]) -> bool:
    return (
        listed.stat.is_rewritten(old["version"])
        if old["forgotten"]
        else listed.stat.version != old["version"]
    )


def _record(outcome: Outcome, old: dict[str, Any], feed: Feed) -> dict[str, Any]:
    """One that cannot be read keeps the rows of its last good version."""
    listed, number, _, is_later_page, _ = outcome.due
    record = {"partition": number, "irreplaceable": False, "forgotten": False, "n_too_old": 0} | old
    record |= {"location": listed.location, "version": listed.stat.version}
    if not (is_later_page and old.get("problem")):
        record |= {"problem": outcome.problem, "may_pass": outcome.may_pass}
    if not outcome.was_read:
        return record
    n_too_old = outcome.n_too_old + record["n_too_old"] * isinstance(listed, Page)
    record |= {"digest": outcome.digest, "forgotten": False, "n_too_old": n_too_old, "spared": outcome.spared}
    if isinstance(listed, Page):
        ends = [
            tick
            for tick in (old.get("first"), old.get("last"), outcome.first, outcome.last)
            if tick is not None
        ]
        return record | {"first": min(ends, default=None), "last": max(ends, default=None)}
    had_rows = old.get("first") is not None
    if feed.can_roll and had_rows and (outcome.first is None or old["first"] < outcome.first):
        return record | {"irreplaceable": True, "last": old["last"] if outcome.last is None else outcome.last}
    return record | {"irreplaceable": False, "first": outcome.first, "last": outcome.last}
