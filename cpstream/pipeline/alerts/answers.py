"""What the operator has said: mutes and marks. Each is a file of its own, so that it waits for no run."""

import json
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from hashlib import sha256
from typing import Any, NamedTuple, TypeVar

from cpstream.io.storage.folder import Folder

T = TypeVar("T")

MUTES, MARKS = "_state/mutes", "_state/marks"
VERDICTS = ("seen", "expected", "fault")
ALIKE = 2.0  # changes whose sizes are within this factor are alike


class Mute(NamedTuple):
    pattern: str
    until: datetime | None = None
    start: datetime | None = None  # a mute of format 2 has none
    reason: str = ""

    def covers(self, series: str) -> bool:
        return series == self.pattern or fnmatchcase(series, self.pattern)

    def holds_at(self, time: datetime) -> bool:
        return (self.start is None or self.start <= time) and (self.until is None or time < self.until)

    @property
    def is_over(self) -> bool:
        return self.until is not None and self.until <= datetime.now(UTC)

    @property
    def file(self) -> str:
        return _file(MUTES, f"{self.pattern} {self.start}" if self.start else self.pattern)


class Change(NamedTuple):
    """What an alert was about."""

    series: str
    kind: str
    top_column: str | None
    size: float  # signed, in the kind's own units; 0 if it has none

    def share_of(self, other: "Change") -> float:
        """0 unless both are the same kind of change of one column, in one direction."""
        if self[:3] != other[:3] or self.size * other.size < 0:
            return 0.0
        return self.size / other.size if self.size and other.size and self.kind != "stuck" else 1.0


class Mark(NamedTuple):
    id: str  # of an alert or an incident
    verdict: str
    note: str
    marked_at: datetime
    changes: dict[str, Change]  # by the ids of the alerts that it was given for

    @property
    def file(self) -> str:
        return _file(MARKS, self.id)


class Answers(NamedTuple):
    mutes: list[Mute]  # also those that are over: a change in their time may be found later
    marks: list[Mark]  # oldest first

    def is_muted(self, series: str, changed_at: datetime | None = None) -> bool:
        """Now, or when it changed."""
        now = datetime.now(UTC)
        return any(
            mute.holds_at(now) or (mute.start and changed_at and mute.holds_at(changed_at))
            for mute in self.mutes
            if mute.covers(series)
        )

    def verdict_on_like(self, change: Change) -> str | None:
        """A far larger change is not the expected one, and a far smaller one is not the fault."""
        for mark in reversed(self.marks):
            for share in filter(None, map(change.share_of, mark.changes.values())):
                if {"expected": share <= ALIKE, "fault": share >= 1 / ALIKE}.get(mark.verdict):
                    return mark.verdict
        return None

    @property
    def verdicts(self) -> dict[str, str]:
        """The latest on each alert, by its id."""
        return {alert_id: mark.verdict for mark in self.marks for alert_id in mark.changes}


def read(folder: Folder) -> Answers:
    mutes = sorted(_stored(folder, MUTES, _mute), key=lambda mute: (mute.pattern, str(mute.start)))
    return Answers(mutes, sorted(_stored(folder, MARKS, _mark), key=lambda mark: mark.marked_at))


def add(folder: Folder, answer: Mute | Mark) -> None:
    content = json.dumps(answer, default=datetime.isoformat).encode()
    try:
        folder.write(answer.file, content)
    except FileNotFoundError:  # a run that was just ending took the draft for a leftover
        folder.write(answer.file, content)


def _stored(folder: Folder, below: str, parse: Callable[..., T]) -> list[T]:
    found = []
    for name in folder.list(below):
        with suppress(FileNotFoundError, ValueError, TypeError):  # undone meanwhile, or a stranger's file
            found.append(parse(*json.loads(folder.read(name))))
    return found


def _mute(pattern: str, until: str | None, start: str | None = None, reason: str = "") -> Mute:
    ends = [datetime.fromisoformat(time) if time else None for time in (until, start)]
    return Mute(pattern, ends[0], ends[1], reason)


def _mark(marked: str, verdict: str, note: str, time: str, changes: dict[str, Any]) -> Mark:
    about = {alert_id: Change(*change) for alert_id, change in changes.items()}
    return Mark(marked, verdict, note, datetime.fromisoformat(time), about)


def _file(below: str, name: str) -> str:
    return f"{below}/{sha256(name.encode(errors='replace')).hexdigest()[:20]}.json"
