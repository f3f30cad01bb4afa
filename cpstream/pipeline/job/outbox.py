"""The stages `commit` and `announce`. What is to be told is committed with the tables, so a kill loses none.

Prefect's notices wait in a file. A receiver has a place in the news of incidents: the last that it took.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from cpstream.pipeline.alerts import post
from cpstream.pipeline.alerts.receivers import Delivery, Post, Receivers, deliver
from cpstream.pipeline.job.assembly import Update
from cpstream.pipeline.job.messages import counted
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


class Sent(NamedTuple):
    counts: str
    undelivered: list[str]  # a message for each receiver that did not take its news

    def __str__(self) -> str:
        return self.counts or "nothing to send"


def send(store: Store, announce: Announce | None, receivers: Receivers) -> Sent:
    counts, undelivered = _notify(store, receivers)
    return Sent(", ".join(filter(None, [counts, _announce(store, announce)])), undelivered)


def _with_places(manifest: Manifest, keys: list[str], generation: int) -> Manifest:
    """A new receiver gets this run's alerts; and, as a mended URL must, what one that it replaces missed."""
    replaced = [manifest.sent[key] for key in manifest.receivers if key not in keys]
    return replace(
        manifest, receivers=keys, sent=dict.fromkeys(keys, min([generation, *replaced])) | manifest.sent
    )


def _notify(store: Store, receivers: Receivers) -> Sent:
    if (
        not (manifest := store.manifest)
        or not receivers
        or (news := post.waiting(store.folder, manifest)) is None
    ):
        return Sent("", [])
    common = Post(post.wanted(manifest), store.folder.location, manifest.identity)
    deliveries = {
        key: Delivery(receiver, due, common)
        for key, receiver in receivers.items()
        if (due := [each for each in news if each.place > manifest.sent[key]])
    }
    deliver(list(deliveries.values()))
    places, undelivered, n_sent = dict.fromkeys(receivers, float(manifest.generation)), [], 0
    for key, each in deliveries.items():
        n_sent += (taken := each.n_taken)
        if left := len(each.due) - taken:
            places[key] = each.due[taken - 1].place if taken else manifest.sent[key]
            undelivered.append(
                f"{each.receiver} did not take {counted(left, 'message')}: {each.why}. "
                "The next run tries again."
            )
    store.commit(replace(manifest, sent=manifest.sent | places), store.index)
    return Sent(f"{counted(n_sent, 'message')} sent" * bool(n_sent), undelivered)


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
