"""What --rebuild recomputes, and whether the rows that it needs are still to be had."""

from collections.abc import Iterable, Sequence

import polars as pl

from cpstream.core.errors import InputError
from cpstream.ingest import Layout, Partition
from cpstream.job.feed import Feed
from cpstream.job.ledger import is_listed
from cpstream.job.listing import Listed
from cpstream.job.reading import Outcome
from cpstream.store.state import Index


def concerned(old: Feed, new: Feed, series: pl.DataFrame) -> pl.DataFrame:
    """The series whose settings differ, or all if no setting does."""
    before, after = old.configuration, new.configuration
    alike = old.layout == new.layout and before.feed.duplicates == after.feed.duplicates
    if not alike or not after.contradictions(before, old.layout):
        return series
    differs = [old.settings(name) != new.settings(name) for name in series["series"]]
    return series.filter(pl.Series(differs, dtype=pl.Boolean))


def emptied(index: Index, listing: Sequence[Listed], layout: Layout) -> Index:
    """The index with no rows, so that every partition is read again."""
    present = index.partitions.filter(is_listed(listing))
    gone = _unmatched(index, present["location", "digest"].iter_rows(), layout)
    _refuse([*gone["location"], *index.partitions.filter("irreplaceable")["location"]])
    return Index(
        index.partitions.filter("forgotten"),
        index.series.with_columns(horizon=None, kept_from=None).cast(index.series.schema),
        index.extents.clear(),
    )


def check_reread(index: Index, outcomes: Sequence[Outcome], layout: Layout) -> None:
    """Refuse if a partition no longer gave all the rows that `index` has from it."""
    by_location, lost = {outcome.due.listed.partition.location: outcome for outcome in outcomes}, []
    altered = _unmatched(index, ((location, each.digest) for location, each in by_location.items()), layout)
    for location, first in altered["location", "first"].iter_rows():
        if (outcome := by_location.get(location)) and outcome.problem:
            raise InputError(f"{outcome.problem} Nothing was rebuilt.")
        if not outcome or outcome.first is None or outcome.first > first:
            lost.append(location)
    _refuse(lost)


def _unmatched(index: Index, present: Iterable[tuple[str, str | None]], layout: Layout) -> pl.DataFrame:
    """The partitions with rows that none of these locations and digests stands for."""
    name_matters = layout.options.per_file or layout.tracks or not layout.time

    def identity(location: str, digest: str | None) -> tuple[str, str | None]:
        return location if name_matters else str(Partition(location, "").hive_keys), digest

    known, needed = {identity(*each) for each in present}, index.partitions.drop_nulls("first")
    is_unmatched = [identity(*each) not in known for each in needed["location", "digest"].iter_rows()]
    return needed.filter(pl.Series(is_unmatched, dtype=pl.Boolean))


def _refuse(lost: list[str]) -> None:
    if lost:
        more = f" and {len(lost) - 1:,} more" if len(lost) > 1 else ""
        raise InputError(
            f"this rebuild must read every partition again, and rows of {lost[0]}{more} are no longer "
            "among the inputs. Nothing was changed. Restore them, withdraw them with `cpstream forget`, "
            "or give another --out."
        )
