"""What --rebuild recomputes, and whether the rows that it needs are still to be had."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.clock import EARLIEST, LATEST, Clock
from cpstream.io.ingest import Partition
from cpstream.io.ingest.messages import listed
from cpstream.io.sources import Offer
from cpstream.io.sources.paged import Page, Paged
from cpstream.io.sources.spans import Range
from cpstream.pipeline.job.comparing import still_held
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.listing import Listing
from cpstream.pipeline.job.messages import Warn
from cpstream.pipeline.store import frames, upkeep
from cpstream.pipeline.store.frames import among
from cpstream.pipeline.store.state import Index, Manifest


def concerned(listing: Listing, index: Index) -> tuple[pl.Series, bool]:
    """The series whose settings differ, or all if no setting does; and whether all must be read again."""
    new, series = listing.feed, index.series
    old = Feed.stored(new.folder, listing.manifest) if listing.manifest else new
    before, after = old.configuration, new.configuration
    if before.feed.duplicates == after.feed.duplicates and after.contradictions(before, old.layout):
        series = series.filter(
            pl.Series([old.settings(name) != new.settings(name) for name in index.names], dtype=pl.Boolean)
        )
    rereads = old.layout != new.layout or series["kept_from"].is_not_null().any()
    return index.names if rereads else series["series"], rereads


def emptied(listing: Listing, index: Index, warn: Warn) -> Index:
    """The index with no rows, so that every partition is read again."""
    for name, offer in listing.offers.items():
        if offer.may_expire and listing.feed.can_roll and len(_retired(listing, index, offer)):
            raise InputError(
                f"{name} has deleted rows since the last run, which may have expired. Nothing was "
                "changed. Run once with the stored settings, and then rebuild."
            )
    gone = _unmatched(listing, index, index.partitions.filter(listing.is_listed))
    _refuse(
        [*gone["location"], *index.partitions.filter("irreplaceable")["location"], *_expired(listing, index)]
    )
    old, new = (each.layout for each in (listing.manifest or listing.feed, listing.feed))
    if len(index.forgotten) and (old.keys, old.options.per_file) != (new.keys, new.options.per_file):
        names = listed(index.forgotten["series"].unique().sort().to_list(), 3)
        warn(f"the series get other names, so the forgotten rows of {names} count again. Forget them anew.")
    series = index.series.with_columns(horizon=None, kept_from=None).cast(index.series.schema)
    unread = index.partitions.filter(listing.is_listed, ~pl.col("forgotten")).with_columns(
        **dict.fromkeys(("version", "digest", "first", "last", "problem")), n_too_old=0
    )
    partitions = frames.stacked([index.partitions.filter("forgotten"), unread], frames.PARTITIONS)
    return Index(partitions.sort("partition"), series, forgotten=_forgotten(listing, index))


def _forgotten(listing: Listing, index: Index) -> pl.DataFrame:
    """Where the times are now of another kind, nothing tells which rows are new."""
    old, new = (each.layout.time_type for each in (listing.manifest or listing.feed, listing.feed))
    if old == new:
        return index.forgotten
    if old and new and old.is_temporal() and new.is_temporal():
        times = Clock(old).times(index.forgotten["last"]).cast(new, strict=False)
        return index.forgotten.with_columns(Clock(new).ticks(times).fill_null(LATEST))
    return index.forgotten.with_columns(last=pl.when(among(index.names)).then(EARLIEST).otherwise(LATEST))


def _expired(listing: Listing, index: Index) -> Iterator[str]:
    """Each table that no longer has the first row of some series, asked as it was before."""
    if not (manifest := listing.manifest):
        return
    feed, numbers = (
        Feed.stored(listing.feed.folder, manifest),
        dict(index.partitions["location", "partition"].rows()),
    )
    pages = {
        each.location: each for each in listing.listed if isinstance(each, Page) and each.location in numbers
    }
    for location, page in pages.items():
        firsts = upkeep.firsts(feed.files, index.extents, pl.Series([numbers[location]]))
        if len(numbers) == 1:  # rows that retention has dropped have left their segments
            firsts = pl.concat([firsts, *_starts(feed, manifest)]).group_by("series").min()
        lost = set(index.expired.filter(partition=numbers[location])["series"])
        if len(firsts) and not lost:
            source = replace(page.source, reading=feed.configuration.reading)
            with suppress(InputError):  # the old settings may no longer fit, as when a column was renamed
                lost = _lacking(feed, source, firsts.rename({"first": "tick"}))
        if lost:
            yield f"{location} (the oldest of {listed(sorted(lost), 3)})"


def _starts(feed: Feed, manifest: Manifest) -> Iterator[pl.DataFrame]:
    for files in manifest.buckets:
        segments = frames.load(feed.folder, files["segments"])
        yield segments.select("series", first=feed.clock.ticks(segments["starts_at"]))


def _lacking(feed: Feed, source: Paged, moments: pl.DataFrame) -> set[str]:
    times = feed.clock.numbers(moments["tick"].to_numpy())

    def wanted(page: Range) -> pl.DataFrame:
        return moments.filter((times >= page[0]) & (page[1] is None or times < page[1]))

    until = feed.clock.numbers(moments["tick"].to_numpy() + 1).max().item()
    held = still_held(feed, source, (times.min().item(), until), wanted)
    return set(moments["series"]).difference(*(each["series"] for each in held))


def _retired(listing: Listing, index: Index, offer: Offer) -> pl.DataFrame:
    return listing.retired(offer, index.partitions).filter(~pl.col("irreplaceable")).drop_nulls("first")


def checked(listing: Listing, old: Index, reread: Index) -> Index:
    """Refuse if a partition no longer gave all the rows that it had. What was final stays so."""
    now, lost = reread.partitions.rows_by_key("location", named=True, unique=True), []
    tables = {each.location for each in listing.listed if isinstance(each, Page)}
    for location, first in _unmatched(listing, old, reread.partitions)["location", "first"].iter_rows():
        if (record := now.get(location)) and record["problem"]:
            raise InputError(f"{record['problem']} Nothing was rebuilt.")
        if location in tables:  # those were asked series by series
            continue
        if not record or record["first"] is None or record["first"] > first:
            lost.append(location)
    _refuse(lost)
    for problem in reread.partitions.filter(pl.col("location").is_in(tables))["problem"].drop_nulls():
        raise InputError(f"{problem} Nothing was rebuilt.")
    closed = old.series.filter("closed").select("series", "closed")
    return replace(reread, series=reread.series.update(closed, on="series"))


def _unmatched(listing: Listing, index: Index, present: pl.DataFrame) -> pl.DataFrame:
    """The partitions with rows that none of those present stands for."""
    layout = (listing.manifest or listing.feed).layout
    name_matters = layout.options.per_file or layout.tracks or not layout.time

    def identities(partitions: pl.DataFrame) -> list[tuple[str, str | None]]:
        rows = partitions["location", "digest"].iter_rows()
        return [
            (where if name_matters else str(Partition(where, "").hive_keys), digest) for where, digest in rows
        ]

    known, needed = set(identities(present)), index.partitions.drop_nulls("first")
    for offer in listing.offers.values():
        needed = needed.join(_retired(listing, index, offer), on="partition", how="anti")
    return needed.filter(pl.Series([each not in known for each in identities(needed)], dtype=pl.Boolean))


def _refuse(lost: list[str]) -> None:
    if lost:
        more = f" and {len(lost) - 1:,} more" if len(lost) > 1 else ""
        raise InputError(
            f"this rebuild must read every partition again, and rows of {lost[0]}{more} are no longer "
            "among the inputs. Nothing was changed. Restore them, withdraw them with `cpstream forget`, "
            "or give another --out."
        )
