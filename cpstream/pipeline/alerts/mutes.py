"""Series whose alerts are recorded and not sent. Each mute is a file, so setting one waits for no run."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from hashlib import sha256
from typing import NamedTuple

import polars as pl

from cpstream.io.storage.folder import Folder

MUTES = "_state/mutes"


class Mute(NamedTuple):
    pattern: str
    until: datetime | None

    def covers(self, series: str) -> bool:
        return series == self.pattern or fnmatchcase(series, self.pattern)


def add(folder: Folder, mute: Mute) -> None:
    content = json.dumps([mute.pattern, mute.until and mute.until.isoformat()]).encode()
    try:
        folder.write(_file(mute.pattern), content)
    except FileNotFoundError:  # a run that was just ending took the draft for a leftover
        folder.write(_file(mute.pattern), content)


def remove(folder: Folder, pattern: str) -> None:
    folder.delete([_file(pattern)])


def current(folder: Folder) -> list[Mute]:
    found = []
    for name in folder.list(MUTES):
        with suppress(FileNotFoundError, ValueError, TypeError):  # undone meanwhile, or a stranger's file
            pattern, until = json.loads(folder.read(name))
            found.append(Mute(pattern, until and datetime.fromisoformat(until)))
    return sorted(mute for mute in found if mute.until is None or mute.until > datetime.now(UTC))


def are_muted(folder: Folder, series: pl.Series) -> pl.Series:
    mutes = current(folder) if len(series) else []
    return pl.Series([any(mute.covers(name) for mute in mutes) for name in series], dtype=pl.Boolean)


def _file(pattern: str) -> str:
    return f"{MUTES}/{sha256(pattern.encode(errors='replace')).hexdigest()[:20]}.json"
