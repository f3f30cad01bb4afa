"""Follow one series' alerts from run to run, so that an alarm is raised once however its break moves."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from cpstream.pipeline.alerts.sequential import NEWEST

NEAR = 20  # rows: breaks so close are one alarm
FURTHEST = 1000  # rows that a break may move
CERTAIN = ("stuck", "gap")  # these kinds need no search
_GRACE = 2 * NEWEST  # rows in which a young break may go and come back, or pass for routine
_REMEMBERED = 4000  # rows in which a withdrawn alarm is not raised again
_FAR_WORSE = 3
ABOUT = ("break_id", "tick", "row", "kind", "summary", "top_column", "from_value", "to_value", "severity")
_UNSURE = ("trend", "variance", "dependence")


class Sign(NamedTuple):
    """A break as this run has it, or a jump in the newest rows, which has no `break_id`."""

    break_id: str | None
    tick: int
    row: int
    width: int  # of its interval
    kind: str
    summary: str
    top_column: str | None = None
    from_value: float | None = None
    to_value: float | None = None
    severity: float | None = None
    is_final: bool = False
    routine: bool = False
    is_alarm: bool = True  # it is new, and sure enough to be told


class Open(NamedTuple):
    """An alarm whose break is not final yet."""

    alert_id: str | None  # none if it is not to be told: it is history, repeats another, or was withdrawn
    break_id: str | None
    tick: int
    row: int
    kind: str
    summary: str
    top_column: str | None
    from_value: float | None
    to_value: float | None
    severity: float | None
    reach: int  # the rows that had followed it when it was raised: so far it may move
    moved: int = 0  # rows, since then
    hold: int = 0  # the rows in which its column's other breaks may be this one, misread

    @property
    def origin(self) -> int:
        return self.row - self.moved

    def at(self, sign: Sign) -> "Open":
        return self._replace(**{name: getattr(sign, name) for name in ABOUT}, moved=sign.row - self.origin)

    def may_be(self, sign: Sign) -> bool:
        """A change in rows that came after it is another, if this one is not told or is far slighter."""
        is_alike = (sign.severity or 0) <= _FAR_WORSE * (self.severity or math.inf)
        return sign.row < self.origin + self.reach or (bool(self.alert_id) and is_alike)

    def holds(self, sign: Sign, n_rows: int) -> bool:
        is_same_column = sign.top_column == self.top_column and self.may_be(sign)
        is_certain = sign.is_final or sign.kind in CERTAIN
        return is_same_column and not is_certain and n_rows - self.origin < self.hold


class Series(NamedTuple):
    """As this run leaves it. One that is gone counts as closed, with no rows."""

    n_rows: int = 0
    is_closed: bool = True
    hold: int = 0  # for its new alarms


class Followed(NamedTuple):
    events: list[tuple[str, Open]]
    still_open: list[Open]


def follow(
    alarms: list[Open], breaks: list[Sign], jump: Sign | None, series: Series, new_id: Callable[[Sign], str]
) -> Followed:
    """`alarms` are those that were open."""
    n_rows = series.n_rows
    breaks = [_named_by(jump, sign, n_rows) for sign in breaks] if jump else breaks
    pairs = [
        (alarm.at(sign) if sign else alarm, sign)
        for alarm, sign in zip(alarms, _matches(alarms, breaks), strict=True)
    ]
    holders, events = [alarm for alarm, _ in pairs if alarm.hold], []

    def start(sign: Sign, is_told: bool) -> None:
        if not any(alarm.holds(sign, n_rows) for alarm in holders):
            about: dict[str, Any] = {name: getattr(sign, name) for name in ABOUT} | {
                "reach": min(n_rows - sign.row, FURTHEST)
            }
            alarm = Open(new_id(sign), **about, hold=series.hold) if is_told else Open(None, **about)
            pairs.append((alarm, sign if sign.break_id else None))
            events.append(("raised", alarm))
            holders.extend([alarm] * bool(alarm.hold))

    owned = {sign.break_id for _, sign in pairs if sign}
    for sign in breaks:
        if sign.is_alarm and sign.break_id not in owned:
            start(sign, not any(_repeats(sign, alarm) for alarm, _ in pairs))
    # The test sees one jump again and again, and mistakes its rows for the noise until a break is found.
    if jump and all(
        n_rows - alarm.row > (NEWEST + NEAR if sign else _GRACE) or not alarm.may_be(jump)
        for alarm, sign in pairs
    ):
        near = [sign for sign in breaks if abs(sign.row - jump.row) <= NEAR + min(sign.width, NEWEST)]
        if not any(sign.routine or sign.is_final for sign in near):
            start(min(near, key=lambda sign: abs(sign.row - jump.row), default=jump), True)

    still_open = []
    for alarm, match in pairs:
        is_over, age = series.is_closed or bool(match and match.is_final), n_rows - alarm.row - alarm.reach
        if match and not match.routine:
            events += [("confirmed", alarm)] * is_over
        elif is_over or age > max(_GRACE, alarm.hold):
            events.append(("withdrawn", alarm))
            alarm, is_over = alarm._replace(alert_id=None), is_over or age > _REMEMBERED + alarm.hold
        still_open += [alarm] * (not is_over)
    return Followed([(event, alarm) for event, alarm in events if alarm.alert_id], still_open)


def _repeats(sign: Sign, alarm: Open) -> bool:
    is_near = min(abs(sign.row - alarm.row), abs(sign.row - alarm.origin)) <= NEAR
    return is_near and alarm.may_be(sign)


def _named_by(jump: Sign, sign: Sign, n_rows: int) -> Sign:
    """A few rows after a jump can pass for a slope or for noise."""
    is_same = sign.kind in _UNSURE and abs(sign.row - jump.row) <= NEAR and n_rows - sign.row <= NEAR
    return sign._replace(**{name: getattr(jump, name) for name in ABOUT[3:8]}) if is_same else sign


def _matches(alarms: list[Open], breaks: list[Sign]) -> list[Sign | None]:
    """Each alarm's own break if that is an alarm still, or else the nearest free one within its reach."""
    free = {sign.break_id: sign for sign in breaks}
    found = [
        free.pop(alarm.break_id) if (own := free.get(alarm.break_id)) and not own.routine else None
        for alarm in alarms
    ]
    offers = sorted(
        (sign.routine, not alarm.alert_id, abs(sign.row - alarm.origin), place, sign.row, key)
        for place, alarm in enumerate(alarms)
        if not found[place]
        for key, sign in free.items()
        if (
            -min(sign.width, NEWEST) - alarm.reach - NEAR <= sign.row - alarm.origin <= alarm.reach + NEAR
            and alarm.may_be(sign)
        )
        or key == alarm.break_id
    )
    for *_, place, _, key in offers:
        found[place] = found[place] or free.pop(key, None)
    return found
