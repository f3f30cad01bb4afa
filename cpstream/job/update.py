"""From changed rows to a state that can be committed: the part that running and forgetting share."""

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
    manifest: Manifest
    index: Index
    notices: pl.DataFrame
    n_changes: int


def update(old: Manifest, intake: Intake, *, discarded: pl.Series, restated: pl.Series, warn: Warn) -> Update:
    """Search what the intake changed. `discarded` series start afresh; `restated` ones get new tables."""
    feed, index = intake.feed, intake.index
    manifest = replace(old, settings=feed.configuration.to_json(), layout=feed.layout, cores=feed.cores)
    whole = pl.DataFrame({"series": discarded}).with_columns(first=EARLIEST, last=LATEST)
    left_over = index.series.drop_nulls("problem").select(frames.RANGES.names())
    changed = frames.stacked([intake.changed, left_over, whole], frames.RANGES)
    touched = index.series.filter(_among(pl.concat([changed["series"], restated])))
    buckets = dict(enumerate(old.buckets))
    # Even a bucket with no series must show the tables' columns.
    idle = (buckets or [0]) if old.layout != feed.layout or not buckets else []
    if not (numbers := sorted({*touched["bucket"], *idle})):
        return Update(manifest, index, frames.empty(NOTICES), 0)

    kept = changed.select("series").unique().filter(~_among(discarded))
    stored = (frames.load(feed.folder, buckets[number]["tiles"]) for number in numbers if number in buckets)
    revision = revise(intake, [tiles.join(kept, on="series", how="semi") for tiles in stored], changed, warn)
    touched = _with_problems(touched, revision.problems, changed)
    batches = [_batch(buckets.get(n, {}), touched.filter(bucket=n), discarded, revision) for n in numbers]
    results = intake.workers.map(assembly.assemble_tables, feed, batches, "Writing tables")
    buckets |= {number: result.files for number, result in zip(numbers, results, strict=True)}
    manifest = replace(manifest, buckets=[buckets[number] for number in range(len(buckets))])

    changes = frames.stacked((result.changes for result in results), CHANGES)
    generation = pl.lit(old.generation + 1, pl.Int64).alias("generation")
    if len(changes) or not old.changes:
        logged = changes.with_columns(generation).sort("series", "entity", "op", "id")
        file = frames.save(feed.folder, "changes", logged)
        manifest = replace(manifest, generation=old.generation + bool(len(changes)), changes=file)
    notices = frames.stacked((result.notices for result in results), NOTICES)
    notices = notices.with_columns(generation, pl.col("is_backfill") | _among(discarded))
    index = _with_series(index, pl.concat(result.series for result in results))
    return Update(manifest, index, notices, len(changes))


def _among(names: pl.Series) -> pl.Expr:
    return pl.col("series").is_in(names.implode())


def _with_problems(series: pl.DataFrame, problems: dict[str, str], changed: pl.DataFrame) -> pl.DataFrame:
    """A series that failed remembers what it has yet to catch up with."""
    failed = pl.DataFrame(list(problems.items()), frames.schema(series=str, problem=str), orient="row")
    failed = failed.join(changed.group_by("series").agg(pl.min("first"), pl.max("last")), on="series")
    marked = series.drop("problem", "first", "last").join(failed, on="series", how="left")
    return marked.select(frames.SERIES.names())


def _batch(
    files: dict[str, str], series: pl.DataFrame, discarded: pl.Series, revision: Revision
) -> assembly.Batch:
    names = series.select("series")
    stale = revision.stale.join(names, on="series", how="semi")
    return assembly.Batch(files, series, names.filter(_among(discarded)), stale, revision.fresh.only(names))


def _with_series(index: Index, updated: pl.DataFrame) -> Index:
    """Retention takes effect here, and a series with no row left goes."""
    series = pl.concat([index.series.join(updated, on="series", how="anti"), updated])
    extents = upkeep.retained(index.extents, series)
    return Index(index.partitions, series.join(extents, on="series", how="semi").sort("series"), extents)
