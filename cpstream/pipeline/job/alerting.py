"""The stage `alert`: which of a run's changes are news, as rows of the tables `alerts` and `incidents`."""

import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import polars as pl

from cpstream.io.clock import Clock
from cpstream.pipeline.alerts import answers, silences, table
from cpstream.pipeline.alerts.absences import BLANKS, WATCHED, WHOLE_FEED, Absences
from cpstream.pipeline.alerts.clerk import Clerk, Seen
from cpstream.pipeline.alerts.incidents import Book
from cpstream.pipeline.alerts.looks import completed, is_tested
from cpstream.pipeline.alerts.message import Bulletin
from cpstream.pipeline.alerts.post import bulletins
from cpstream.pipeline.alerts.signs import BREAKS, CERTAIN, RECHECKED, due_age, is_sure, seen_in
from cpstream.pipeline.alerts.silences import Pulse
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.job.assembly import Update
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import Warn, counted
from cpstream.pipeline.job.planning import Plan
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.frames import among
from cpstream.pipeline.store.state import Manifest, Store
from cpstream.pipeline.windows.changes import NOTICES, with_plain_times

_AHEAD = 86_400  # seconds, which no time zone explains
_STATE = {"series": WATCHED, "blanks": BLANKS}


class Alerted(Update):
    def __str__(self) -> str:
        return counted(self.n_alerts, "alert")


def alert(feed: Feed, store: Store, plan: Plan, looks: pl.DataFrame, update: Update, warn: Warn) -> Update:
    run = _Run(feed, store, update, plan.afresh)
    if len(plan.series) and not feed.layout.complete:  # a sample that is whole at once is never watched
        run.watch(plan, looks, warn)
    return run.entered(None)


def without_rows(feed: Feed, store: Store, manifest: Manifest, failure: str | None) -> Update:
    """What a run that could not list its feed has to commit."""
    update = Update(manifest, store.index, frames.empty(NOTICES), 0)
    return _Run(feed, store, update, store.index.names.clear()).entered(failure)


