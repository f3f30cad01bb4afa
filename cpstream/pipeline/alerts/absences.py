"""Follow silences from run to run: of a series, of one of its columns, and of the whole feed."""

from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from cpstream.core.wording import duration
from cpstream.pipeline.alerts import silences
from cpstream.pipeline.alerts.clerk import Event
from cpstream.pipeline.alerts.silences import Pulse
from cpstream.pipeline.alerts.table import SILENCE_SEVERITY, alert_id
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store.frames import among, schema, stacked

WHOLE_FEED = "all"  # as the series of an alert
BLANKS = schema(series=str, top_column=str, alert_id=str, since=float)  # columns whose alert stands
WATCHED = schema(
    series=str,
    since=int,  # the tick up to which its rows are history
    **dict.fromkeys(silences.Pace._fields, float),
    late=float,  # how far behind the feed its rows have lately come
    has_grown=bool,  # since its first run
    silence=str,  # while it is silent, the id of that alert
    silent_from=int,
    learning=int,  # its first rows, or all of them while it learns
    is_learning=bool,
)
_FADING = 0.99  # of `late`, at each delivery


@dataclass(frozen=True)
class Absences:
    series: pl.DataFrame  # the index's, as this run leaves it
    is_older: pl.Expr  # of the series whose history an earlier run took in
    times: Times
    generation: int

    def entered(self, watched: pl.DataFrame, looks: pl.DataFrame, front: float | None) -> pl.DataFrame:
        """The WATCHED, with these looks. All up to a first look is history."""
        both = looks.join(watched, on="series", how="left", suffix="_was")
        advanced = (pl.col("end") > pl.col("end_was")).fill_null(False)
        lag = pl.when(advanced, pl.col("resumed") <= pl.col("end_was")).then(
            pl.lit(front, pl.Float64) - pl.col("end_was")
        )
        late = pl.col("late").fill_null(0.0)
        both = both.with_columns(
            since=pl.coalesce(pl.when(self.is_older).then("since"), "end_tick"),
            late=pl.max_horizontal(lag, pl.when(advanced).then(_FADING * late).otherwise(late)),
            has_grown=pl.col("has_grown").fill_null(False) | advanced,
        )
        kept = watched.filter(~among(looks["series"]))
        return stacked([kept, both.select(WATCHED.names())], WATCHED).sort("series")

    def of_series(
        self, watched: pl.DataFrame, advanced: pl.Series, front: float | None, must_have_grown: bool
    ) -> tuple[list[Event], pl.DataFrame]:
        """The events, and the series that stay watched. Only a feed that moves on has a `front`."""
        both = watched.join(self.series["series", "n_rows", "newest", "closed"], on="series", how="left")
        is_silent = pl.lit(False) if front is None else silences.is_silent(front) & ~pl.col("closed")
        has_ended = pl.col("silence").is_not_null() & (among(advanced) | pl.col("n_rows").is_null())
        events = [
            self.ended(each, each["silence"], each["silent_from"])
            for each in both.filter(has_ended, pl.col("silence") != "").iter_rows(named=True)
        ]
        both = both.with_columns(pl.when(~has_ended).then(pl.col("silence", "silent_from")))
        both = both.drop_nulls("n_rows")
        has_begun = is_silent & pl.col("silence").is_null() & (pl.col("has_grown") | (not must_have_grown))
        raised = [
            self.overdue(each, each["newest"], front or 0)
            for each in both.filter(has_begun, self.is_older).iter_rows(named=True)
        ]
        marks = [(each["series"], each["alert_id"], each["break_at"]) for each in raised]
        marked = pl.DataFrame(marks, schema(series=str, silence=str, silent_from=int), orient="row")
        return events + raised, both.update(marked, on="series").select(watched.columns)

    def of_columns(self, blanks: pl.DataFrame, looks: pl.DataFrame) -> tuple[list[Event], pl.DataFrame]:
        """The events, and the BLANKS that stand. Rows that bring no value are no better than none."""
        facts, key = self.series["series", "n_rows", "closed"], ["series", "top_column"]
        now = (
            looks.select("series", "blanks", front="end")
            .explode("blanks")
            .drop_nulls("blanks")
            .unnest("blanks")
        )
        was = blanks.join(now.with_columns(is_listed=True), on=key, how="left").join(
            facts, on="series", how="left"
        )
        has_values = pl.col("is_listed").is_null() | (pl.col("end") > pl.col("since")).fill_null(False)
        has_ended = (among(looks["series"]) & has_values) | pl.col("n_rows").is_null()
        events = [
            self.ended(each, each["alert_id"], self.times.tick(each["since"]))
            for each in was.filter(has_ended).iter_rows(named=True)
        ]
        blanks = was.filter(~has_ended).select(BLANKS.names())
        is_overdue = pl.col("front") - pl.col("end") > pl.col("patience")
        begun = now.join(blanks, on=key, how="anti").join(facts, on="series")
        begun = begun.filter(is_overdue, self.is_older, ~pl.col("closed")).sort(key)
        raised = [
            self.overdue(each, self.times.tick(each["end"]), each["front"])
            for each in begun.iter_rows(named=True)
        ]
        ids = pl.Series([each["alert_id"] for each in raised], dtype=pl.String)
        return events + raised, pl.concat([blanks, begun.select(*key, alert_id=ids, since="end")])

    def of_feed(self, pulse: Pulse, now: float, failure: str | None) -> tuple[list[Event], Pulse]:
        """A feed whose input is gone, as the `failure` says, need not be waited for."""
        if pulse.alert or self.series["closed"].all():
            return [], pulse
        if not (failure or (waited := pulse.overdue(now))):
            return [], pulse
        words = (
            f"the feed cannot be read: {failure}"
            if failure
            else f"the feed has brought no rows for {duration(waited or 0)}"
        )
        event = self.raised(
            self.whole_feed(),
            self.series["newest"].max() if pulse.front is None else self.times.tick(pulse.front),
            words,
        )
        return [event], replace(pulse, alert=[event["alert_id"], event["series"], event["break_at"]])

    def feed_back(self, alarm: list[Any], resumed: float | None) -> Event:
        return self.ended(self.whole_feed() | {"series": alarm[1], "resumed": resumed}, alarm[0], alarm[2])

    def whole_feed(self) -> Event:
        name = self.series["series"][0] if len(self.series) == 1 else WHOLE_FEED
        return {"series": name, "n_rows": self.series["n_rows"].sum(), "is_feed": True}

    def raised(self, about: Event, tick: Any, words: str) -> Event:
        key = alert_id(about["series"], about.get("top_column"), "is_feed" in about, tick, self.generation)
        return self._event(about, key, tick) | {"event": "raised", "summary": words}

    def ended(self, about: Event, key: str, tick: int) -> Event:
        event, start = self._event(about, key, tick), self.times.number(tick)
        column, what = _subject(about)
        if about["n_rows"] and (about["resumed"] or start) > start:
            words = f"{column}{what} come again, after {self.times.span(about['resumed'] - start)}"
            return event | {
                "event": "confirmed",
                "summary": words,
                "ended_at": self.times.tick(about["resumed"]),
            }
        words = f"{column}the {what} were only late" if about["n_rows"] else "the series is gone"
        return event | {"event": "withdrawn", "summary": words}

    def _event(self, about: Event, key: str, tick: int) -> Event:
        return {
            "series": about["series"],
            "alert_id": key,
            "kind": "silence",
            "top_column": about.get("top_column"),
            "break_at": tick,
            "rows_seen": about["n_rows"] or 0,
            "severity": SILENCE_SEVERITY,
            "spacing": about.get("spacing"),
        }

    def overdue(self, about: Event, tick: int, front: float) -> Event:
        """`about` has the fields of a Pace."""
        (column, what), waited = _subject(about), self.times.span(front - about["end"])
        return self.raised(
            about, tick, f"{column}no {what} for {waited}, where {self.times.span(about['spacing'])} is usual"
        )


def _subject(about: Event) -> tuple[str, str]:
    return (f"{about['top_column']}: ", "values") if "top_column" in about else ("", "rows")
