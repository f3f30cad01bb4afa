"""Signs of life: when the last good runs ended, and the heartbeat that tells a monitor of each."""

import json
import os
import time
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple
from urllib.parse import urlsplit

from cpstream.core.errors import InputError
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.alerts import receivers

RUNS = "_state/runs.json"  # beside the manifest, so that a run with nothing new commits nothing
VARIABLE = "CPSTREAM_HEARTBEAT"
_REMEMBERED = 32
_MISSED = 2.5  # runs
_SHORTEST, _UNKNOWN = 60.0, 86_400.0  # seconds between runs: as cron has at least; and after only one


class Runs(NamedTuple):
    ends: list[float]  # on the clock
    inputs: str = ""  # a digest of the last one's

    @property
    def patience(self) -> float:
        """The seconds after which they have stopped. One long pause was an outage, and two are a schedule."""
        pauses = sorted(later - earlier for earlier, later in pairwise(self.ends))
        return _MISSED * max(pauses[-2 if len(pauses) > 3 else -1] if pauses else _UNKNOWN, _SHORTEST)


def read(folder: Folder) -> Runs:
    with suppress(FileNotFoundError, ValueError, TypeError):
        return Runs(*json.loads(folder.read(RUNS)))
    return Runs([])


def record(folder: Folder, inputs: str) -> None:
    ends = [*read(folder).ends, time.time()][-_REMEMBERED:]
    folder.write(RUNS, json.dumps(Runs(ends, inputs)).encode())


def heartbeat(given: str | None) -> str:
    """The URL that is given, or else the environment's. It is a secret, and is never shown."""
    url = (os.environ.get(VARIABLE, "") if given is None else given).strip()
    with suppress(ValueError):
        if not url or ((parts := urlsplit(url)).scheme in ("http", "https") and parts.hostname):
            return url
    raise InputError("--heartbeat must be a URL that starts with http:// or https://.")


def beat(url: str) -> str | None:
    """Why it failed, if it did."""
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with urlopen(url, timeout=receivers.PATIENCE):
            return None
    except (OSError, ValueError, HTTPException) as error:  # its text may hold the URL
        return f"status {error.code}" if hasattr(error, "code") else "it could not be reached"