class _Run:
    """Gathers what one run sees, and then enters it."""

    def __init__(self, feed: Feed, store: Store, update: Update, afresh: pl.Series) -> None:
        self.feed, self.store, self.update, self.times = feed, store, update, Times.of(feed.layout)
        was, files = store.manifest, update.manifest.watch
        self.generation, self.said, self.seen = (
            (was.generation if was else 0) + 1,
            answers.read(feed.folder),
            Seen(),
        )
        self.older = store.index.series.filter(
            pl.col("n_rows") > 0, ~among(afresh)
        )  # the others are backfilled
        self.absences = Absences(
            update.index.series, among(self.older["series"]), self.times, self.generation
        )
        self.book = Book.read(feed.folder, was) if was else Book()
        self.stored = {name: frames.load(feed.folder, files[name]) for name in _STATE if name in files}
        self.pulse = Pulse(**update.manifest.pulse)
        self.is_recast = was is not None and ("members" not in files or was.layout != feed.layout)
        if was and was.layout.time_type != feed.layout.time_type:
            self.book = self.book.retyped(Clock(was.layout.time_type), feed.clock)
            self.stored, self.pulse = {}, Pulse()
        if (
            feed.clock.numbers(update.index.ahead["first"].to_numpy()) <= (self.pulse.front or -np.inf)
        ).any():
            self.stored, self.pulse = {}, Pulse()  # they were misled by rows that are now set aside
        self.state = {
            name: frames.stacked([self.stored[name]] if name in self.stored else [], columns)
            for name, columns in _STATE.items()
        }
        if "members" not in files:  # all that an earlier format has seen is history
            newest = self.older.select("series", since="newest")
            self.state["series"] = frames.stacked(
                [self.state["series"].update(newest, on="series", how="full")], WATCHED
            )

    def watch(self, plan: Plan, looks: pl.DataFrame, warn: Warn) -> None:
        feed, series, watched = self.feed, self.update.index.series, self.state["series"]
        looks = completed(looks, watched)
        moved = looks.join(watched, on="series", how="left", suffix="_was")
        moved = moved.filter((pl.col("end") > pl.col("end_was")).fill_null(True))
        front = _front(feed.clock, moved["end"], len(series))
        watched = self.absences.entered(watched, looks, self.pulse.front)

        touched = (
            plan.series.select("series")
            .join(series, on="series", how="left")
            .filter(pl.col("problem").is_null())
        )
        earlier = self.state["series"].filter(self.absences.is_older)
        recent = earlier.select(
            "series", start=pl.col("end") - RECHECKED * pl.col("spacing").fill_null(0), since="since"
        )
        ticks = feed.clock.ticks(
            recent["start"].cast(pl.Float64 if feed.clock.dtype == pl.Float64 else pl.Int64)
        )
        recent = recent.select(
            "series", recent_from=pl.coalesce(pl.when(pl.col("start").is_not_null()).then(ticks), "since")
        )
        self.seen = seen_in(
            touched.join(watched, on="series", how="left").join(recent, on="series", how="left"),
            breaks_of(feed, self.update.manifest, plan.buckets, touched["series"]),
            looks["series", "changes"].explode("changes").drop_nulls("changes").unnest("changes"),
            self.book.members,
            self.said,
            self._is_sure,
        )

        # With a series to a file, most files are whole when they come.
        per_file = feed.layout.options.per_file
        silent, self.state["series"] = self.absences.of_series(watched, moved["series"], front, per_file)
        blank, self.state["blanks"] = self.absences.of_columns(self.state["blanks"], looks)
        self.seen.silences.extend([*silent, *blank])
        if len(moved):
            self._delivered(moved, front)
        if front is not None and not per_file:
            fresh = watched.filter(~self.absences.is_older, among(series.filter(~pl.col("closed"))["series"]))
            if len(dead := fresh.filter(silences.is_silent(front))["series"]):
                others = f" and {len(dead) - 1:,} more" * (len(dead) > 1)
                warn(
                    f"silent already: the series {dead[0]!r}{others}, whose rows end long before the feed's."
                )

    def entered(self, failure: str | None) -> Update:
        """A run that only adds alerts has a generation too, so that readers can go by that."""
        manifest, seen = self.update.manifest, self.seen
        events, self.pulse = self.absences.of_feed(self.pulse, time.time(), failure)
        seen.silences.extend(events)
        if self.pulse != Pulse(**manifest.pulse):
            manifest = replace(manifest, pulse=asdict(self.pulse))
        if manifest == self.store.manifest and not seen.silences and not self.said.marks:
            return Alerted(**vars(self.update))

        is_needed = pl.col("outcome").is_null() | pl.col("alert_id").is_in(list(self.said.verdicts))
        known = self.book.alerts(is_needed | pl.col("series").is_in([*seen.series, WHOLE_FEED]))
        clerk = Clerk(self.times, self.said, self.generation, self.feed.configuration.feed.min_severity)
        alerts, events, news = clerk.enter(known, self.book.told(known), seen)
        if events or news:
            first = manifest.generation if manifest.changes_from is None else manifest.changes_from
            manifest = replace(manifest, generation=self.generation, changes_from=first)
        rows = table.rows_of(manifest, events)
        notices = self._notices(rows, bulletins(alerts, news, self.said, self.times))
        return Alerted(
            self._saved(manifest, rows, self.book.updated(alerts, news)),
            self.update.index,
            frames.stacked([self.update.notices, notices], NOTICES),
            self.update.n_changes,
            sum(each["event"] == "raised" for each in events),
        )

    def _is_sure(self, alarm: dict[str, Any]) -> bool:
        settings, rate = (
            self.feed.settings(alarm["series"]).detection,
            self.feed.configuration.feed.false_alert_rate,
        )
        due = due_age(alarm, self.times) if is_tested(settings) or alarm["kind"] in CERTAIN else None
        return is_sure(alarm["confidence"], alarm["age"], rate) if due is None else alarm["age"] >= due

    def _saved(self, manifest: Manifest, rows: pl.DataFrame, book: Book) -> Manifest:
        folder, files = self.feed.folder, manifest.watch
        if self.is_recast:
            manifest, files = table.rewritten(folder, manifest, book.members["alert_id", "incident_id"]), {}
        manifest = table.appended(folder, manifest, rows) if len(rows) or not manifest.alerts else manifest
        files = files | {
            name: frames.save(folder, "watch", frame)
            for name, frame in self.state.items()
            if name not in files or name not in self.stored or not frame.equals(self.stored[name])
        }
        return book.saved(folder, replace(manifest, watch=files), self.book)

    def _notices(self, rows: pl.DataFrame, news: list[Bulletin]) -> pl.DataFrame:
        told = rows.filter(~pl.col("muted")).select(pl.selectors.by_name(NOTICES, require_all=False))
        incidents = pl.DataFrame([{"event": each.event, "incident": each.as_json()} for each in news])
        notices = pl.concat([with_plain_times(told), incidents], how="diagonal")
        return notices.with_columns(generation=self.generation, is_backfill=False)

    def _delivered(self, moved: pl.DataFrame, front: float | None) -> None:
        """The feed has moved on, which ends its silence. Only timestamps give it a pulse."""
        pulse, second = self.pulse, self.feed.clock.per_second
        front = max((each for each in (front, pulse.front) if each is not None), default=None)
        if pulse.alert:
            resumed = max(moved["resumed"].drop_nulls(), default=None)
            self.seen.silences.append(self.absences.feed_back(pulse.alert, resumed))
        if self.times.are_stamps and front is not None:
            ends = self.update.index.partitions["last"].drop_nulls().unique().sort()
            earlier = [] if pulse.deliveries else ends.filter(ends < front).to_list()
            pause = min(moved["patience"].drop_nulls(), default=None)
            pulse = pulse.after(
                time.time(), [end / second for end in (*earlier, front)], pause and pause / second
            )
        self.pulse = replace(pulse, front=front, alert=None)


def _front(clock: Clock, ends: pl.Series, n_series: int) -> float | None:
    """How far the feed has come, by the series that moved on. A few of their clocks may be wrong."""
    if clock.dtype is None:
        return None
    if clock.dtype.is_temporal():
        is_ahead = ends > (time.time() + _AHEAD) * clock.per_second
        ends = ends.filter(~is_ahead) if 2 * is_ahead.sum() < n_series else ends
    return ends.quantile(0.5, "higher")


def breaks_of(feed: Feed, manifest: Manifest, buckets: list[int], names: pl.Series) -> pl.DataFrame:
    files = [manifest.buckets[n]["breaks"] for n in buckets]
    wanted = pl.selectors.by_name(BREAKS, require_all=False)  # earlier formats lack some
    own = (frames.load(feed.folder, file).filter(among(names)).select(wanted) for file in files if len(names))
    return frames.stacked((each.with_columns(feed.clock.ticks(each["break_at"])) for each in own), BREAKS)
