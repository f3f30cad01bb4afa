"""The stages `commit` and `announce`. What is to be told is committed with the tables, so a kill loses none.

Prefect's notices wait in a file. A receiver has a place in the table `alerts`: the last generation it had.
"""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from cpstream.pipeline.alerts import table
from cpstream.pipeline.alerts.receivers import Receivers, deliver
from cpstream.pipeline.job.assembly import Update
from cpstream.pipeline.job.messages import Warn, counted
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.state import Manifest, Store
from cpstream.pipeline.windows.changes import NOTICES

Announce = Callable[[Manifest, pl.DataFrame], bool]  # says whether all the notices arrived


def commit(store: Store, update: Update, announces: bool, receivers: Receivers | None = None) -> str:
    manifest = replace(update.manifest, announces=update.manifest.announces or announces)
    if manifest.announces and len(update.notices):
        notices = frames.stacked([_waiting(store), update.notices], NOTICES)
        manifest = replace(manifest, outbox=frames.save(store.folder, "outbox", notices))
    if receivers:
        manifest = _with_places(manifest, list(receivers), store.manifest.generation if store.manifest else 0)
    generation = store.commit(manifest, update.index).generation
    return f"generation {generation:,}"


def send(store: Store, announce: Announce | None, receivers: Receivers, warn: Warn) -> str:
    return (
        ", ".join(filter(None, [_notify(store, receivers, warn), _announce(store, announce)]))
        or "nothing to send"
    )


def _with_places(manifest: Manifest, keys: list[str], generation: int) -> Manifest:
    """A new receiver gets this run's alerts; and, as a mended URL must, what one that it replaces missed."""
    replaced = [manifest.sent[key] for key in manifest.receivers if key not in keys]
    return replace(
        manifest, receivers=keys, sent=dict.fromkeys(keys, min([generation, *replaced])) | manifest.sent
    )


def _notify(store: Store, receivers: Receivers, warn: Warn) -> str:
    if not (manifest := store.manifest) or not receivers:
        return ""
    if (alerts := table.unsent(store.folder, manifest)) is None:
        return ""
    due = {each: alerts.filter(pl.col("generation") > manifest.sent[key]) for key, each in receivers.items()}
    due = {each: rows for each, rows in due.items() if len(rows)}
    failures = deliver(due, store.folder.location)
    served = {key: manifest.generation for key, each in receivers.items() if each not in failures}
    store.commit(replace(manifest, sent=manifest.sent | served), store.index)
    for each, why in failures.items():
        warn(f"{each} did not take {counted(len(due[each]), 'alert')}: {why}. The next run tries again.")
    return f"{len(due) - len(failures)} of {counted(len(due), 'message')} sent" * bool(due)


def _announce(store: Store, announce: Announce | None) -> str:
    if not (announce and store.manifest and store.manifest.outbox):
        return ""
    if not announce(store.manifest, notices := _waiting(store)):
        return f"{counted(len(notices), 'notice')} not confirmed"
    store.commit(replace(store.manifest, outbox=None), store.index)
    return f"{counted(len(notices), 'notice')} sent"


def _waiting(store: Store) -> pl.DataFrame:
    file = store.manifest and store.manifest.outbox
    return frames.stacked([frames.load(store.folder, file)] if file else [], NOTICES)
