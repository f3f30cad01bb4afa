"""What --rebuild recomputes, and whether the rows that it needs are still to be had."""

from collections.abc import Sequence

import polars as pl

from cpstream.errors import InputError
from cpstream.job.feed import Feed
from cpstream.job.listing import Listed
from cpstream.job.reading import Outcome
from cpstream.store.state import Index


def concerned(old: Feed, new: Feed, series: pl.DataFrame) -> pl.DataFrame:
    """The series whose settings differ, or all if no setting does."""
    before, after = old.configuration, new.configuration
    alike = old.layout == new.layout and before.duplicates == after.duplicates
    if not alike or not after.contradictions(before, old.layout):
        return series
    differs = [old.settings(name) != new.settings(name) for name in series["series"]]
    return series.filter(pl.Series(differs, dtype=pl.Boolean))


def emptied(index: Index, listing: Sequence[Listed]) -> Index:
    """The index with no rows, so that every partition is read again."""
    is_listed = pl.col("location").is_in([listed.partition.location for listed in listing])
    _refuse(_needed(index).filter(~is_listed | pl.col("irreplaceable"))["location"].to_list())
    return Index(
        index.partitions.filter("forgotten"),
        index.series.with_columns(horizon=None, kept_from=None).cast(index.series.schema),
        index.extents.clear(),
    )


def check_reread(index: Index, outcomes: Sequence[Outcome]) -> None:
    """Refuse if a partition no longer gave all the rows that `index` has from it."""
    by_location, lost = {outcome.due.listed.partition.location: outcome for outcome in outcomes}, []
    for location, digest, first in _needed(index)["location", "digest", "first"].iter_rows():
        if (outcome := by_location.get(location)) and outcome.problem:
            raise InputError(f"{outcome.problem} Nothing was rebuilt.")
        if not outcome or (outcome.digest != digest and (outcome.first is None or outcome.first > first)):
            lost.append(location)
    _refuse(lost)


def _needed(index: Index) -> pl.DataFrame:
    return index.partitions.drop_nulls("first")


def _refuse(lost: list[str]) -> None:
    if lost:
        more = f" and {len(lost) - 1:,} more" if len(lost) > 1 else ""
        raise InputError(
            f"this rebuild must read every partition again, and rows of {lost[0]}{more} are no longer "
            "among the inputs. Nothing was changed. Restore them, withdraw them with `cpstream forget`, "
            "or give another --out."
        )
