"""One run: bring an output folder up to date with its feed."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from cpstream.core.errors import InputError
from cpstream.job import outbox, rebuild
from cpstream.job.agreement import agree, stored_feed
from cpstream.job.configuration import Configuration
from cpstream.job.feed import Feed, Threads, Warn, Workers
from cpstream.job.intake import Intake
from cpstream.job.listing import Listed, list_inputs, nothing_found
from cpstream.job.summary import Summary, summarise
from cpstream.job.update import Update, update
from cpstream.store.folder import open_folder
from cpstream.store.state import Manifest, read_manifest, writing


@dataclass(frozen=True)
class Request:
    inputs: Sequence[str]
    out: str
    given: Mapping[str, Any] = field(default_factory=dict)  # the flags, by name
    final: bool = False
    rebuild: bool = False


@dataclass(frozen=True)
class Survey:
    """What can be known with no lock, so that bad usage is refused before anything is started or written."""

    request: Request
    listing: list[Listed]
    manifest: Manifest | None
    feed: Feed


def print_warning(message: str) -> None:
    print(f"cpstream: warning: {message}", file=sys.stderr)


def survey(request: Request, warn: Warn = print_warning) -> Survey:
    asked, folder = Configuration.from_flags(request.given), open_folder(request.out)
    manifest, listing = read_manifest(folder), list_inputs(request.inputs, folder)
    if not listing and not manifest:
        raise nothing_found(request.inputs)
    feed = agree(folder, manifest, asked, listing, warn, rebuild=request.rebuild, final=request.final)
    return Survey(request, listing, manifest, feed)


def run(
    request: Request,
    warn: Warn = print_warning,
    workers: Workers | None = None,
    announce: outbox.Announce | None = None,
) -> Summary:
    surveyed = survey(request, warn)
    with writing(surveyed.feed.folder) as store:
        if store.manifest != surveyed.manifest:  # another run came first
            surveyed = survey(request, warn)
        intake = Intake(surveyed.feed, workers or Threads(), store.index)
        discarded = _take_in(intake, surveyed, warn)
        restated = _close(intake, surveyed)
        manifest = store.manifest or Manifest({}, surveyed.feed.layout)
        updated = update(manifest, intake, discarded=discarded, restated=restated, warn=warn)
        summary = summarise(intake, updated, surveyed.listing)
        if request.rebuild or not store.manifest:
            _refuse_if_all_failed(updated, summary)
        outbox.commit(store, updated, announce)
        return summary


def _take_in(intake: Intake, surveyed: Survey, warn: Warn) -> pl.Series:
    """Read what is due, and give the series that are to be computed afresh."""
    intake.follow(surveyed.listing)
    feed, index = intake.feed, intake.index
    discarded, rereads = index.series.clear(), False
    if surveyed.request.rebuild and surveyed.manifest:
        old = stored_feed(feed.folder, surveyed.manifest)
        discarded = rebuild.concerned(old, feed, index.series)
        rereads = old.layout != feed.layout or discarded["kept_from"].is_not_null().any()
    if rereads:
        discarded, intake.index = index.series, rebuild.emptied(index, surveyed.listing, old.layout)
    intake.read(surveyed.listing, warn)
    if rereads:
        rebuild.check_reread(index, intake.outcomes, old.layout)
        closed = index.series.filter("closed").select("series", "closed")
        intake.series = intake.series.update(closed, on="series")
    return discarded["series"]


def _close(intake: Intake, surveyed: Survey) -> pl.Series:
    """Apply --final, and give the series whose status or retention changes with no new row."""
    series, stored = intake.series, surveyed.manifest.settings if surveyed.manifest else {}
    if surveyed.request.final:
        intake.series = series.with_columns(closed=True)
    if Configuration(stored).feed.retain != intake.feed.configuration.feed.retain:
        return series["series"]
    return series.filter(pl.col("closed") != intake.series["closed"])["series"]


def _refuse_if_all_failed(updated: Update, summary: Summary) -> None:
    """Settings that nothing could be done with are not worth storing."""
    if summary.set_aside and not updated.index.series["n_rows"].sum():
        raise InputError(summary.set_aside[0])
