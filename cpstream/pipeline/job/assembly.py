"""The stage `assemble`: put the fresh tiles among the old ones, and make the tables, a bucket at a time."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import polars as pl

from cpstream.io.clock import EARLIEST
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.job.detecting import Found
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import counted
from cpstream.pipeline.job.planning import Plan
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import frames, upkeep
from cpstream.pipeline.store.frames import TABLES, among
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.pipeline.store.state import Index, Manifest
from cpstream.pipeline.windows import changes, earlier
from cpstream.pipeline.windows.pieces import Tiling
from cpstream.pipeline.windows.tables import Tables, build_tables


@dataclass(frozen=True)
class Update:
    """A state that is ready to be committed."""

    manifest: Manifest
    index: Index
    notices: pl.DataFrame
    n_changes: int
    n_alerts: int = 0  # those raised

    def __str__(self) -> str:
        return counted(self.n_changes, "change")


class _Batch(NamedTuple):
    files: dict[str, str]  # the bucket's, by the name of their frame; none if it is new
    series: pl.DataFrame  # the index's rows for those to be brought up to date
    afresh: pl.DataFrame
    stale: pl.DataFrame
    fresh: Tiling
    tails: pl.DataFrame  # the `series` that get a new one, `after` some tick


class _Assembled(NamedTuple):
    files: dict[str, str]
    series: pl.DataFrame
    changes: pl.DataFrame
    notices: pl.DataFrame


def assemble(feed: Feed, plan: Plan, found: Found, workers: Workers) -> Update:
    manifest, index, buckets = plan.manifest, plan.index, dict(enumerate(plan.manifest.buckets))
    if not plan.buckets:
        return Update(
            manifest, replace(index, pending=index.pending.clear()), frames.empty(changes.NOTICES), 0
        )
    failed = pl.DataFrame(list(found.problems.items()), frames.schema(series=str, problem=str), orient="row")
    series = plan.series.update(
        plan.series.select("series").join(failed, on="series", how="left"), on="series", include_nulls=True
    )
    stale = plan.stale.filter(~among(failed["series"]), ~among(found.extended))
    tails, batches = plan.tails.filter(among(found.extended)), []
    for number in plan.buckets:
        names = (own := series.filter(bucket=number)).select("series")
        parts = names.filter(among(plan.afresh)), stale.filter(among(own["series"])), found.tiling.only(names)
        batches.append(_Batch(buckets.get(number, {}), own, *parts, tails.filter(among(own["series"]))))
    calls = None
    if feed.layout.chromosome:
        manifest, calls = _called(feed, plan, batches)
    results = workers.map(partial(_assemble_bucket, feed, calls), batches, "Writing tables")
    buckets |= {number: result.files for number, result in zip(plan.buckets, results, strict=True)}

    logged = frames.stacked((result.changes for result in results), changes.CHANGES)
    generation = pl.lit(manifest.generation + 1, pl.Int64).alias("generation")
    if len(logged) or not manifest.changes:
        manifest = changes.appended(feed.folder, manifest, logged.with_columns(generation))
    notices = frames.stacked((result.notices for result in results), changes.NOTICES)
    return Update(
        replace(manifest, buckets=[buckets[number] for number in range(len(buckets))], outdated=False),
        _with_series(index, pl.concat(result.series for result in results)),
        notices.with_columns(generation, pl.col("is_backfill") | among(plan.afresh)),
        len(logged),
    )


def _with_series(index: Index, updated: pl.DataFrame) -> Index:
    """Retention takes effect here, and a series with no row left goes. One that failed stays pending."""
    series = pl.concat([index.series.filter(~among(updated["series"])), updated])
    extents = upkeep.retained(index.extents, series)
    failed = index.pending.filter(among(series.drop_nulls("problem")["series"]))
    pending = failed.group_by("series").agg(pl.min("first"), pl.max("last")).sort("series")
    series = series.filter(among(extents["series"])).sort("series")
    return replace(index, series=series, extents=extents, pending=pending)


def _revised(feed: Feed, batch: _Batch) -> tuple[dict[str, pl.DataFrame], Tiling]:
    """A bucket's stored frames, and its tiling with the fresh tiles."""
    stored = {name: frames.load(feed.folder, file) for name, file in batch.files.items()}
    tiling = earlier.upgraded(stored).without(batch.afresh).without_tails(batch.tails)
    return stored, earlier.explained(tiling.revised(batch.stale, batch.fresh))


