"""cpstream mute"""

from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer

from cpstream.core.durations import parse_duration
from cpstream.core.errors import InputError, unknown
from cpstream.pipeline.job.messages import print_warning
from cpstream.ui.cli.options import Series, Tables
from cpstream.ui.cli.output import write_out


def mute(
    out: Tables,
    series: Series = None,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="Such as 2h. Default: until undone.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="End the mutes that the patterns name.")] = False,
) -> None:
    """Record the alerts of some series without sending them. With no flag, list the mutes."""
    from cpstream.io.storage.locations import open_folder
    from cpstream.pipeline.alerts import mutes
    from cpstream.pipeline.store.state import read_committed, read_index

    if (undo or duration) and not series:
        raise InputError("say which series, with --series PATTERN. '*' stands for all.")
    if undo and duration:
        raise InputError("give either --for or --undo.")
    folder, until = open_folder(out), _until(duration) if duration else None
    names = read_committed(folder, lambda manifest: read_index(folder, manifest).names)
    asked = [mutes.Mute(pattern, until) for pattern in series or []]
    if undo:
        muted = [each.pattern for each in mutes.current(folder)]
        for each in (each for each in asked if not any(map(each.covers, muted))):
            raise InputError(
                unknown("mute", each.pattern, map(repr, muted)) if muted else "nothing is muted."
            )
        for pattern in (pattern for pattern in muted if any(each.covers(pattern) for each in asked)):
            mutes.remove(folder, pattern)
    for each in [] if undo else asked:
        if not any(map(each.covers, names)):
            print_warning(f"no series matches {each.pattern!r} yet. `cpstream status` lists them.")
        mutes.add(folder, each)
    lines = [
        f"{each.pattern!r} ({sum(map(each.covers, names)):,} series) is muted until "
        + (f"{each.until:%Y-%m-%d %H:%M:%S} UTC." if each.until else "undone.")
        for each in mutes.current(folder)
    ]
    write_out("\n".join(lines or ["Nothing is muted."]) + "\n")


def _until(text: str) -> datetime:
    length = parse_duration(text, "--for")
    if not isinstance(length, timedelta):
        raise InputError(f"--for is {text!r}, but needs a unit, as in 30m, 2h or 7d.")
    return datetime.now(UTC) + min(length, timedelta(days=365_000))
