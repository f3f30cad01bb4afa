"""Each alert as it stands now, and which incident it belongs to. Nothing here reads or writes a file."""

import math
from collections import defaultdict
from dataclasses import dataclass, fields
from typing import Any

from cpstream.pipeline.alerts.answers import Change
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store.frames import schema

BACK = 1 / 3  # of a fault's size: so near to where it was, a series has recovered
# Spans between alerts of one incident: the most rows, and the most seconds. A change is placed to a few rows.
_AT_ONCE = 15, 3600
_SAME_SERIES = 100, 86_400  # a fault shows in a machine's columns one after the other
_GROWING = 2000, 30 * 86_400
_FEWEST_ROWS = 2


@dataclass
class Member:
    alert_id: str
    series: str
    kind: str
    top_column: str | None
    break_at: int | None  # times are ticks. A rebuild with another kind of time leaves none.
    from_value: float | None
    to_value: float | None
    severity: float | None  # the highest so far. Alerts of format 2 have none.
    summary: str
    spacing: float | None = None  # of its series' rows
    incident_id: str = ""
    outcome: str | None = None  # recovered or withdrawn
    ended_at: int | None = None
    muted: bool = False
    is_expected: bool = False  # by a mark on it, or on its like
    is_due: bool = False  # it is, or was, to be sent
    break_id: str | None = None
    origin: int | None = None  # its `break_at` when it was raised,
    seen_at: int | None = None  # and the time of the newest row then
    reach: float = 0.0  # the rows that its break may lie from there
    is_concluded: bool = False  # by a row `confirmed` or `withdrawn`

    @property
    def change(self) -> Change:
        size = 0.0 if self.from_value is None or self.to_value is None else self.to_value - self.from_value
        return Change(self.series, self.kind, self.top_column, size)

    @property
    def is_open(self) -> bool:
        return not (self.outcome or self.is_expected)

    def revise(self, now: "Member") -> None:
        """More rows place and measure a change better. Its sentence stays while it is about right."""
        if not 0.8 < now.change.share_of(self.change) < 1.25 or now.break_at != self.break_at:
            for name in ("kind", "top_column", "break_at", "from_value", "to_value", "summary"):
                setattr(self, name, getattr(now, name))
        self.worsen(now.severity)

    def worsen(self, severity: float | None) -> None:
        self.severity = max(self.severity or 0, rounded(severity) or 0) or None


def rounded(severity: float | None) -> float | None:
    """So that the table is not written again for a third digit."""
    return severity and float(f"{severity:.2g}")


TIMES = ("break_at", "ended_at", "origin", "seen_at")
_TYPES = {
    **dict.fromkeys(TIMES, int),
    **dict.fromkeys(("muted", "is_expected", "is_due", "is_concluded"), bool),
    **dict.fromkeys(("from_value", "to_value", "severity", "spacing", "reach"), float),
}
MEMBERS = schema(**{each.name: _TYPES.get(each.name, str) for each in fields(Member)})


def member(row: dict[str, Any]) -> Member:
    blank: dict[str, Any] = {"alert_id": "", "from_value": None, "to_value": None}
    return Member(**blank | {name: row[name] for name in MEMBERS if name in row})


def undone(own: list[Member], later: Member) -> list[Member]:
    """Those of a series' alerts that a later change takes back. A fault that grew in steps ends as one."""
    faults = [
        each
        for each in own
        if not each.outcome
        and (each.kind, each.top_column) == (later.kind, later.top_column)
        and None not in (each.from_value, each.to_value, each.break_at)
        and (each.break_at or 0) < (later.break_at or 0)
    ]
    faults.sort(key=lambda each: each.break_at or 0)
    for place, first in enumerate(faults if later.to_value is not None else ()):
        origin = first.from_value or 0.0
        size = max(abs((each.to_value or 0.0) - origin) for each in faults[place:])
        left, was = (abs((value or 0.0) - origin) for value in (later.to_value, later.from_value))
        if left <= BACK * size and left < was:
            return faults[place:]
    return []


class Grouping:
    """Gives each new alert an incident. They are to come in the order of their times."""

    def __init__(self, known: list[Member], times: Times) -> None:
        self._times = times
        self._own: dict[str, list[Member]] = defaultdict(list)  # by series
        self._starts: dict[str, Member] = {}  # the first alert of each open incident
        self._silence = ""  # the incident of this run's silences
        is_open = {each.incident_id for each in known if each.is_open}
        for each in sorted(known, key=lambda each: each.break_at or 0):
            self._own[each.series].append(each)
            if each.incident_id in is_open:
                self._starts.setdefault(each.incident_id, each)

    def own(self, series: str) -> list[Member]:
        return self._own[series]

    def add(self, new: Member) -> None:
        new.incident_id = self._of_series(new) or self._of_others(new) or new.alert_id[-10:]
        if new.kind == "silence":
            self._silence = self._silence or new.incident_id
        self._own[new.series].append(new)
        self._starts.setdefault(new.incident_id, new)

    def _of_series(self, new: Member) -> str | None:
        for old in reversed(self._own[new.series]):
            is_same_side = ((new.to_value or 0) - (old.from_value or 0)) * old.change.size > 0
            span = _GROWING if old.change[:3] == new.change[:3] and is_same_side else _SAME_SERIES
            # A silence is news, whatever came before it.
            if old.is_open and _is_silence(old) == _is_silence(new) and self._are_near(old, new, *span):
                return old.incident_id
        return None

    def _of_others(self, new: Member) -> str | None:
        """Series of different paces are found silent at different ages, so one run's silences are one."""
        near = (
            incident_id
            for incident_id, first in reversed(self._starts.items())
            if first.series != new.series
            and _is_silence(first) == _is_silence(new)
            and self._are_near(first, new, *_AT_ONCE)
        )
        return (_is_silence(new) and self._silence) or next(near, None)

    def _are_near(self, old: Member, new: Member, rows: int, seconds: int) -> bool:
        if old.break_at is None or new.break_at is None:
            return False
        spacing = max(old.spacing or 0.0, new.spacing or 0.0)
        most = max(min(rows * spacing, self._times.seconds(seconds)), _FEWEST_ROWS * spacing)
        return math.fabs(self._times.number(new.break_at) - self._times.number(old.break_at)) <= most


def _is_silence(alert: Member) -> bool:
    return alert.kind == "silence"
