"""The table `alerts`. Rows are only ever added, so a generation says how far a reader has come."""

from dataclasses import replace
from datetime import UTC, datetime
from hashlib import sha256

import polars as pl

from cpstream.core.options import FeedOptions
from cpstream.io.clock import Clock
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.alerts import mutes
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.state import Manifest

FILE_ROWS = 50_000  # the last file grows to this size, as a file per run would make thousands of tiny ones
# What happened to an alert, before it is entered in the table. `break_at` is a tick.
EVENTS = frames.schema(
    series=str, alert_id=str, event=str, kind=str, break_id=str, break_at=int, rows_seen=int, summary=str
)


def alert_id(series: str, kind: str, tick: int, generation: int) -> str:
    return sha256(f"{series} {kind} {tick} {generation}".encode(errors="replace")).hexdigest()[:16]


def appended(folder: Folder, manifest: Manifest, events: pl.DataFrame) -> tuple[Manifest, pl.DataFrame]:
    """The manifest with these events in its generation, and their rows."""
    rows = events.select(
        pl.lit(manifest.generation, pl.Int64).alias("generation"),
        pl.all(),
        muted=pl.lit(mutes.are_muted(folder, events["series"])),
        recorded_at=pl.lit(datetime.now(UTC), pl.Datetime("us", "UTC")),
    ).with_columns(Clock(manifest.layout.time_type).times(events["break_at"]))
    files = manifest.alerts
    if files and len(last := frames.load(folder, files[-1])) < FILE_ROWS:
        files, content = files[:-1], pl.concat([last, rows])
    else:
        content = rows
    return replace(manifest, alerts=[*files, frames.save(folder, "alerts", content)]), rows


def retyped(folder: Folder, manifest: Manifest) -> Manifest:
    """After a rebuild has read the times anew: a plain glob needs one type in all files."""
    wanted, files = manifest.layout.time_type or pl.Int64(), []
    for file in manifest.alerts:
        rows = frames.load(folder, file)
        is_alike = rows.schema["break_at"].is_temporal() == wanted.is_temporal()
        times = (pl.col("break_at") if is_alike else pl.lit(None)).cast(wanted, strict=False)
        files.append(frames.save(folder, "alerts", rows.with_columns(break_at=times)))
    return replace(manifest, alerts=files)


def _since(folder: Folder, manifest: Manifest, generation: int) -> pl.DataFrame:
    """The rows of later generations."""
    parts: list[pl.DataFrame] = []
    for file in reversed(manifest.alerts):
        rows = frames.load(folder, file)
        parts.insert(0, rows.filter(pl.col("generation") > generation))
        if len(parts[0]) < len(rows):
            break
    return pl.concat(parts)


def unsent(folder: Folder, manifest: Manifest) -> pl.DataFrame | None:
    """The rows that some receiver is yet to get; None if all have been through the whole table."""
    if not (manifest.receivers and manifest.alerts):
        return None
    if (rows := _since(folder, manifest, min(manifest.sent[key] for key in manifest.receivers))).is_empty():
        return None
    events = FeedOptions(notify_on=manifest.settings.get("notify_on", ())).notify_on
    is_wanted = pl.col("event").is_in(["raised", *events])
    return rows.filter(is_wanted, ~pl.col("muted"), ~mutes.are_muted(folder, rows["series"]))
