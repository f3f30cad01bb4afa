"""Notices are committed with the tables and sent afterwards, so that a crash loses none."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from cpstream.job.update import Update
from cpstream.store import frames
from cpstream.store.state import Manifest, Store
from cpstream.stream.changes import NOTICES

Announce = Callable[[Manifest, pl.DataFrame], bool]  # says whether all the notices arrived


def commit(store: Store, update: Update, announce: Announce | None) -> None:
    manifest = replace(update.manifest, announces=update.manifest.announces or announce is not None)
    if manifest.announces and len(update.notices):
        waiting = [frames.load(store.folder, manifest.outbox)] if manifest.outbox else []
        notices = frames.stacked([*waiting, update.notices], NOTICES)
        manifest = replace(manifest, outbox=frames.save(store.folder, "outbox", notices))
    manifest = store.commit(manifest, update.index)
    if announce and manifest.outbox and announce(manifest, frames.load(store.folder, manifest.outbox)):
        store.commit(replace(manifest, outbox=None), update.index)
