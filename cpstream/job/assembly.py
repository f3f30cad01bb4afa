"""The step that puts a bucket's fresh tiles among its old ones, and makes its tables from them."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from cpstream.job.feed import Feed
from cpstream.store import frames
from cpstream.store.clock import EARLIEST
from cpstream.store.frames import TABLES
from cpstream.stream import changes
from cpstream.stream.pieces import Tiling
from cpstream.stream.tables import build_tables


@dataclass(frozen=True)
class Batch:
    files: dict[str, str]  # the bucket's, by the name of their frame; none if it is new
    series: pl.DataFrame  # the index's rows for those to be brought up to date
    discarded: pl.DataFrame  # the `series` that lose all their old tiles
    stale: pl.DataFrame
    fresh: Tiling


class Assembled(NamedTuple):
    files: dict[str, str]
    series: pl.DataFrame
    changes: pl.DataFrame
    notices: pl.DataFrame


def assemble_tables(feed: Feed, batch: Batch) -> Assembled:
    """A frame that comes out as it was keeps its file."""
    stored = {name: frames.load(feed.folder, file) for name, file in batch.files.items()}
    kept = [Tiling(*(stored[name] for name in Tiling._fields))] if stored else []
    tiling = Tiling.of([*(each.without(batch.discarded).without(batch.stale) for each in kept), batch.fresh])
    names = batch.series.select("series")
    touched = tiling.only(names)
    new = build_tables(touched, batch.series, feed.layout)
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
    series = _with_retention(feed, _described(batch.series, touched), touched.tiles)
    return Assembled(files, series, changes.differences(old, new), changes.notices(old, new))


def _same(frame: pl.DataFrame, stored: pl.DataFrame | None) -> bool:
    return stored is not None and frame.schema == stored.schema and frame.equals(stored)


def _described(series: pl.DataFrame, tiling: Tiling) -> pl.DataFrame:
    facts = tiling.pieces.group_by("series").agg(
        pl.sum("n_rows"),
        pl.max("newest"),
        n_breaks=pl.col("kind").count(),
        final_before=pl.when(pl.max("tile") > pl.min("tile")).then(pl.max("tile")),
    )
    described = series.drop(facts.drop("series").columns).join(facts, on="series", how="left")
    return frames.stacked([described.with_columns(pl.col("n_rows", "n_breaks").fill_null(0))], frames.SERIES)


def _with_retention(feed: Feed, series: pl.DataFrame, tiles: pl.DataFrame) -> pl.DataFrame:
    """Retention counts back from where a series is final, which one wild timestamp cannot move."""
    if (retain := feed.configuration.feed.retain) is None:
        return series
    horizon = feed.clock.earlier(series["final_before"], feed.clock.length(retain, "--retain"))
    series = series.with_columns(horizon=pl.max_horizontal("horizon", pl.lit(horizon)))
    # Rows from the horizon on can still change, and so can any tile that depends on them.
    changeable = tiles.join(series["series", "horizon"], on="series").filter(
        pl.col("last") >= pl.col("horizon")
    )
    needed = changeable.group_by("series").agg(kept_from=pl.min("first"))
    series = series.update(needed.filter(pl.col("kept_from") > EARLIEST), on="series")
    return series.with_columns(horizon=pl.when(pl.col("kept_from").is_not_null()).then("horizon"))
