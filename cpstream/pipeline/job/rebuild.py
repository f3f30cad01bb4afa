"""What --rebuild recomputes, and whether the rows that it needs are still to be had."""

from dataclasses import replace

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest import Partition
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.listing import Listing
from cpstream.pipeline.store.state import Index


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


def emptied(listing: Listing, index: Index) -> Index:
    """The index with no rows, so that every partition is read again."""
    gone = _unmatched(listing, index, index.partitions.filter(listing.is_listed))
    _refuse([*gone["location"], *index.partitions.filter("irreplaceable")["location"]])
    series = index.series.with_columns(horizon=None, kept_from=None).cast(index.series.schema)
    return Index(index.partitions.filter("forgotten"), series)


def checked(listing: Listing, old: Index, reread: Index) -> Index:
    """Refuse if a partition no longer gave all the rows that it had. What was final stays so."""
    now, lost = reread.partitions.rows_by_key("location", named=True, unique=True), []
    for location, first in _unmatched(listing, old, reread.partitions)["location", "first"].iter_rows():
        if (record := now.get(location)) and record["problem"]:
            raise InputError(f"{record['problem']} Nothing was rebuilt.")
        if not record or record["first"] is None or record["first"] > first:
            lost.append(location)
    _refuse(lost)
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
    return needed.filter(pl.Series([each not in known for each in identities(needed)], dtype=pl.Boolean))


def _refuse(lost: list[str]) -> None:
    if lost:
        more = f" and {len(lost) - 1:,} more" if len(lost) > 1 else ""
        raise InputError(
            f"this rebuild must read every partition again, and rows of {lost[0]}{more} are no longer "
            "among the inputs. Nothing was changed. Restore them, withdraw them with `cpstream forget`, "
            "or give another --out."
        )
