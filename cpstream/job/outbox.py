"""The stages `commit` and `announce`. Notices are committed with the tables, so that a crash loses none."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from cpstream.job.assembly import Update
from cpstream.job.messages import counted
from cpstream.store import frames
from cpstream.store.state import Manifest, Store
from cpstream.stream.changes import NOTICES

Announce = Callable[[Manifest, pl.DataFrame], bool]  # says whether all the notices arrived


def commit(store: Store, update: Update, announces: bool) -> str:
    manifest = replace(update.manifest, announces=update.manifest.announces or announces)
    if manifest.announces and len(update.notices):
        notices = frames.stacked([_waiting(store), update.notices], NOTICES)
        manifest = replace(manifest, outbox=frames.save(store.folder, "outbox", notices))
    return f"generation {store.commit(manifest, update.index).generation:,}"


def send(store: Store, announce: Announce | None) -> str:
    if not (announce and store.manifest and store.manifest.outbox):
        return "nothing to send"
    if not announce(store.manifest, notices := _waiting(store)):
        return f"{counted(len(notices), 'notice')} not confirmed"
    store.commit(replace(store.manifest, outbox=None), store.index)
    return f"{counted(len(notices), 'notice')} sent"


def _waiting(store: Store) -> pl.DataFrame:
    file = store.manifest and store.manifest.outbox
    return frames.stacked([frames.load(store.folder, file)] if file else [], NOTICES)
