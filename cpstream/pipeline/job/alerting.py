"""The stage `alert`: which of a run's changes are news, as rows of the table `alerts`."""

import time
from dataclasses import asdict, replace
from typing import Any

import polars as pl

from cpstream.core.wording import duration
from cpstream.pipeline.alerts import table
from cpstream.pipeline.alerts.looks import completed
from cpstream.pipeline.alerts.silences import Pulse
from cpstream.pipeline.alerts.table import EVENTS
from cpstream.pipeline.alerts.watch import OPEN, WATCHED, Watch
from cpstream.pipeline.job.assembly import Update
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import counted
from cpstream.pipeline.job.planning import Plan
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.frames import among
from cpstream.pipeline.store.state import Manifest, Store
from cpstream.pipeline.windows.changes import CHANGES, NOTICES, with_plain_times

WHOLE_FEED = "all"  # as the series of an alert
_AHEAD = 86_400  # seconds, which no time zone explains
_BREAKS = frames.schema(
    series=str,
    **dict.fromkeys(("break_id", "status", "kind", "summary"), str),
    **dict.fromkeys(("break_at", "break_row", "row_low", "row_high"), int),
    confidence=float,
    routine=bool,
)


class Alerted(Update):
    def __str__(self) -> str:
        return counted(self.n_alerts, "alert")


def alert(feed: Feed, store: Store, plan: Plan, looks: pl.DataFrame, update: Update) -> Update:
    manifest, events = update.manifest, frames.empty(EVENTS)
    if store.manifest and store.manifest.layout.time_type != feed.layout.time_type:
        kept = {name: file for name, file in manifest.watch.items() if name == "open"}  # they go by rows
        manifest = replace(table.retyped(feed.folder, manifest), watch=kept, pulse={})
    if feed.layout.complete:  # a sample that is whole at once is never watched
        return _entered(feed, store, replace(update, manifest=manifest), events)
    if len(plan.series):
        manifest, events = _watched(feed, store, plan, looks, replace(update, manifest=manifest))
    return _with_pulse(feed, store, replace(update, manifest=manifest), events)


def without_rows(feed: Feed, store: Store, manifest: Manifest) -> Update:
    """What a run that could not list its feed has to commit."""
    return _with_pulse(
        feed, store, Update(manifest, store.index, frames.empty(NOTICES), 0), frames.empty(EVENTS)
    )


def _with_pulse(feed: Feed, store: Store, update: Update, events: pl.DataFrame) -> Update:
    """Enter the events, and one more if the whole feed has just fallen silent."""
    pulse, series = Pulse(**update.manifest.pulse), update.index.series
    if not pulse.alert and not series["closed"].all() and (waited := pulse.overdue(time.time())):
        name = series["series"][0] if len(series) == 1 else WHOLE_FEED
        tick = round(pulse.front or 0)
        alarm = [table.alert_id(name, "feed", tick, _next_generation(store)), name, tick]
        words = f"the feed has brought no rows for {duration(waited)}"
        events = pl.concat([events, _feed_event(alarm, "raised", series, words)])
        update = replace(update, manifest=replace(update.manifest, pulse=asdict(replace(pulse, alert=alarm))))
    return _entered(feed, store, update, events)


def _watched(
    feed: Feed, store: Store, plan: Plan, looks: pl.DataFrame, update: Update
) -> tuple[Manifest, pl.DataFrame]:
    manifest, pulse = update.manifest, Pulse(**update.manifest.pulse)
    stored = {name: frames.load(feed.folder, file) for name, file in manifest.watch.items()}
    watched, alarms = stored.get("series", frames.empty(WATCHED)), stored.get("open", frames.empty(OPEN))
    rate = feed.configuration.feed.false_alert_rate
    # For all other series, this run is a backfill.
    older = store.index.series.filter(pl.col("n_rows") > 0, ~among(plan.afresh))
    watch = Watch(update.index.series, older, feed.clock, _next_generation(store), rate)

    looks = completed(looks, watched)
    moved = looks.join(watched, on="series", how="left", suffix="_was")
    moved = moved.filter((pl.col("end") > pl.col("end_was")).fill_null(True))
    front = _front(feed, moved["end"], len(update.index.series))
    was_silent = watched.filter(pl.col("silence").is_not_null() | bool(pulse.alert))["series"]
    watched = watch.entered(watched, looks, pulse.front)

    touched = plan.series["series"]
    old = _breaks(feed, store.manifest, plan.buckets, older.filter(among(touched))["series"])
    new = _breaks(feed, manifest, plan.buckets, touched)
    alarms, new = watch.sorted_out(alarms, old, new, watched, was_silent)
    events, alarms = watch.follow_breaks(alarms, new, looks, touched)
    # With a series to a file, most files are whole when they come.
    silences, watched = watch.follow_silences(watched, moved["series"], front, feed.layout.options.per_file)
    pulse, ended = (pulse, events.clear()) if front is None else _delivered(feed, update, pulse, moved, front)

    files = dict(manifest.watch)
    for name, frame in (("series", watched), ("open", alarms)):
        if name not in stored or not frame.equals(stored[name]):
            files[name] = frames.save(feed.folder, "watch", frame)
    return replace(manifest, watch=files, pulse=asdict(pulse)), pl.concat([events, silences, ended])


