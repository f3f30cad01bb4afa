"""Tie what a run sees in a series to its alerts, so that a change is raised once however its break moves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from cpstream.pipeline.alerts.members import Member, rounded
from cpstream.pipeline.alerts.times import Times

NEAR = 20  # rows: changes so close are one. A break with fewer after it may be misnamed.
FURTHEST = 1000  # rows that a break may move
_GRACE = 320  # rows in which a young break may go and come back, or pass for routine
_FAR_WORSE = 3  # times an alert's severity: such a change in later rows is another, however near


class Sign(NamedTuple):
    """An alarm as this run has it; or, with no `break_id`, a change that the sequential test sees."""

    about: Member  # as it would be raised
    is_news: bool  # it lies after the series' history, and is sure enough to be told
    is_final: bool = False
    undoes: int | None = None  # the time of the change that it takes back


class Series(NamedTuple):
    """As this run leaves it. One that is gone has no rows, and is final."""

    n_rows: int = 0
    newest: int = 0
    final_before: int | None = None
    is_closed: bool = True
    spacing: float | None = None


@dataclass(frozen=True)
class Ledger:
    alerts: list[Member]  # all that the series has had, but for silences. They are brought up to date.
    signs: list[Sign]
    series: Series
    times: Times

    def fresh(self) -> list[Member]:
        """The changes that no alert stands for yet."""
        for alert in self.alerts:
            alert.spacing = alert.spacing or self.series.spacing
        new = list[Member]()
        for sign in (each for each in self.signs if not each.about.break_id and each.is_news):
            if not any(self._covers(alert, sign.about, alert.reach) for alert in [*self.alerts, *new]):
                new.append(self._raised(sign))
        self._attach([*self.alerts, *new])
        returns = [each.about for each in self.signs if each.undoes is not None]
        standing = {each.about.break_id for each in self.signs}
        for sign in (each for each in self.signs if each.about.break_id and each.is_news):
            is_known = (
                alert.break_id == sign.about.break_id
                or self._covers(
                    alert, sign.about, NEAR if alert.break_id in standing - {None} else alert.reach
                )
                for alert in [*self.alerts, *new]
            )
            if not any(is_known) and not any(self._is_at(each, sign.about) for each in returns):
                new.append(self._raised(sign))
        return new

    def recover(self, alerts: list[Member]) -> None:
        """End those that the sequential test has seen taken back."""
        for back, since in ((each.about, each.undoes) for each in self.signs if each.undoes is not None):
            for alert in (each for each in alerts if not each.outcome and each.break_at is not None):
                after = self._rows(since, alert.break_at, alert)
                is_it = abs(after) <= alert.reach or (after > 0 and alert.top_column == back.top_column)
                if is_it and self._rows(alert.break_at, back.break_at, alert) > 0:
                    alert.outcome, alert.ended_at = "recovered", back.break_at

    def concluded(self, alerts: list[Member]) -> Iterator[tuple[str, Member]]:
        """An alert is confirmed by a final alarm. It is withdrawn once nothing bears it out any more."""
        breaks = {each.about.break_id: each for each in self.signs if each.about.break_id}
        changes = [each.about for each in self.signs if not each.about.break_id and each.undoes is None]
        for alert in (each for each in alerts if not each.is_concluded):
            own, final_before = breaks.get(alert.break_id or ""), self.series.final_before
            if own:
                event = "confirmed" if own.is_final else None
            elif self.series.is_closed or alert.seen_at is None:
                event = "withdrawn"
            else:
                is_final = final_before is not None and final_before > alert.seen_at
                is_seen = any(self._covers(alert, each, alert.reach) for each in changes)
                has_lapsed = self._rows(alert.seen_at, self.series.newest, alert) > _GRACE + alert.reach
                event = "withdrawn" if is_final or (has_lapsed and not is_seen) else None
            if event:
                alert.is_concluded = True
                alert.outcome = "withdrawn" if event == "withdrawn" else alert.outcome
                yield event, alert

    def _raised(self, sign: Sign) -> Member:
        about = sign.about
        return replace(
            about, origin=about.break_at, seen_at=self.series.newest, severity=rounded(about.severity)
        )

    def _attach(self, alerts: list[Member]) -> None:
        """Each keeps its break while that is an alarm. Else it takes the nearest free one in its reach."""
        free = {each.about.break_id: each for each in self.signs if each.about.break_id}
        found = {place: free.pop(each.break_id) for place, each in enumerate(alerts) if each.break_id in free}
        offers = sorted(
            (abs(self._rows(alert.origin, sign.about.break_at, alert)), place, key)
            for place, alert in enumerate(alerts)
            if place not in found and not alert.is_concluded
            for key, sign in free.items()
            if self._covers(alert, sign.about, alert.reach + sign.about.reach - NEAR)
            and not 0 <= self._rows(alert.ended_at, sign.about.break_at, alert) < math.inf
        )
        for _, place, key in offers:
            if place not in found and key in free:
                found[place] = free.pop(key)
        for place, sign in found.items():
            alerts[place].break_id = sign.about.break_id
            if sign.is_final or self._rows(sign.about.break_at, self.series.newest, sign.about) >= NEAR:
                alerts[place].revise(sign.about)
        for sign in (each for each in self.signs if not each.about.break_id and each.undoes is None):
            for alert in (each for each in alerts if self._covers(each, sign.about, each.reach)):
                alert.worsen(sign.about.severity)

    def _covers(self, alert: Member, change: Member, reach: float) -> bool:
        """Whether a change is an alert's own, or its recovery."""
        is_reverse = alert.change[:3] == change.change[:3] and alert.change.size * change.change.size < 0
        is_later = self._rows(alert.seen_at, change.break_at, alert) > 0
        if is_later and (change.severity or 0) > _FAR_WORSE * (alert.severity or 1):
            return False
        if abs(
            self._rows(alert.ended_at, change.break_at, alert)
        ) <= alert.reach and not change.change.share_of(alert.change):
            return True
        distance = min(abs(self._rows(at, change.break_at, alert)) for at in (alert.origin, alert.break_at))
        return distance <= (0 if is_reverse else reach)

    def _is_at(self, one: Member, other: Member) -> bool:
        return abs(self._rows(one.break_at, other.break_at, one)) <= one.reach

    def _rows(self, start: int | None, stop: int | None, alert: Member) -> float:
        """From one time to another, in the usual spacings of the series."""
        if start is None or stop is None:
            return math.inf
        return (self.times.number(stop) - self.times.number(start)) / (alert.spacing or 1.0)
