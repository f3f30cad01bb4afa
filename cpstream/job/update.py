"""From changed rows to a commit: the part that running and forgetting share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from cpstream.job import assembly
from cpstream.job.feed import Warn
from cpstream.job.intake import Intake
from cpstream.job.planning import Revision, revise
from cpstream.store import frames, upkeep
from cpstream.store.clock import EARLIEST, LATEST
from cpstream.store.state import Index, Manifest
from cpstream.stream.changes import CHANGES, NOTICES


@dataclass(frozen=True)
class Update:
    """A state that is ready to be committed."""

    manifest: Manifest
    index: Index
    notices: pl.DataFrame
    n_changes: int


def update(
    manifest: Manifest, intake: Intake, *, discarded: pl.Series, restated: pl.Series, warn: Warn
) -> Update:
    """Search what the intake changed. `discarded` series start afresh; `restated` ones get new tables."""
    feed, index = intake.feed, intake.index
    is_discarded = pl.col("series").is_in(discarded.implode())
    whole = pl.DataFrame({"series": discarded}).with_columns(first=EARLIEST, last=LATEST)
    left_over = index.series.drop_nulls("problem").select(frames.RANGES.names())
    changed = frames.stacked([intake.changed, left_over, whole], frames.RANGES)
    touched = index.series.filter(pl.col("series").is_in(pl.concat([changed["series"], restated]).implode()))
    if touched.is_empty() and manifest.buckets and manifest.layout == feed.layout:
        return Update(_with_settings(manifest, intake), index, frames.empty(NOTICES), 0)

    numbers = {
        *touched["bucket"],
        *range(len(manifest.buckets) if manifest.layout != feed.layout else 0),
    } or {0}
    buckets = dict(enumerate(manifest.buckets))
    tile_files = [buckets[number]["tiles"] for number in numbers if number in buckets]
    revision = revise(feed, intake.workers, index, tile_files, changed, discarded, warn)
    touched = _with_problems(touched, revision.problems, changed)
    batches = dict(_batches(sorted(numbers), buckets, touched, is_discarded, revision))
    results = intake.workers.map(assembly.assemble_tables, feed, list(batches.values()), "Writing tables")
    buckets |= {number: result.files for number, result in zip(batches, results, strict=True)}

    others = index.series.join(touched, on="series", how="anti")
    series = pl.concat([others, *(result.series for result in results)]).sort("series")
    extents = upkeep.retained(index.extents, series)
    index = Index(
        index.partitions, series.join(extents, on="series", how="semi", maintain_order="left"), extents
    )
    manifest = replace(_with_settings(manifest, intake), buckets=[buckets[n] for n in range(len(buckets))])

    changes = frames.stacked((result.changes for result in results), CHANGES).sort(
        "series", "entity", "op", "id"
    )
    generation = manifest.generation + bool(len(changes))
    stamp = {"generation": pl.lit(generation, pl.Int64)}
    if len(changes) or not manifest.changes:
        file = frames.save(feed.folder, "changes", changes.with_columns(**stamp))
        manifest = replace(manifest, generation=generation, changes=file)
    notices = frames.stacked((result.notices for result in results), NOTICES).with_columns(**stamp)
    notices = notices.with_columns(is_backfill=pl.col("is_backfill") | is_discarded)
    return Update(manifest, index, notices, len(changes))


def _with_settings(manifest: Manifest, intake: Intake) -> Manifest:
    feed = intake.feed
    return replace(manifest, settings=feed.configuration.to_json(), layout=feed.layout, cores=feed.cores)


def _with_problems(series: pl.DataFrame, problems: dict[str, str], changed: pl.DataFrame) -> pl.DataFrame:
    """A series that failed remembers what it has yet to catch up with."""
    failed = pl.DataFrame(list(problems.items()), frames.schema(series=str, problem=str), orient="row")
    failed = failed.join(changed.group_by("series").agg(pl.min("first"), pl.max("last")), on="series")
    marked = series.drop("problem", "first", "last").join(failed, on="series", how="left")
    return marked.select(frames.SERIES.names())


def _batches(
    numbers: list[int],
    buckets: dict[int, dict[str, str]],
    touched: pl.DataFrame,
    is_discarded: pl.Expr,
    revision: Revision,
) -> Iterator[tuple[int, assembly.Batch]]:
    for number in numbers:
        series = touched.filter(bucket=number)
        names = series.select("series")
        stale = revision.stale.join(names, on="series", how="semi")
        fresh = revision.fresh.only(names)
        yield (
            number,
            assembly.Batch(buckets.get(number, {}), series, names.filter(is_discarded), stale, fresh),
        )
