"""An incident's message, in plain text."""

import json
import re
from typing import Any, NamedTuple

from cpstream.pipeline.alerts.incidents import Incident, described, standing
from cpstream.pipeline.alerts.members import Member
from cpstream.pipeline.alerts.times import Times

IN_FULL = 3  # alerts with a line of their own. Of the others, the series are named.
_LONGEST_NAME, _LONGEST_SUMMARY = 100, 340
_LISTED = 100  # series, in a webhook's fields
_PLAIN_NAME = re.compile(r"[\w-]+(?:[ /][\w-]+)*")  # no service reads markup or a link in it


class Bulletin(NamedTuple):
    """One piece of news, with the alerts that it may name."""

    place: float
    event: str
    alerts: list[Member]
    times: Times

    @property
    def incident(self) -> Incident:
        return described(self.alerts, self.times)

    @property
    def fields(self) -> dict[str, Any]:
        """For programs."""
        incident = self.incident
        ends = {name: self.times.plain(getattr(incident, name)) for name in ("starts_at", "ends_at")}
        return {"event": self.event, **incident._asdict(), **ends, "series": incident.series[:_LISTED]}

    def as_json(self) -> str:
        return json.dumps(self.fields)

    @property
    def headline(self) -> str:
        incident = self.incident
        start = "" if self.event == "raised" else f"{self.event.capitalize()}: "
        has_ended = self.event != "withdrawn" and all(each.ended_at for each in standing(self.alerts))
        end = f"; back to normal at {self.times.text(incident.ends_at)}" if has_ended else ""
        return f"{start}{as_text(incident.summary, _LONGEST_SUMMARY)}{end}"


class Message(NamedTuple):
    title: str
    body: str


def compose(bulletin: Bulletin, out: str, room: int) -> Message:
    """The body has at most `room` characters, unless not even its first line fits."""
    incident, times = bulletin.incident, bulletin.times
    severity = f", severity {incident.severity:g}" if incident.severity else ""
    lines = [bulletin.headline, f"Incident {incident.incident_id}{severity}, in {as_text(out, 240)}"]
    alerts = sorted(standing(bulletin.alerts), key=lambda each: -(each.severity or 0))
    if len(alerts) > 1 and bulletin.event in ("raised", "worse"):
        own = [
            f"- {as_text(each.series, _LONGEST_NAME)} at {times.text(each.break_at)}: "
            + as_text(each.summary, _LONGEST_SUMMARY)
            for each in alerts[:IN_FULL]
        ]
        own = _fitting(own, (room := room - len("\n".join(lines))) * 2 // 3)
        named = {each.series for each in alerts[: len(own)]}
        rest = [name for name in incident.series if name not in named]
        lines[1:1] = [*own, *_others(rest, room - len("\n".join(own)) - 2)]
    # Few services escape a title, so it names a series only if the name is plain.
    name = incident.series[0]
    is_named = incident.n_series == 1 and len(name) <= _LONGEST_NAME and _PLAIN_NAME.fullmatch(name)
    what = "incident" if bulletin.event == "raised" else f"incident {bulletin.event}"
    where = name if is_named else f"{incident.n_series:,} series"
    return Message(f"cpstream: {what} on {where}", "\n".join(lines))


def digest(bulletins: list[Bulletin], out: str, room: int) -> Message:
    """For more than anyone would read one by one."""
    footer = f"`cpstream status` lists the open ones in {as_text(out, 240)}"
    lines = _fitting([each.headline for each in bulletins[: room // 20]], room - len(footer) - 20)
    more = [f"And {len(bulletins) - len(lines):,} more."] * (len(lines) < len(bulletins))
    return Message(f"cpstream: news of {len(bulletins):,} more incidents", "\n".join([*lines, *more, footer]))


def as_text(text: str, longest: int) -> str:
    """Users' text on one line, with no mention in it. apprise escapes what each service reads as markup."""
    shown = "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text[: longest + 1])
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    return re.sub(r"(?<![^\W_])@", "@\N{ZERO WIDTH SPACE}", shown)


def _others(names: list[str], room: int) -> list[str]:
    named = _fitting([f"{as_text(name, _LONGEST_NAME)}," for name in names[:_LISTED]], room - 40)
    unnamed = f" and {len(names) - len(named):,} more" if len(named) < len(names) else ""
    return [f"Also {' '.join(named)[:-1]}{unnamed}."] * bool(named)


def _fitting(texts: list[str], room: int) -> list[str]:
    for count, text in enumerate(texts):
        if (room := room - len(text) - 1) < 0:
            return texts[:count]
    return texts