def _called(feed: Feed, plan: Plan, batches: list[_Batch]) -> tuple[Manifest, pl.DataFrame]:
    """A sample may span buckets, so it is called before they are written. A call that `is_due` is news."""
    from cpstream.pipeline.job import calling

    tables, series = [], []
    for batch in batches:
        touched = _revised(feed, batch)[1].only(batch.series.select("series"))
        tables.append(build_tables(touched, batch.series, feed.layout))
        series.append(_described(feed, batch.series, touched, tables[-1]["breaks"]))
    whole = {name: pl.concat(each[name] for each in tables) for name in TABLES}
    index = replace(plan.index, series=pl.concat(series))
    new = calling.call_samples(Snapshot(**whole, _folder=feed.folder, _manifest=plan.manifest, _index=index))
    files = calling.saved(feed.folder, plan.manifest.genomes, index.names, new)
    changed = index.series.filter(among(index.pending["series"]))
    due = calling.whole_samples(changed, index.series, feed.layout)["series"]
    return replace(plan.manifest, genomes=files), new.calls.with_columns(is_due=among(due))


def _assemble_bucket(feed: Feed, calls: pl.DataFrame | None, batch: _Batch) -> _Assembled:
    """A frame that comes out as it was keeps its file."""
    (stored, tiling), names = _revised(feed, batch), batch.series.select("series")
    touched = tiling.only(names)
    new = build_tables(touched, batch.series, feed.layout)
    if calls is not None:
        from cpstream.pipeline.job.calling import with_states

        new["segments"] = with_states(new["segments"], calls, stored.get("segments"))
    tables = {name: stored.get(name, new[name].clear()) for name in TABLES}
    old = {name: table.join(names, on="series", how="semi") for name, table in tables.items()}

    contents = tiling._asdict()
    for name, table in tables.items():
        others = table.join(names, on="series", how="anti", maintain_order="left")
        contents[name] = pl.concat([*filter(len, [others]), new[name]]).sort("series", maintain_order=True)
    files = {
        name: batch.files[name] if _same(frame, stored.get(name)) else frames.save(feed.folder, name, frame)
        for name, frame in contents.items()
    }
    series = _with_retention(feed, _described(feed, batch.series, touched, new["breaks"]), touched.tiles)
    return _Assembled(files, series, changes.differences(old, new), changes.notices(old, new))


def _same(frame: pl.DataFrame, stored: pl.DataFrame | None) -> bool:
    return stored is not None and frame.schema == stored.schema and frame.equals(stored)


def upgraded_tables(folder: Folder, manifest: Manifest, index: Index) -> list[Tables]:
    """Those of each bucket of an earlier format, as the next run that changes something will write them."""
    tables = []
    for files in manifest.buckets:
        tiling = earlier.upgraded({name: frames.load(folder, file) for name, file in files.items()})
        tables.append(build_tables(earlier.explained(tiling), index.series, manifest.layout))
    return tables


def _described(feed: Feed, series: pl.DataFrame, tiling: Tiling, breaks: pl.DataFrame) -> pl.DataFrame:
    alarms = (
        breaks.with_columns(feed.clock.ticks(breaks["break_at"]))
        .filter(~pl.col("routine"))
        .group_by("series")
        .agg(n_alarms=pl.len(), last_alarm=pl.last("summary"), last_alarm_at=pl.last("break_at"))
    )
    facts = (
        tiling.pieces.group_by("series")
        .agg(
            pl.sum("n_rows"),
            pl.max("newest"),
            n_breaks=pl.col("kind").count(),
            final_before=pl.when(pl.max("tile") > pl.min("tile")).then(pl.max("tile")),
        )
        .join(alarms, on="series", how="left")
    )
    described = series.drop(facts.drop("series").columns).join(facts, on="series", how="left")
    return frames.stacked(
        [described.with_columns(pl.col("n_rows", "n_breaks", "n_alarms").fill_null(0))], frames.SERIES
    )


def _with_retention(feed: Feed, series: pl.DataFrame, tiles: pl.DataFrame) -> pl.DataFrame:
    """Retention counts back from where a series is final, which one wild timestamp cannot move."""
    if (retain := feed.configuration.feed.retain) is None:
        return series
    horizon = feed.clock.earlier(series["final_before"], feed.clock.length(retain, "--retain"))
    series = series.with_columns(horizon=pl.max_horizontal("horizon", pl.lit(horizon)))
    # Rows from the horizon on can still change, and so can any tile that depends on them.
    changeable = tiles.join(series["series", "horizon", "kept_from"], on="series").filter(
        pl.col("last") >= pl.col("horizon")
    )
    needed = changeable.group_by("series").agg(kept_from=pl.min("first"), so_far=pl.first("kept_from"))
    series = series.update(
        needed.filter(pl.col("kept_from") > pl.col("so_far").fill_null(EARLIEST)).drop("so_far"), on="series"
    )
    return series.with_columns(horizon=pl.when(pl.col("kept_from").is_not_null()).then("horizon"))
