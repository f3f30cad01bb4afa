"""Enter a run's alerts in the book of incidents, and decide what is news."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from cpstream.pipeline.alerts.answers import Answers
from cpstream.pipeline.alerts.incidents import ENDINGS, NEWS, Book, by_incident
from cpstream.pipeline.alerts.members import MEMBERS, Grouping, Member, member, undone
from cpstream.pipeline.alerts.times import Times

WORSE = 3  # times the severity of the alerts before it: an alert that joins an incident is told
SPREAD = 5  # times the series that were told: so is an incident's spread, and that from one series to two


class Seen(NamedTuple):
    """What a run has found out."""

    events: pl.DataFrame  # EVENTS, with the `spacing` of their series, and `ended_at` where a silence ends
    standing: pl.DataFrame  # by `alert_id`: the columns of its break now, for alerts that have one
    lasting: pl.DataFrame  # breaks that raise no alert, but may be recoveries


@dataclass(frozen=True)
class Clerk:
    """Enters what a run has seen in the book."""

    times: Times
    answers: Answers
    generation: int
    min_severity: float

    def entered(self, book: Book, seen: Seen) -> tuple[Book, pl.DataFrame]:
        """The book, and the events with their `incident_id` and `muted`. A recovery has none."""
        ids = pl.concat([seen.events["alert_id"], pl.Series(list(self.answers.verdicts), dtype=pl.String)])
        known = book.alerts(pl.col("outcome").is_null() | pl.col("alert_id").is_in(ids.implode()))
        before = by_incident(map(replace, known))
        alerts, verdicts = {each.alert_id: each for each in known}, self.answers.verdicts
        for row in seen.standing.iter_rows(named=True):
            if (alert := alerts.get(row["alert_id"])) and not alert.outcome:
                _revise(alert, row)
        alerts |= self._raised(known, seen)
        for row in seen.events.filter(pl.col("event") != "raised").iter_rows(named=True):
            if alert := alerts.get(row["alert_id"]):
                _conclude(alert, row)
        for alert in alerts.values():
            like = self.answers.verdict_on_like(alert.change)
            is_like = alert.muted and like == "expected"
            alert.is_expected = verdicts.get(alert.alert_id, is_like and "expected") == "expected"
            is_severe = (alert.severity or 0) >= self.min_severity or alert.kind == "silence"
            alert.is_due |= (
                not alert.muted and alert.outcome != "withdrawn" and (is_severe or like == "fault")
            )
        members = _frame(alerts.values())
        events = seen.events.drop("spacing", "ended_at").join(
            members["alert_id", "incident_id", "muted"], on="alert_id", maintain_order="left"
        )
        news = self._news(book, before, by_incident(alerts.values()), events)
        others = book.members.join(members, on="alert_id", how="anti")
        return Book(pl.concat([others, members]).sort("alert_id"), pl.concat([book.news, news])), events

    def _raised(self, known: list[Member], seen: Seen) -> dict[str, Member]:
        """In the order of time, since one run may see a fault and its end."""
        grouping, new = Grouping(known, self.times), {}
        changes = pl.concat([seen.events.filter(event="raised"), seen.lasting], how="diagonal_relaxed")
        for change in map(member, changes.sort("break_at", "series").iter_rows(named=True)):
            if ended := undone(grouping.own(change.series), change):
                for each in ended:
                    each.outcome, each.ended_at = "recovered", change.break_at
            elif change.alert_id and not (change.kind == "stuck" and change.change.size > 0):
                change.muted = self.answers.verdict_on_like(change.change) == "expected"
                change.muted |= self.answers.is_muted(change.series, self.times.moment(change.break_at))
                change.severity = _rounded(change.severity)
                grouping.add(change)
                new[change.alert_id] = change
        return new

    def _news(
        self, book: Book, before: dict[str, list[Member]], now: dict[str, list[Member]], events: pl.DataFrame
    ) -> pl.DataFrame:
        """Most severe first."""
        told = book.news.filter(pl.col("incident_id").is_in(list(now))).rows_by_key("incident_id", named=True)
        confirmed = set(events.filter(pl.col("kind") != "silence", event="confirmed")["incident_id"])
        found = []
        for key, alerts in now.items():
            due = [each for each in alerts if each.is_due]
            if due and (key in confirmed or alerts != before.get(key)):
                count, severity = len({each.series for each in due}), max(each.severity or 0 for each in due)
                events_of = self._events(due, before.get(key, []), told.get(key, []), key in confirmed)
                found += [(-severity, key, step, event, count) for step, event in enumerate(events_of)]
        rows = [
            (self.generation - 1 + place / len(found), key, event, count)
            for place, (_, key, _, event, count) in enumerate(sorted(found), 1)
        ]
        return pl.DataFrame(rows, NEWS, orient="row")

    def _events(
        self, due: list[Member], before: list[Member], told: list[dict[str, Any]], is_confirmed: bool
    ) -> list[str]:
        said, was_due = {each["event"] for each in told}, {each.alert_id for each in before if each.is_due}
        if not said.isdisjoint(ENDINGS) and not any(
            each.is_open for each in due if each.alert_id not in was_due
        ):
            return ["confirmed"] * (is_confirmed and "confirmed" not in said)
        events = ["raised"] * (not told or told[-1]["event"] in ENDINGS)
        joined = [each for each in due if each.alert_id not in was_due]
        is_seen = not self.answers.verdicts.keys().isdisjoint(was_due)
        if joined and not events:
            worst = max((each.severity or 0 for each in due if each.alert_id in was_due), default=0)
            n_told = max(each["n_series"] for each in told if each["event"] in ("raised", "worse"))
            has_spread = len({each.series for each in due}) >= (2 if n_told == 1 else SPREAD * n_told)
            is_worse = max(each.severity or 0 for each in joined) >= WORSE * worst
            is_fault = any(self.answers.verdict_on_like(each.change) == "fault" for each in joined)
            events += ["worse"] * (is_fault or ((is_worse or has_spread) and not is_seen))
        events += ["confirmed"] * (is_confirmed and "confirmed" not in said)
        if not any(each.is_open for each in due):
            events.append("withdrawn" if all(each.outcome == "withdrawn" for each in due) else "closed")
        return events


def _revise(alert: Member, now: dict[str, Any]) -> None:
    """More rows place and measure a change better. Its sentence stays while it is about right."""
    measured = member(now | {"series": alert.series})
    if not 0.8 < measured.change.share_of(alert.change) < 1.25 or measured.break_at != alert.break_at:
        for name in ("kind", "top_column", "break_at", "from_value", "to_value", "summary"):
            setattr(alert, name, getattr(measured, name))
    alert.severity = max(alert.severity or 0, _rounded(measured.severity) or 0) or None


def _conclude(alert: Member, event: dict[str, Any]) -> None:
    if event["event"] == "withdrawn":
        alert.outcome = "withdrawn"
    elif alert.kind == "silence":
        alert.outcome, alert.ended_at = "recovered", event["ended_at"]
    elif not alert.outcome:
        _revise(alert, event)


def _rounded(severity: float | None) -> float | None:
    """So that the table is not written again for a third digit."""
    return severity and float(f"{severity:.2g}")


def _frame(alerts: Iterable[Member]) -> pl.DataFrame:
    return pl.DataFrame([tuple(vars(each).values()) for each in alerts], MEMBERS, orient="row")
