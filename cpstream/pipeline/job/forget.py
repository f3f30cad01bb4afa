"""Withdraw partitions or whole series from an output folder."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.clock import LATEST
from cpstream.io.credentials import revealed, without_secrets
from cpstream.io.ingest import legible
from cpstream.io.sources import still_exists
from cpstream.io.storage.locations import absolute, open_folder
from cpstream.pipeline.job import ahead, outbox, storing
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import Warn
from cpstream.pipeline.job.run import revise
from cpstream.pipeline.job.summary import Summary, summarise
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import progress
from cpstream.pipeline.store.frames import among
from cpstream.pipeline.store.moments import of_series
from cpstream.pipeline.store.state import Index, Manifest, existing_manifest, writing


def forget(out: str, partitions: Sequence[str], series: Sequence[str], warn: Warn) -> Summary:
    """Their rows leave the tables and the stored files. A partition stays out until it is rewritten."""
    folder = open_folder(out)
    existing_manifest(folder)
    with writing(folder) as store:
        feed, index, workers = (
            Feed.stored(folder, existing_manifest(folder)),
            ahead.returned(store.index),
            Workers(),
        )
        locations = [
            each for given in partitions for each in _partitions(given, index.partitions["location"])
        ]
        names = pl.Series([name for given in series for name in _series(given, index.names)], dtype=pl.String)
        cursors, index = (
            _cursors(feed, existing_manifest(folder), index, locations),
            _without(feed, index, names),
        )
        _refuse_frozen(index, locations)
        index = storing.without_rows_of(feed, index, locations, workers)
        index = storing.tidied(feed, _marked(index, locations), workers, least_live=1.0)
        update = revise(feed, store, index, names.unique(), workers, warn)
        update = replace(update, manifest=replace(update.manifest, cursors=cursors))
        outbox.commit(store, update, announces=False)
        progress.clear(folder)
        store.sweep(spare_previous=False)
        return summarise(feed, update, [], pl.lit(False))


def _without(feed: Feed, index: Index, names: pl.Series) -> Index:
    ends = index.extents.filter(among(names)).group_by("series").agg(pl.max("last")).sort("series")
    if feed.can_roll:  # a row that is far ahead must not keep out all those until then
        newest = of_series(index.series, "newest")
        ends = ends.with_columns(last=pl.coalesce(newest, index.series["newest"].max(), "last"))
    else:
        ends = ends.with_columns(last=pl.lit(LATEST, pl.Int64))
    return replace(
        index,
        extents=index.extents.filter(~among(names)),
        expired=index.expired.filter(~among(names)),
        forgotten=pl.concat([index.forgotten, ends]),
    )


def _cursors(feed: Feed, manifest: Manifest, index: Index, locations: list[str]) -> dict[str, Any]:
    """A table that is forgotten is read on from its newest row."""
    newest = pl.min_horizontal("last", pl.lit(index.series["newest"].max(), pl.Int64))
    chosen = index.partitions.filter(pl.col("location").is_in([*manifest.cursors.keys() & locations]))
    chosen = chosen.drop_nulls("last").with_columns(last=newest)
    floors = feed.clock.numbers(chosen["last"].to_numpy() + 1).tolist()
    return manifest.cursors | {
        name: {"floor": floor} for name, floor in zip(chosen["location"], floors, strict=True)
    }


def _marked(index: Index, locations: list[str]) -> Index:
    is_chosen = pl.col("location").is_in(locations)
    is_gone = pl.col("location").is_in([location for location in locations if not still_exists(location)])
    partitions = index.partitions.filter(~is_gone).with_columns(
        pl.when(~is_chosen).then(pl.col("first", "last", "problem")),
        pl.col("irreplaceable", "may_pass") & ~is_chosen,
        pl.col("n_too_old") * ~is_chosen,
        pl.col("forgotten") | is_chosen,
        pl.when(~is_chosen).then("spared").otherwise(len(index.forgotten)),
    )
    numbers = index.partitions.filter(is_chosen)["partition"].implode()
    return replace(
        index, partitions=partitions, expired=index.expired.filter(~pl.col("partition").is_in(numbers))
    )


def _refuse_frozen(index: Index, locations: list[str]) -> None:
    """The rows around those before a horizon are gone, so their segments could not be worked out again."""
    horizon = index.series.filter(among(index.extents["series"]))["horizon"].max()
    chosen = index.partitions.filter(pl.col("location").is_in(locations))
    if horizon is not None and len(frozen := chosen.filter(pl.col("first") < horizon)):
        raise InputError(
            f"{frozen['location'][0]} reaches back to times that are no longer retained, so it cannot be "
            "withdrawn. Nothing was changed. Its series can be forgotten whole, with --series."
        )


def _partitions(given: str, locations: pl.Series) -> list[str]:
    """Those at or below a path or glob; else the one whose path ends so."""
    given = without_secrets(revealed(given)) if re.search("://|^env:", given) else given
    path = absolute(given).rstrip("/") if "://" in given else os.path.realpath(os.path.expanduser(given))
    path, given = legible(path), legible(given)
    found = [each for each in locations if each == path or each.startswith(f"{path}/")]
    found = found or [each for each in locations if fnmatchcase(each, path) or fnmatchcase(each, f"{path}/*")]
    if found:
        return found
    found = [each for each in locations if each.endswith(f"/{given}")]
    if len(found) > 1:
        raise InputError(f"{given} could be {found[0]} or {found[1]}. Give more of its path, or a glob.")
    if not found:
        example = f" Give its path as it was read, such as {locations[0]}." if len(locations) else ""
        raise InputError(f"{given}: no such partition was read.{example}")
    return found


def _series(given: str, names: pl.Series) -> list[str]:
    found = [given] if given in names else [name for name in names if fnmatchcase(name, given)]
    if not found:
        raise InputError(f"no series {given!r}. `cpstream status` lists them.")
    return found
