"""One run: bring an output folder up to date with its feed."""

from contextlib import suppress
from dataclasses import replace

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.credentials import without_secrets
from cpstream.io.storage.locations import absolute, open_folder
from cpstream.pipeline.alerts import runs
from cpstream.pipeline.alerts.receivers import receivers
from cpstream.pipeline.alerts.table import alert_id
from cpstream.pipeline.job import (
    ahead,
    alerting,
    ledger,
    novelties,
    outbox,
    reading,
    rebuild,
    resuming,
    retiring,
    storing,
    upgrading,
)
from cpstream.pipeline.job.assembly import Update, assemble
from cpstream.pipeline.job.detecting import detect
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.listing import Listing, Request, list_feed
from cpstream.pipeline.job.messages import Warn, print_warning
from cpstream.pipeline.job.planning import plan
from cpstream.pipeline.job.summary import Summary, summarise
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import progress
from cpstream.pipeline.store.progress import Progress
from cpstream.pipeline.store.state import Index, Store, existing_manifest, writing

__all__ = ["Request", "listed", "run"]


def run(
    request: Request,
    warn: Warn = print_warning,
    workers: Workers | None = None,
    announce: outbox.Announce | None = None,
    listed_earlier: Listing | None = None,
) -> Summary:
    workers = workers or Workers()
    listing = workers.stage("list", lambda: listed_earlier or listed(request, warn))
    with writing(listing.feed.folder) as store:
        if (store.manifest, listing.progress.load_read()) != (listing.manifest, listing.checkpoint):
            listing = workers.stage("list", list_feed, request)  # another run came first
        for warning in listing.warnings:
            warn(warning)
        feed, known = listing.feed, storing.followed(listing, ahead.returned(upgrading.with_forgotten(store)))
        afresh, rereads = (
            rebuild.concerned(listing, known) if request.rebuild else (known.names.clear(), False)
        )

        index, outcomes = rebuild.emptied(listing, known, warn) if rereads else known, []
        if saved := resuming.resumed(listing):
            warn(f"a run was cut short. This one goes on from its {saved}.")
            index = storing.followed(listing, saved)
        checkpoints, stored = resuming.Checkpoints(listing), index.extents
        for wave in reading.waves(ledger.due(index, listing), workers.count):
            arrivals = workers.stage("read", reading.read, feed, wave, index, stored, workers, warn)
            index = workers.stage("store", storing.store, feed, index, arrivals, workers)
            outcomes += arrivals.outcomes
            checkpoints.passed(index, arrivals.outcomes)
        index = retiring.retired(listing, index, outcomes, workers)
        index = rebuild.checked(listing, known, index) if rereads else index
        for warning in ledger.copies(index.partitions, outcomes, listing):
            warn(warning)
        for warning in novelties.alike_series(known.names, index.extents["series"].unique()):
            warn(warning)
        column_sets = novelties.column_sets(None if rereads else store.manifest, outcomes, warn)
        index = storing.concluded(listing, index, request.final)

        update = revise(feed, store, index, afresh, workers, warn, listing.progress)
        update = replace(update, manifest=replace(update.manifest, cursors=ledger.cursors(listing, index)))
        if any(outcome.columns for outcome in outcomes):
            update = replace(update, manifest=replace(update.manifest, column_sets=column_sets))
        summary = summarise(feed, update, outcomes, listing.is_listed)
        if summary.set_aside and not summary.n_rows and (request.rebuild or not store.manifest):
            raise InputError(summary.set_aside[0])  # settings that nothing could be done with are not stored
        workers.stage("commit", outbox.commit, store, update, announce is not None, listing.receivers)
        progress.clear(store.folder)
        sent = workers.stage("announce", outbox.send, store, announce, listing.receivers)
        runs.record(store.folder, _digest(request))
    is_good = not (summary.set_aside or sent.undelivered)
    if is_good and (url := runs.heartbeat(request.heartbeat)) and (why := runs.beat(url)):
        warn(f"the heartbeat failed: {why}.")
    return replace(summary, undelivered=sent.undelivered)


def listed(request: Request, warn: Warn = print_warning) -> Listing:
    """A feed that cannot be reached is the likeliest to be silent, so its receivers are told all the same."""
    runs.heartbeat(request.heartbeat)
    try:
        return list_feed(request)
    except (OSError, InputError) as error:
        with suppress(OSError, InputError):
            _keep_watch(request, error, warn)
        raise


def _keep_watch(request: Request, error: Exception, warn: Warn) -> None:
    """A network may be back by the next run. An input that is gone is told at once, unless it is mistyped."""
    existing_manifest(folder := open_folder(request.out))
    if is_gone := isinstance(error, InputError):
        if runs.read(folder).inputs != _digest(request):
            return
        with suppress(InputError):
            list_feed(Request(request.inputs, request.out, notify=()))
            return  # it is the flags that are wrong
    with writing(folder) as store:
        manifest = existing_manifest(folder)
        told = receivers(request.notify, folder.location, manifest.sent)
        failure = str(error) if is_gone else None
        update = alerting.without_rows(Feed.stored(folder, manifest), store, manifest, failure)
        outbox.commit(store, update, False, told)
        for message in outbox.send(store, None, told).undelivered:
            warn(message)


def _digest(request: Request) -> str:
    return alert_id(*sorted(without_secrets(absolute(each)) for each in request.inputs))


def revise(
    feed: Feed,
    store: Store,
    index: Index,
    afresh: pl.Series,
    workers: Workers,
    warn: Warn,
    saved: Progress | None = None,
) -> Update:
    """From changed rows to a state that can be committed. The series in `afresh` lose their old tiles."""
    index = ahead.set_aside(feed, index, store.index, warn)
    afresh = afresh.filter(afresh.is_in(index.names.implode()))
    planned = workers.stage("plan", plan, feed, store, index, afresh)
    found = workers.stage("detect", detect, feed, planned, workers, warn, saved)
    update = workers.stage("assemble", assemble, feed, planned, found, workers)
    return workers.stage("alert", alerting.alert, feed, store, planned, found.looks, update, warn)