def _front(feed: Feed, ends: pl.Series, n_series: int) -> float | None:
    """How far the feed has come, by the series that moved on. A few of their clocks may be wrong."""
    if feed.clock.dtype is None:
        return None
    if feed.clock.dtype.is_temporal():
        is_ahead = ends > (time.time() + _AHEAD) * feed.clock.per_second
        ends = ends.filter(~is_ahead) if 2 * is_ahead.sum() < n_series else ends
    return ends.quantile(0.5, "higher")


def _delivered(
    feed: Feed, update: Update, pulse: Pulse, moved: pl.DataFrame, front: float
) -> tuple[Pulse, pl.DataFrame]:
    """The pulse of a feed that has moved on, and the end of its silence. It takes timestamps."""
    front = front if pulse.front is None else max(front, pulse.front)
    if not (feed.clock.dtype and feed.clock.dtype.is_temporal()):
        return replace(pulse, front=front), frames.empty(EVENTS)
    second, ended = feed.clock.per_second, frames.empty(EVENTS)
    if pulse.alert:
        is_real = (moved["resumed"] > pulse.alert[2]).any()
        told = ("confirmed", "rows come again") if is_real else ("withdrawn", "the rows were only late")
        ended = _feed_event(pulse.alert, told[0], update.index.series, told[1])
    ends = update.index.partitions["last"].drop_nulls().unique().sort()
    earlier = [] if pulse.deliveries else ends.filter(ends < front).to_list()
    pause = min(moved["patience"].drop_nulls(), default=None)
    pulse = pulse.after(time.time(), [end / second for end in (*earlier, front)], pause and pause / second)
    return replace(pulse, front=front, alert=None), ended


def _feed_event(alarm: list[Any], event: str, series: pl.DataFrame, words: str) -> pl.DataFrame:
    alert_id, name, tick = alarm
    row = (name, alert_id, event, "silence", None, tick, series["n_rows"].sum(), words)
    return pl.DataFrame([row], EVENTS, orient="row")


def _breaks(feed: Feed, manifest: Manifest | None, buckets: list[int], names: pl.Series) -> pl.DataFrame:
    files = [manifest.buckets[n]["breaks"] for n in buckets if n < len(manifest.buckets)] if manifest else []
    wanted = pl.selectors.by_name(_BREAKS, require_all=False)  # format 1 lacks some
    own = (frames.load(feed.folder, file).filter(among(names)).select(wanted) for file in files if len(names))
    return frames.stacked((each.with_columns(feed.clock.ticks(each["break_at"])) for each in own), _BREAKS)


def _next_generation(store: Store) -> int:
    return (store.manifest.generation if store.manifest else 0) + 1


def _entered(feed: Feed, store: Store, update: Update, events: pl.DataFrame) -> Update:
    """A run that only adds alerts has a generation too, so that readers can go by that."""
    manifest, notices = update.manifest, update.notices
    if len(events) and manifest.generation < _next_generation(store):
        nothing = frames.save(feed.folder, "changes", frames.empty(CHANGES))
        manifest = replace(manifest, generation=_next_generation(store), changes=nothing)
    if len(events) or (not manifest.alerts and manifest != store.manifest):
        manifest, rows = table.appended(feed.folder, manifest, events.sort("series", maintain_order=True))
        told = with_plain_times(rows.filter(~pl.col("muted")).drop("muted", "recorded_at", "rows_seen"))
        notices = frames.stacked([notices, told.with_columns(is_backfill=False)], NOTICES)
    n_alerts = len(events.filter(event="raised"))
    return replace(Alerted(**vars(update)), manifest=manifest, notices=notices, n_alerts=n_alerts)
