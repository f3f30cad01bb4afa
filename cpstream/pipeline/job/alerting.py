"""The stage `alert`: which of a run's changes are news, as rows of the tables `alerts` and `incidents`."""

import time
from dataclasses import asdict, dataclass, replace

import polars as pl

from cpstream.io.clock import Clock
from cpstream.pipeline.alerts import answers, silences, table
from cpstream.pipeline.alerts.absences import BLANKS, Absences, Event
from cpstream.pipeline.alerts.clerk import Clerk, Seen
from cpstream.pipeline.alerts.incidents import Book
from cpstream.pipeline.alerts.ledger import NEAR
from cpstream.pipeline.alerts.looks import completed
from cpstream.pipeline.alerts.post import bulletins
from cpstream.pipeline.alerts.silences import Pulse
from cpstream.pipeline.alerts.table import EVENTS
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.alerts.watch import OPEN, WATCHED, Watch
from cpstream.pipeline.job.assembly import Update
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import Warn, counted
from cpstream.pipeline.job.planning import Plan
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.frames import among
from cpstream.pipeline.store.state import Manifest, Store
from cpstream.pipeline.windows.changes import NOTICES, with_plain_times

_AHEAD = 86_400  # seconds, which no time zone explains
_MEASURES = frames.schema(
    **dict.fromkeys(("kind", "summary", "top_column"), str),
    **dict.fromkeys(("from_value", "to_value", "severity"), float),
    break_at=int,
)
_BREAKS = frames.schema(
    **dict.fromkeys(("series", "break_id", "status"), str),
    **dict.fromkeys(("break_row", "row_low", "row_high"), int),
    **dict.fromkeys(("confidence", "effect"), float),
    routine=bool,
    **_MEASURES,
)
_SEEN = frames.schema(**EVENTS, ended_at=int)
_STATE = {"series": WATCHED, "open": OPEN, "blanks": BLANKS}


class Alerted(Update):
    def __str__(self) -> str:
        return counted(self.n_alerts, "alert")


def alert(feed: Feed, store: Store, plan: Plan, looks: pl.DataFrame, update: Update, warn: Warn) -> Update:
    run = _Run.of(feed, store, update, plan.afresh)
    if len(plan.series) and not feed.layout.complete:  # a sample that is whole at once is never watched
        run.watch(plan, looks, warn)
    return run.entered(None)


def without_rows(feed: Feed, store: Store, manifest: Manifest, failure: str | None) -> Update:
    """What a run that could not list its feed has to commit."""
    update = Update(manifest, store.index, frames.empty(NOTICES), 0)
    return _Run.of(feed, store, update, store.index.names.clear()).entered(failure)


