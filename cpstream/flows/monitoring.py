"""Tell Prefect what happened to breaks and alerts: events for automations, and an artifact for people."""

import json
import math
import re
import time
import uuid
from collections.abc import Iterator
from hashlib import sha256
from typing import Any, NamedTuple

import polars as pl
from httpx import HTTPError
from prefect import get_client
from prefect.artifacts import create_table_artifact
from prefect.events import emit_event

from cpstream.pipeline.job.messages import Warn
from cpstream.pipeline.job.summary import Summary
from cpstream.pipeline.store.state import Manifest

PATIENCE = 30.0  # seconds for the server to store the next event
LISTED = 100  # breaks in an artifact
_STRONGEST = 10  # breaks in the event of a backfill
_PAGE = 50  # the most events that the server lists at once
# An event bears this machine's time. The server would list none that lies ahead of its own.
_AT_ANY_TIME = {"until": "2200-01-01T00:00:00Z"}
_SHOWN = ("series", "break_at", "summary", "routine", "status", "kind", "before", "after", "confidence")
_ALERT = (
    "generation",
    "series",
    "alert_id",
    "kind",
    "break_id",
    "break_at",
    "summary",
    "incident_id",
    "severity",
    "top_column",
    "from_value",
    "to_value",
)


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
        if notice["incident"]:
            about = {"generation": notice["generation"], **json.loads(notice["incident"])}
            name = {"prefect.resource.name": about["summary"]}
            yield event(f"incident.{notice['event']}", f"incident.{about['incident_id']}", name, about)
            continue
        subject = "alert" if notice["alert_id"] else "break"
        about = _finite({name: notice[name] for name in _ALERT}) if notice["alert_id"] else _about(notice)
        labels = {
            f"cpstream.{name}": about[name] for name in ("series", "kind", "direction") if name in about
        }
        labels["prefect.resource.name"] = f"{about['series']} at {about['break_at']}"
        if subject == "break":
            labels["cpstream.routine"] = "true" if about["routine"] else "false"
        yield event(f"{subject}.{notice['event']}", f"{subject}.{about[f'{subject}_id']}", labels, about)


def label(out: str) -> str:
    """A name for an output folder that no other has, in the letters that Prefect allows everywhere."""
    words = re.findall("[a-z0-9]+", "/".join(out.lower().split("/")[-2:]))
    return "-".join([*words, sha256(out.encode(errors="replace")).hexdigest()[:8]])[-80:].lstrip("-")


def leave_artifact(summary: Summary) -> None:
    shown = _strongest(summary.new_breaks, LISTED).select(_SHOWN)
    description = f"New breaks: {len(summary.new_breaks):,}, the strongest first. {summary.holdings}"
    create_table_artifact(list(map(_finite, shown.to_dicts())), f"cpstream-{label(summary.out)}", description)


def _about(notice: dict[str, Any]) -> dict[str, Any]:
    before, after = notice["before"], notice["after"]
    size = None if before is None or after is None else after - before
    direction = "none" if not size else "up" if size > 0 else "down"
    facts = {
        name: value
        for name, value in notice.items()
        if name not in ("event", "is_backfill", "alert_id", "incident_id", "incident")
    }
    return _finite(facts | {"size": size, "direction": direction})


def _finite(record: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in record.items()}


def _strongest(breaks: pl.DataFrame, count: int) -> pl.DataFrame:
    return breaks.sort("severity", "gain", descending=True, nulls_last=True, maintain_order=True).head(count)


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
