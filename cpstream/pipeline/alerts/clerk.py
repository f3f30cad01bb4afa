"""Enter what a run has seen among the alerts and incidents, and decide what is news."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from cpstream.pipeline.alerts.answers import Answers
from cpstream.pipeline.alerts.incidents import ENDINGS, News, by_incident
from cpstream.pipeline.alerts.ledger import Ledger, Series, Sign
from cpstream.pipeline.alerts.members import Grouping, Member, member, undone
from cpstream.pipeline.alerts.table import alert_id
from cpstream.pipeline.alerts.times import Times

WORSE = 3  # times the severity of the alerts before it: an alert that joins an incident is told
SPREAD = 5  # times the series that were told: so is an incident's spread, and that from one series to two
Event = dict[str, Any]  # a row of the table `alerts`, with ticks for times


@dataclass(frozen=True)
class Seen:
    """What a run has found out."""

    series: dict[str, Series] = field(default_factory=dict)  # those whose signs are all here
    signs: list[Sign] = field(default_factory=list)
    lasting: list[Member] = field(default_factory=list)  # breaks that raise no alert, but may be recoveries
    silences: list[Event] = field(default_factory=list)  # with the `spacing`, and when they have `ended_at`


class Entered(NamedTuple):
    alerts: list[Member]  # the known ones and the new
    events: list[Event]
    news: list[News]


@dataclass(frozen=True)
class Clerk:
    times: Times
    answers: Answers
    generation: int
    min_severity: float

    def enter(self, known: list[Member], told: Iterable[News], seen: Seen) -> Entered:
        """The `known` alerts are whole incidents: those not over, and those of the series that were seen."""
        before, alerts = by_incident(known), [replace(each) for each in known]
        own, signs = defaultdict[str, list[Member]](list), defaultdict[str, list[Sign]](list)
        for alert in (each for each in alerts if each.kind != "silence"):
            own[alert.series].append(alert)
        for sign in seen.signs:
            signs[sign.about.series].append(sign)
        ledgers = {
            name: Ledger(list(own[name]), signs[name], each, self.times) for name, each in seen.series.items()
        }
        fresh = [change for ledger in ledgers.values() for change in ledger.fresh()]
        for change in fresh:
            change.alert_id = alert_id(change.series, change.kind, change.break_at, self.generation)
        fresh += [member(each) for each in seen.silences if each["event"] == "raised"]

        # In the order of time, since one run may see a fault, its end, and the next fault.
        grouping, events = Grouping(alerts, self.times), []
        for change in sorted([*fresh, *seen.lasting], key=lambda each: (each.break_at, each.series)):
            if ledger := ledgers.get(change.series):
                ledger.recover(own[change.series])
            if self._is_raised(change, grouping):
                alerts.append(change)
                if change.kind != "silence":
                    own[change.series].append(change)
                    events.append(self._event("raised", change, seen))
        for name, ledger in ledgers.items():
            ledger.recover(own[name])
            events += [self._event(*each, seen) for each in ledger.concluded(own[name])]
        events += self._of_silences(alerts, seen.silences)
        self._weigh(alerts)
        confirmed = {
            each["incident_id"]
            for each in events
            if (each["event"], each["kind"] == "silence") == ("confirmed", False)
        }
        return Entered(alerts, events, self._news(before, by_incident(alerts), told, confirmed))

    def _is_raised(self, change: Member, grouping: Grouping) -> bool:
        """A recovery ends its fault, and is no alert."""
        own = grouping.own(change.series)
        for each in (ended := undone(own, change)):
            each.outcome, each.ended_at = "recovered", change.break_at
        if ended or not change.alert_id or _repeats_an_end(change, [*own, *grouping.own("all")]):
            return False
        change.muted = self.answers.verdict_on_like(change.change) == "expected"
        change.muted |= self.answers.is_muted(change.series, self.times.moment(change.break_at))
        grouping.add(change)
        return True

    def _event(self, event: str, alert: Member, seen: Seen) -> Event:
        return vars(alert) | {"event": event, "rows_seen": seen.series[alert.series].n_rows}

    def _of_silences(self, alerts: list[Member], events: list[Event]) -> list[Event]:
        silences, entered = {each.alert_id: each for each in alerts if each.kind == "silence"}, []
        for event, alert in (
            (each, silences[each["alert_id"]]) for each in events if each["alert_id"] in silences
        ):
            if event["event"] != "raised":
                alert.outcome = "recovered" if event["event"] == "confirmed" else "withdrawn"
                alert.ended_at, alert.is_concluded = event.get("ended_at"), True
            entered.append(vars(alert) | event)
        return entered

    def _weigh(self, alerts: list[Member]) -> None:
        verdicts = self.answers.verdicts
        for alert in alerts:
            like = self.answers.verdict_on_like(alert.change)
            alert.is_expected = verdicts.get(alert.alert_id, like if alert.muted else None) == "expected"
            matters = (alert.severity or 0) >= self.min_severity or alert.kind == "silence" or like == "fault"
            alert.is_due |= matters and not alert.muted and alert.outcome != "withdrawn"

    def _news(
        self,
        before: dict[str, list[Member]],
        now: dict[str, list[Member]],
        told: Iterable[News],
        confirmed: set[str],
    ) -> list[News]:
        """Most severe first."""
        said, found = defaultdict(list), []
        for each in told:
            said[each.incident_id].append(each)
        for key, alerts in now.items():
            if (due := [each for each in alerts if each.is_due]) and alerts != before.get(key):
                count, severity = len({each.series for each in due}), max(each.severity or 0 for each in due)
                events = self._told(
                    due, {each.alert_id for each in before.get(key, ()) if each.is_due}, said[key]
                )
                if key in confirmed and all(each.event != "confirmed" for each in said[key]):
                    events.insert(len(set(events) - set(ENDINGS)), "confirmed")
                found += [(-severity, key, step, event, count) for step, event in enumerate(events)]
        return [
            News(self.generation - 1 + place / len(found), key, event, count)
            for place, (_, key, _, event, count) in enumerate(sorted(found), 1)
        ]

    def _told(self, due: list[Member], was_due: set[str], said: list[News]) -> list[str]:
        """The news of an incident, from those of its alerts that are to be sent."""
        joined, said = (
            [each for each in due if each.alert_id not in was_due],
            [each for each in said if each.event != "confirmed"],
        )
        has_ended = bool(said) and said[-1].event in ENDINGS
        if has_ended and not joined:
            return []
        events = ["raised"] * (has_ended or not said)
        if joined and not events:
            worst = max((each.severity or 0 for each in due if each.alert_id in was_due), default=0)
            n_told = said[-1].n_series
            has_spread = len({each.series for each in due}) >= (2 if n_told == 1 else SPREAD * n_told)
            is_worse = has_spread or max(each.severity or 0 for each in joined) >= WORSE * worst
            is_fault = any(self.answers.verdict_on_like(each.change) == "fault" for each in joined)
            events += ["worse"] * (is_fault or (is_worse and was_due.isdisjoint(self.answers.verdicts)))
        if not any(each.is_open for each in due):
            events.append("withdrawn" if all(each.outcome == "withdrawn" for each in due) else "closed")
        return events


def _repeats_an_end(change: Member, earlier: list[Member]) -> bool:
    """Whether it is a sensor that moves again, the end of a silence that was told, or a known recovery."""
    if change.kind == "gap":
        at = change.break_at or 0
        silences = (each for each in earlier if each.kind == "silence" and each.outcome != "withdrawn")
        return any((each.break_at or 0) < at <= (each.ended_at or at) for each in silences)
    recovered = [replace(each, outcome=None) for each in earlier if each.outcome == "recovered"]
    return (change.kind == "stuck" and change.change.size > 0) or bool(undone(recovered, change))