@dataclass
class _Run:
    """Gathers what one run sees, and then enters it."""

    feed: Feed
    store: Store
    update: Update
    older: pl.DataFrame  # the index's rows before this run, for the series that it does not backfill
    absences: Absences
    stored: dict[str, pl.DataFrame]
    state: dict[str, pl.DataFrame]
    pulse: Pulse
    events: pl.DataFrame
    breaks: pl.DataFrame  # of the series that it touched

    @classmethod
    def of(cls, feed: Feed, store: Store, update: Update, afresh: pl.Series) -> "_Run":
        files, older = update.manifest.watch, store.index.series.filter(pl.col("n_rows") > 0, ~among(afresh))
        stored = {name: frames.load(feed.folder, files[name]) for name in _STATE if name in files}
        state = {
            name: frames.stacked([stored[name]] if name in stored else [], _STATE[name]) for name in _STATE
        }
        pulse, generation = (
            Pulse(**update.manifest.pulse),
            (store.manifest.generation if store.manifest else 0) + 1,
        )
        ahead = feed.clock.numbers(update.index.ahead["first"].to_numpy())
        was_misled = (
            pulse.front is not None and (ahead <= pulse.front).any()
        )  # by rows that are now set aside
        is_retyped = store.manifest and store.manifest.layout.time_type != feed.layout.time_type
        if was_misled or is_retyped:  # alarms go by rows
            state, pulse = (
                {name: each if name == "open" else each.clear() for name, each in state.items()},
                Pulse(),
            )
        absences = Absences(update.index.series, among(older["series"]), Times.of(feed.layout), generation)
        blank = frames.empty(_SEEN), frames.empty(_BREAKS)
        return cls(feed, store, update, older, absences, stored, state, pulse, *blank)

    def watch(self, plan: Plan, looks: pl.DataFrame, warn: Warn) -> None:
        feed, series, watched = self.feed, self.update.index.series, self.state["series"]
        watch = Watch(series, self.older, self.absences.generation, feed.configuration.feed.false_alert_rate)
        looks = completed(looks, watched)
        moved = looks.join(watched, on="series", how="left", suffix="_was")
        moved = moved.filter((pl.col("end") > pl.col("end_was")).fill_null(True))
        front = _front(feed.clock, moved["end"], len(series))
        was_silent = watched.filter(pl.col("silence").is_not_null() | bool(self.pulse.alert))["series"]
        watched = watch.entered(watched, looks, self.pulse.front)

        touched = plan.series["series"]
        old = _breaks(feed, self.store.manifest, plan.buckets, self.older.filter(among(touched))["series"])
        self.breaks = _breaks(feed, self.update.manifest, plan.buckets, touched)
        alarms, new = watch.sorted_out(
            self.state["open"], old, self._with_faults(self.breaks), watched, was_silent
        )
        events, self.state["open"] = watch.follow_breaks(alarms, new, looks, touched)
        self.events = frames.stacked([events], _SEEN)

        # With a series to a file, most files are whole when they come.
        per_file = feed.layout.options.per_file
        silent, self.state["series"] = self.absences.of_series(watched, moved["series"], front, per_file)
        blank, self.state["blanks"] = self.absences.of_columns(self.state["blanks"], looks)
        self._add(*silent, *blank)
        if front is None and len(moved) and self.pulse.alert:  # rows with no time have come again
            self._add(self.absences.feed_back(self.pulse.alert, None))
            self.pulse = replace(self.pulse, alert=None)
        if front is not None:
            self._delivered(moved, front)
            fresh = watched.filter(~self.absences.is_older, among(series.filter(~pl.col("closed"))["series"]))
            if not per_file and len(dead := fresh.filter(silences.is_silent(front))["series"]):
                others = f" and {len(dead) - 1:,} more have" if len(dead) > 1 else " has"
                warn(
                    f"the series {dead[0]!r}{others} fallen silent. An alert follows if the feed goes on so."
                )

    def entered(self, failure: str | None) -> Update:
        """A run that only adds alerts has a generation too, so that readers can go by that."""
        folder, manifest, was = self.feed.folder, self.update.manifest, self.store.manifest
        events, self.pulse = self.absences.of_feed(self.pulse, time.time(), failure)
        self._add(*events)
        if self.pulse != Pulse(**manifest.pulse):
            manifest = replace(manifest, pulse=asdict(self.pulse))
        said, times = answers.read(folder), self.absences.times
        if manifest == was and not len(self.events) and not said.marks:
            return Alerted(**vars(self.update))

        before = Book.read(folder, was) if was else Book()
        if was and ("members" not in was.watch or was.layout != manifest.layout):
            before = before.retyped(Clock(was.layout.time_type), times.clock)
            manifest = table.rewritten(folder, manifest, before.members["alert_id", "incident_id"])
            manifest = replace(manifest, watch={k: v for k, v in manifest.watch.items() if k != "incidents"})
        generation = self.absences.generation
        clerk = Clerk(times, said, generation, self.feed.configuration.feed.min_severity)
        book, entered = clerk.entered(before, self._seen(before))
        news = book.news[len(before.news) :]
        if len(entered) or len(news):
            first = manifest.generation if manifest.changes_from is None else manifest.changes_from
            manifest = replace(manifest, generation=generation, changes_from=first)
        rows = table.rows_of(manifest, entered.sort("series", maintain_order=True))
        manifest = table.appended(folder, manifest, rows) if len(rows) or not manifest.alerts else manifest
        manifest = book.saved(folder, self._with_state(manifest, book), before)

        told = rows.filter(~pl.col("muted")).select(pl.selectors.by_name(NOTICES, require_all=False))
        incidents = [
            {"event": each.event, "incident": each.as_json()} for each in bulletins(book, news, said, times)
        ]
        notices = pl.concat([with_plain_times(told), pl.DataFrame(incidents)], how="diagonal")
        notices = notices.with_columns(generation=generation, is_backfill=False)[: len(told) + len(incidents)]
        return Alerted(
            manifest,
            self.update.index,
            frames.stacked([self.update.notices, notices], NOTICES),
            self.update.n_changes,
            len(rows.filter(event="raised")),
        )

    def _add(self, *events: Event) -> None:
        if events:
            self.events = pl.concat([self.events, pl.DataFrame(events, _SEEN)])

    def _with_faults(self, breaks: pl.DataFrame) -> pl.DataFrame:
        """The like of what is marked as a fault is an alarm, however often it has come."""
        said = answers.read(self.feed.folder)
        marked = [
            each.series for mark in said.marks if mark.verdict == "fault" for each in mark.changes.values()
        ]
        size = (pl.col("to_value") - pl.col("from_value")).fill_null(0)
        own = breaks.filter(pl.col("series").is_in(marked), "routine")
        changes = own.select("break_id", "series", "kind", "top_column", size).rows()
        faults = [key for key, *change in changes if said.verdict_on_like(answers.Change(*change)) == "fault"]
        return breaks.with_columns(pl.col("routine") & ~pl.col("break_id").is_in(faults))

    def _seen(self, book: Book) -> Seen:
        """A series with no habits has also recovered if its last break goes back, and has lasted."""
        faults = book.members.filter(pl.col("outcome").is_null())["series"]
        breaks = self.breaks.filter(among(faults)).join(
            self.update.index.series["series", "n_rows"], on="series"
        )
        followed = self.state["open"]["alert_id", "break_id"].drop_nulls()
        is_last = pl.col("break_row") == pl.col("break_row").max().over("series")
        lasting = breaks.filter(
            is_last,
            pl.col("n_rows") - pl.col("break_row") >= NEAR,
            pl.col("routine").sum().over("series") <= 2,
        )
        return Seen(
            self.events.join(
                self.state["series"]["series", "spacing"], on="series", how="left", maintain_order="left"
            ),
            breaks.join(followed, on="break_id").select("alert_id", *_MEASURES),
            lasting.join(followed, on="break_id", how="anti").select(
                "series", *_MEASURES, alert_id=pl.lit("")
            ),
        )

    def _with_state(self, manifest: Manifest, book: Book) -> Manifest:
        is_alert = pl.col("alert_id").is_in(book.members["alert_id"].implode())  # and no recovery
        state = self.state | {"open": self.state["open"].with_columns(pl.when(is_alert).then("alert_id"))}
        files = {
            name: frames.save(self.feed.folder, "watch", frame)
            for name, frame in state.items()
            if name not in self.stored or not frame.equals(self.stored[name])
        }
        return replace(manifest, watch=manifest.watch | files)

    def _delivered(self, moved: pl.DataFrame, front: float) -> None:
        """The feed has moved on, which ends its silence. Only timestamps give it a pulse."""
        pulse, second = self.pulse, self.feed.clock.per_second
        front = front if pulse.front is None else max(front, pulse.front)
        if pulse.alert:
            self._add(self.absences.feed_back(pulse.alert, max(moved["resumed"].drop_nulls(), default=None)))
        if self.absences.times.are_stamps:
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


def _breaks(feed: Feed, manifest: Manifest | None, buckets: list[int], names: pl.Series) -> pl.DataFrame:
    files = [manifest.buckets[n]["breaks"] for n in buckets if n < len(manifest.buckets)] if manifest else []
    wanted = pl.selectors.by_name(_BREAKS, require_all=False)  # earlier formats lack some
    own = (frames.load(feed.folder, file).filter(among(names)).select(wanted) for file in files if len(names))
    breaks = frames.stacked((each.with_columns(feed.clock.ticks(each["break_at"])) for each in own), _BREAKS)
    severity = pl.when(kind="level").then(pl.col("effect").abs()).otherwise(table.SILENCE_SEVERITY)
    return breaks.with_columns(severity=pl.coalesce("severity", severity))
