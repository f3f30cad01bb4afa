"""One message for all of a run's alerts, in plain text."""

import re
from collections import Counter
from datetime import datetime
from typing import Any, NamedTuple

import polars as pl

IN_FULL = 20  # alerts with a line of their own. Of the others, the series are named.
_LONGEST_NAME, _LONGEST_SUMMARY = 100, 240
_PLAIN_NAME = re.compile(r"[\w-]+(?:[ /][\w-]+)*")  # no service reads markup or a link in it


class Message(NamedTuple):
    title: str
    body: str


def compose(alerts: pl.DataFrame, out: str, room: int) -> Message:
    """The body has at most `room` characters, unless not even one line fits. New alarms come first."""
    rows = alerts.sort(pl.col("event") != "raised", maintain_order=True)
    lines = [_line(row) for row in rows.head(IN_FULL).to_dicts()]
    footer = f"Tables: {as_text(out, _LONGEST_SUMMARY)}"
    room -= len(footer) + 1
    if len(rows) > len(lines) or len("\n".join(lines)) > room:
        lines = _fitting(lines, room // 2) or lines[:1]
        if len(rest := rows[len(lines) :]):
            lines.append(_others(rest, room - len("\n".join(lines)) - 1))
    return Message(_title(rows), "\n".join([*lines, footer]))


def as_text(text: str, longest: int) -> str:
    """Users' text on one line, with no mention in it. apprise escapes what each service reads as markup."""
    shown = "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text[: longest + 1])
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    return re.sub(r"(?<![^\W_])@", "@\N{ZERO WIDTH SPACE}", shown)


def _title(rows: pl.DataFrame) -> str:
    """Few services escape a title, so it names a series only if the name is plain."""
    counts, names = Counter(rows["event"]), rows["series"].unique()
    raised = counts.pop("raised", 0)
    parts = [f"{raised:,} alert{'s' * (raised > 1)}"] * bool(raised) + [
        f"{n:,} {e}" for e, n in counts.items()
    ]
    is_named = len(names) == 1 and len(names[0]) <= _LONGEST_NAME and _PLAIN_NAME.fullmatch(names[0])
    return f"cpstream: {', '.join(parts)} on {names[0] if is_named else f'{len(names):,} series'}"


def _line(alert: dict[str, Any]) -> str:
    at, event = alert["break_at"], "" if alert["event"] == "raised" else f"{alert['event'].capitalize()}: "
    when = f"{at:%Y-%m-%d %H:%M:%S %Z}".strip() if isinstance(at, datetime) else at
    series, summary = as_text(alert["series"], _LONGEST_NAME), as_text(alert["summary"], _LONGEST_SUMMARY)
    return f"{event}{series} at {when}: {summary}"


def _others(rest: pl.DataFrame, room: int) -> str:
    names, head = rest["series"].unique(maintain_order=True), f"And {len(rest):,} more"
    named = _fitting([f"{as_text(name, _LONGEST_NAME)}," for name in names.head(max(room, 0))], room - 60)
    if not named:
        return f"{head}."
    unnamed = f" and {len(names) - len(named):,} other series" if len(named) < len(names) else ""
    return f"{head}, on {' '.join(named)[:-1]}{unnamed}."


def _fitting(texts: list[str], room: int) -> list[str]:
    for count, text in enumerate(texts):
        if (room := room - len(text) - 1) < 0:
            return texts[:count]
    return texts
