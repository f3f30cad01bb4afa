"""The table `alerts`. Rows are only ever added, so a generation says how far a reader has come."""

from dataclasses import replace
from datetime import UTC, datetime
from hashlib import sha256
from typing import Any

import polars as pl

from cpstream.io.clock import Clock
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.state import Manifest

_ALERTS = frames.schema(
    generation=int,
    **dict.fromkeys(("series", "alert_id", "event", "kind", "break_id"), str),
    **dict.fromkeys(("break_at", "rows_seen"), int),
    summary=str,
    muted=bool,
    recorded_at=pl.Datetime("us", "UTC"),
    **dict.fromkeys(("incident_id", "top_column"), str),
    **dict.fromkeys(("from_value", "to_value", "severity"), float),
)
SILENCE_SEVERITY = 5.0  # a silence has no size. It ranks with a plain fault, and under a gross one.


def alert_id(*about: object) -> str:
    return sha256(" ".join(map(str, about)).encode(errors="replace")).hexdigest()[:16]


def read(folder: Folder, manifest: Manifest) -> pl.DataFrame:
    return _whole(manifest, *(frames.load(folder, file) for file in manifest.alerts))


def rows_of(manifest: Manifest, events: list[dict[str, Any]]) -> pl.DataFrame:
    """The table's rows, from events whose `break_at` is a tick."""
    run = {"generation": manifest.generation, "recorded_at": datetime.now(UTC)}
    rows = pl.DataFrame([each | run for each in events], _ALERTS).sort("series", maintain_order=True)
    return rows.with_columns(Clock(manifest.layout.time_type).times(rows["break_at"]))


def appended(folder: Folder, manifest: Manifest, rows: pl.DataFrame) -> Manifest:
    files = manifest.alerts
    if files and len(last := frames.load(folder, files[-1])) < limits.LOG_ROWS:
        files, rows = files[:-1], pl.concat([last, rows])
    return replace(manifest, alerts=[*files, frames.save(folder, "alerts", rows)])


def rewritten(folder: Folder, manifest: Manifest, incident_ids: pl.DataFrame) -> Manifest:
    """A plain glob needs one schema in all files, also after an upgrade or a rebuild that retypes times."""
    files = []
    for file in manifest.alerts:
        rows = frames.load(folder, file)
        rows = _whole(manifest, rows.with_columns(retyped(rows["break_at"], manifest.layout.time_type)))
        files.append(frames.save(folder, "alerts", rows.update(incident_ids, on="alert_id")))
    return replace(manifest, alerts=files)


def retyped(times: pl.Series, dtype: pl.DataType | None) -> pl.Series:
    """Null where timestamps have become numbers, or numbers timestamps."""
    wanted = dtype or pl.Int64()
    is_alike = times.dtype.is_temporal() == wanted.is_temporal()
    return times.cast(wanted, strict=False) if is_alike else times.clear().cast(wanted).clear(len(times))


def _whole(manifest: Manifest, *parts: pl.DataFrame) -> pl.DataFrame:
    return frames.stacked(parts, pl.Schema(_ALERTS | {"break_at": manifest.layout.time_type or pl.Int64}))
