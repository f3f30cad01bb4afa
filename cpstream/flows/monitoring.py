"""Tell Prefect what happened to the breaks: events for automations, and an artifact for people."""

import math
import re
import time
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl
from httpx import HTTPError
from prefect import get_client
from prefect.artifacts import create_table_artifact
from prefect.events import emit_event

from cpstream.job.messages import Warn
from cpstream.job.summary import Summary
from cpstream.store.state import Manifest

PATIENCE = 30.0  # seconds for the server to store the next event
LISTED = 100  # breaks in an artifact
_STRONGEST = 10  # breaks in the event of a backfill
_PAGE = 50  # the most events that the server lists at once
# An event bears this machine's time. The server would list none that lies ahead of its own.
_AT_ANY_TIME = {"until": "2200-01-01T00:00:00Z"}
_SHOWN = ("series", "break_at", "status", "kind", "top_column", "before", "after", "effect", "confidence")


class Event(NamedTuple):
    event: str
    resource: dict[str, str]
    payload: dict[str, Any]
    id: uuid.UUID  # the same each time that it is sent


def announce(out: str, warn: Warn, manifest: Manifest, notices: pl.DataFrame) -> bool:
    """Send the events that the server does not have yet, and say whether it then has them all."""
    try:
        waiting = _missing(list(events(out, manifest.identity, notices)))
        for event in waiting:
            emit_event(**event._asdict())
        deadline = time.monotonic() + PATIENCE
        while waiting and time.monotonic() < deadline:
            time.sleep(0.2)
            if len(still := _missing(waiting)) < len(waiting):
                waiting, deadline = still, time.monotonic() + PATIENCE
        if not waiting:
            return True
    except HTTPError:
        pass
    warn("Prefect has not confirmed all events. The next run sends the rest again.")
    return False


def events(out: str, identity: str, notices: pl.DataFrame) -> Iterator[Event]:
    """An event per notice; but one per run for all that are history, so that a backfill does not flood."""

    def event(name: str, subject: str, labels: dict[str, str], payload: dict[str, Any]) -> Event:
        resource = {"prefect.resource.id": f"cpstream.{subject}", "cpstream.out": out, **labels}
        key = uuid.uuid5(uuid.UUID(identity), f"{payload['generation']} {name} {subject}")
        return Event(f"cpstream.{name}", resource, {"out": out, **payload}, key)

    history = notices.filter("is_backfill")
    for (generation,), told in history.group_by("generation", maintain_order=True):
        found = told.filter(event="appeared")
        payload = {
            "generation": generation,
            "n_series": told["series"].n_unique(),
            "n_breaks": len(found),
            "n_withdrawn": len(told.filter(event="withdrawn")),
            "strongest": [_about(each) for each in _strongest(found, _STRONGEST).to_dicts()],
        }
        yield event("backfill", f"feed.{identity}", {"prefect.resource.name": out}, payload)
    for notice in notices.filter(~pl.col("is_backfill")).iter_rows(named=True):
        about = _about(notice)
        labels = {f"cpstream.{name}": about[name] for name in ("series", "kind", "direction")}
        labels["prefect.resource.name"] = f"{about['series']} at {about['break_at']}"
        yield event(f"break.{notice['event']}", f"break.{about['break_id']}", labels, about)


def leave_artifact(summary: Summary) -> None:
    shown = _strongest(summary.new_breaks, LISTED).select(_SHOWN)
    folder = re.sub("[^a-z0-9]+", "-", summary.out.rpartition("/")[2].lower())
    description = f"New breaks: {len(summary.new_breaks):,}, the strongest first. {summary.holdings}"
    create_table_artifact(list(map(_finite, shown.to_dicts())), f"cpstream-{folder}".strip("-"), description)


def _about(notice: dict[str, Any]) -> dict[str, Any]:
    before, after = notice["before"], notice["after"]
    size = None if before is None or after is None else after - before
    direction = "none" if not size else "up" if size > 0 else "down"
    facts = {name: value for name, value in notice.items() if name not in ("event", "is_backfill")}
    return _finite(facts | {"size": size, "direction": direction})


def _finite(record: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in record.items()}


def _strongest(breaks: pl.DataFrame, count: int) -> pl.DataFrame:
    return breaks.sort("gain", descending=True, nulls_last=True, maintain_order=True).head(count)


def _missing(sent: list[Event]) -> list[Event]:
    """Those that the server has not stored. It stores them in order, so the search ends early."""
    stored: set[str] = set()
    with get_client(sync_client=True) as client:
        for start in range(0, len(sent), _PAGE):
            ids = [str(event.id) for event in sent[start : start + _PAGE]]
            query = {"filter": {"id": {"id": ids}, "occurred": _AT_ANY_TIME}, "limit": _PAGE}
            if not (found := client.request("POST", "/events/filter", json=query).json()["events"]):
                break
            stored.update(event["id"] for event in found)
    return [event for event in sent if str(event.id) not in stored]
