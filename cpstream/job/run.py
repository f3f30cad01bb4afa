"""One run: bring an output folder up to date with its feed."""

from dataclasses import replace

import polars as pl

from cpstream.core.errors import InputError
from cpstream.job import ledger, outbox, reading, rebuild, storing
from cpstream.job.assembly import Update, assemble
from cpstream.job.detecting import detect
from cpstream.job.feed import Feed
from cpstream.job.listing import Listing, Request, list_feed
from cpstream.job.messages import Warn, print_warning
from cpstream.job.planning import plan
from cpstream.job.summary import Summary, summarise
from cpstream.job.workers import Workers
from cpstream.store.state import Index, Store, writing

__all__ = ["Request", "run"]


def run(
    request: Request,
    warn: Warn = print_warning,
    workers: Workers | None = None,
    announce: outbox.Announce | None = None,
    listed_earlier: Listing | None = None,
) -> Summary:
    workers = workers or Workers()
    listing = workers.stage("list", lambda: listed_earlier or list_feed(request))
    with writing(listing.feed.folder) as store:
        if store.manifest != listing.manifest:  # another run came first
            listing = workers.stage("list", list_feed, request)
        for warning in listing.warnings:
            warn(warning)
        feed, known = listing.feed, storing.followed(listing, store.index, workers)
        afresh, rereads = (
            rebuild.concerned(listing, known) if request.rebuild else (known.names.clear(), False)
        )

        index, outcomes = rebuild.emptied(listing, known) if rereads else known, []
        for wave in reading.waves(ledger.due(index.partitions, listing.listed), workers.count):
            arrivals = workers.stage("read", reading.read, feed, wave, index, workers, warn)
            index = workers.stage("store", storing.store, feed, index, arrivals, workers)
            outcomes += arrivals.outcomes
        index = rebuild.checked(listing, known, index) if rereads else index
        index = storing.concluded(listing, index, request.final)

        update = revise(feed, store, index, afresh, workers, warn)
        update = replace(update, manifest=replace(update.manifest, cursors=ledger.cursors(listing, index)))
        summary = summarise(feed, update, outcomes, listing.is_listed)
        if summary.set_aside and not summary.n_rows and (request.rebuild or not store.manifest):
            raise InputError(summary.set_aside[0])  # settings that nothing could be done with are not stored
        workers.stage("commit", outbox.commit, store, update, announce is not None)
        workers.stage("announce", outbox.send, store, announce)
        return summary


def revise(feed: Feed, store: Store, index: Index, afresh: pl.Series, workers: Workers, warn: Warn) -> Update:
    """From changed rows to a state that can be committed. The series in `afresh` lose their old tiles."""
    planned = workers.stage("plan", plan, feed, store, index, afresh)
    found = workers.stage("detect", detect, feed, planned, workers, warn)
    return workers.stage("assemble", assemble, feed, planned, found, workers)
