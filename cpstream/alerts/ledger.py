"""Follow one series' alerts from run to run, so that an alarm is raised once however its break moves."""

from collections.abc import Callable
from typing import NamedTuple

from cpstream.alerts.sequential import NEWEST

NEAR = 20  # rows: breaks so close are one alarm
FURTHEST = 1000  # rows that a break may move
_UNSURE = ("trend", "variance", "dependence")


class Sign(NamedTuple):
    """A break as this run has it, or a jump in the newest rows, which has no `break_id`."""

    break_id: str | None
    tick: int
    row: int
    width: int  # of its interval
    kind: str
    summary: str
    is_final: bool = False
    routine: bool = False
    is_alarm: bool = True  # it is new, and sure enough to be told


class Open(NamedTuple):
    """An alarm whose break is not final yet."""

    alert_id: str | None  # none if it is not to be told: it came with a backfill, or repeats another
    break_id: str | None
    tick: int
    row: int
    reach: int  # the rows that had followed it when it was raised: so far it may yet move
    kind: str
    summary: str

    def at(self, sign: Sign) -> "Open":
        return Open(self.alert_id, sign.break_id, sign.tick, sign.row, self.reach, sign.kind, sign.summary)


class Followed(NamedTuple):
    events: list[tuple[str, Open]]
    still_open: list[Open]


def follow(
    alarms: list[Open],
    breaks: list[Sign],
    jump: Sign | None,
    n_rows: int,
    is_closed: bool,
    new_id: Callable[[Sign], str],
) -> Followed:
    """`alarms` are those that were open. A series that is gone counts as closed, with no breaks."""
    if jump:  # a few rows after a jump can pass for a slope or for noise
        breaks = [
            sign._replace(kind=jump.kind, summary=jump.summary)
            if sign.kind in _UNSURE and abs(sign.row - jump.row) <= NEAR and n_rows - sign.row <= NEAR
            else sign
            for sign in breaks
        ]
    pairs: list[tuple[Open, Sign | None]] = list(zip(alarms, _matches(alarms, breaks), strict=True))
    events: list[tuple[str, Open]] = []

    def start(sign: Sign, is_told: bool) -> None:
        alarm = Open(
            new_id(sign) if is_told else None,
            *sign[:3],
            min(n_rows - sign.row, FURTHEST),
            sign.kind,
            sign.summary,
        )
        pairs.append((alarm, sign if sign.break_id else None))
        events.append(("raised", alarm))

    owned = {sign.break_id for _, sign in pairs if sign}
    rows = {(sign or alarm).row for alarm, sign in pairs}
    for sign in breaks:
        if sign.is_alarm and sign.break_id not in owned:
            start(sign, rows.isdisjoint(range(sign.row - NEAR, sign.row + NEAR + 1)))
            rows.add(sign.row)
    # The test sees one jump again and again, and would mistake its rows for the noise until a break is found.
    if jump and all(sign and sign.row < n_rows - NEWEST - NEAR for _, sign in pairs):
        near = [sign for sign in breaks if abs(sign.row - jump.row) <= NEAR + sign.width]
        if not any(sign.routine or sign.is_final for sign in near):
            start(min(near, key=lambda sign: abs(sign.row - jump.row), default=jump), True)

    still_open = []
    for alarm, match in pairs:
        alarm = alarm.at(match) if match else alarm
        if match and not match.routine:
            events += [("confirmed", alarm)] * match.is_final
            still_open += [alarm] * (not match.is_final)
        # A young break may go and come back, or pass for routine for a while.
        elif is_closed or (match and match.is_final) or n_rows - alarm.row > 2 * NEWEST + alarm.reach:
            events.append(("withdrawn", alarm))
        else:
            still_open.append(alarm)
    return Followed([(event, alarm) for event, alarm in events if alarm.alert_id], still_open)


def _matches(alarms: list[Open], breaks: list[Sign]) -> list[Sign | None]:
    """Each alarm's own break if that still stands, or else the nearest free one within its reach."""
    free = {sign.break_id: sign for sign in breaks}
    found = [free.pop(alarm.break_id, None) for alarm in alarms]
    offers = sorted(
        (sign.routine, not alarm.alert_id, abs(sign.row - alarm.row), place, sign.row, key)
        for place, alarm in enumerate(alarms)
        if not found[place]
        for key, sign in free.items()
        if abs(sign.row - alarm.row) <= NEAR + alarm.reach + min(sign.width, NEWEST)
    )
    for *_, place, _, key in offers:
        found[place] = found[place] or free.pop(key, None)
    return found
