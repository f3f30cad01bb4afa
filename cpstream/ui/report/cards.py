"""Incidents and mutes as the page tells them. Times are x, as in the charts."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from cpstream.core.wording import duration
from cpstream.pipeline.alerts.answers import Mute
from cpstream.pipeline.alerts.incidents import described, standing
from cpstream.pipeline.alerts.members import Member
from cpstream.pipeline.alerts.overview import Overview
from cpstream.pipeline.alerts.times import Times, stamp
from cpstream.ui.report.events import length, unit

_SENTENCES = 3  # of one series' incident
_FEED_STOPPED = "the feed has brought no rows for "


class Card(NamedTuple):
    id: str
    is_recorded: bool  # in the table `incidents`, under that id
    is_open: bool
    series: list[str]  # none, if it is of the whole feed
    n_recovered: int  # of those
    sentences: list[str]
    starts_at: float | None
    ends_at: float | None
    lasted: str
    severity: float | None
    kinds: list[str]
    labels: list[str]
    note: str | None


class Muting(NamedTuple):
    sentence: str
    series: list[str]  # that are muted now


def muting(mute: Mute, names: list[str], times: Times) -> Muting:
    def told(word: str, time: datetime | None) -> str:
        return f" {word} {stamp(time.astimezone(times.zone or UTC))}" if time else ""

    holds = mute.holds_at(datetime.now(UTC))
    when = told("from", None if holds else mute.start) + told("until", mute.until)
    sentence = f"{mute.pattern}{when or ' until further notice'}" + f" ({mute.reason})" * bool(mute.reason)
    return Muting(sentence, list(filter(mute.covers, names)) * holds)


class Cards:
    def __init__(self, seen: Overview, times: Times, front: float | None) -> None:
        self._recorded = seen.incidents.rows_by_key("incident_id", named=True, unique=True)
        self._times, self._front = times, front

    def ordered(self, incidents: Iterable[list[Member]]) -> list[Card]:
        def pressure(card: Card) -> tuple[float, ...]:
            if card.is_open:
                return 1, not card.series, card.severity or 0, card.starts_at or 0
            return 0, card.ends_at or 0

        return sorted(map(self._card, incidents), key=pressure, reverse=True)

    def _card(self, alerts: list[Member]) -> Card:
        times, incident = self._times, described(alerts, self._times)
        row, is_open = self._recorded.get(incident.incident_id), incident.status == "open"
        own = sorted(standing(alerts), key=lambda each: (not each.is_open, -(each.severity or 0)))
        is_withdrawn = own[0].outcome == "withdrawn"
        sentences = list(dict.fromkeys(each.summary for each in own))[:_SENTENCES]
        if incident.n_series > 1:
            sentences = [incident.summary]
        start, end = (None if tick is None else times.number(tick) / unit(times) for tick in incident[1:3])
        last = self._front if is_open else end
        lasted = (
            length(last - start, times) if start is not None and last is not None and last > start else ""
        )
        is_of_feed = own[0].kind == "silence" and own[0].summary.startswith("the feed ")
        if is_of_feed and is_open and (moment := times.moment(incident.starts_at)):  # it goes by the clock
            lasted = duration(max((datetime.now(UTC) - moment).total_seconds(), 1))
            sentences = [_FEED_STOPPED + lasted if s.startswith(_FEED_STOPPED) else s for s in sentences]
        labels = {
            f"marked {row and row['mark']}": row and row["mark"],
            "muted": all(each.muted for each in own),
            "withdrawn": is_withdrawn,
            "no alert": not row,
        }
        return Card(
            incident.incident_id,
            bool(row),
            is_open,
            [] if is_of_feed else incident.series,
            incident.n_series - len({each.series for each in own if each.is_open}),
            sentences,
            start,
            end,
            lasted,
            incident.severity,
            list(dict.fromkeys(each.kind for each in own)),
            [label for label, holds in labels.items() if holds],
            row["note"] if row else None,
        )
