"""cpstream mute"""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING, Annotated

import typer

from cpstream.core.durations import parse_duration
from cpstream.core.errors import InputError, unknown
from cpstream.pipeline.job.messages import print_warning
from cpstream.ui.cli.options import Series, Tables
from cpstream.ui.cli.output import write_out

if TYPE_CHECKING:
    from cpstream.pipeline.alerts.answers import Mute


def mute(
    out: Tables,
    series: Series = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="Such as '2026-03-02 08:00', in the feed's zone. Default: now."
        ),
    ] = None,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="Such as 2h. Default: until undone.")
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for whoever comes next.")] = "",
    undo: Annotated[bool, typer.Option("--undo", help="End the mutes that the patterns name.")] = False,
) -> None:
    """Record the alerts of some series without sending them. With no flag, list the mutes."""
    from cpstream.io.storage.locations import open_folder
    from cpstream.pipeline.alerts import answers
    from cpstream.pipeline.alerts.times import Times
    from cpstream.pipeline.store.state import read_committed, read_index

    if (undo or duration or start or reason) and not series:
        raise InputError("say which series, with --series PATTERN. '*' stands for all.")
    if undo and (duration or start or reason):
        raise InputError("--undo takes only --series.")
    folder, now = open_folder(out), datetime.now(UTC)
    names, zone = read_committed(
        folder, lambda manifest: (read_index(folder, manifest).names, Times.of(manifest.layout).zone)
    )
    begin = _time(start, zone) if start else now
    asked = [answers.Mute(each, _until(begin, duration), begin, reason) for each in series or []]
    known = answers.read(folder).mutes
    if undo:
        muted = [each.pattern for each in known if not each.is_over]
        for each in (each for each in asked if not any(map(each.covers, muted))):
            raise InputError(
                unknown("mute", each.pattern, map(repr, muted)) if muted else "nothing is muted."
            )
        ended = [old for old in known if not old.is_over and any(each.covers(old.pattern) for each in asked)]
    else:  # one that starts now takes the place of one that holds now
        ended = [old for old in known if not start and old.holds_at(now) and old.pattern in (series or ())]
        for each in asked:
            if not any(map(each.covers, names)):
                print_warning(f"no series matches {each.pattern!r} yet. `cpstream status` lists them.")
            if each.is_over:
                print_warning("that time is past, so only changes in it that are yet to be found are muted.")
            answers.add(folder, each)
    folder.delete(each.file for each in ended)
    current = [each for each in answers.read(folder).mutes if not each.is_over]
    lines = [
        f"{each.pattern!r} ({sum(map(each.covers, names)):,} series) is muted {terms(each, zone)}."
        for each in current
    ]
    write_out("\n".join(lines or ["Nothing is muted."]) + "\n")


def terms(mute: "Mute", zone: tzinfo | None) -> str:
    from cpstream.pipeline.alerts.times import stamp

    start = (
        f"from {stamp(mute.start.astimezone(zone))} " if mute.start and mute.start > datetime.now(UTC) else ""
    )
    until = stamp(mute.until.astimezone(zone)) if mute.until else "undone"
    return f"{start}until {until}" + f": {mute.reason!r}" * bool(mute.reason)


def _time(text: str, zone: tzinfo | None) -> datetime:
    try:
        time = datetime.fromisoformat(text.strip())
        if 1970 < time.year < 3000:
            return (time if time.tzinfo else time.replace(tzinfo=zone)).astimezone(UTC)
    except ValueError:
        pass
    raise InputError(
        f"--from is {text!r}, but must be a time such as '2026-03-02 08:00' or 2026-03-02T07:00Z."
    )


def _until(start: datetime, text: str | None) -> datetime | None:
    if text is None:
        return None
    if not isinstance(length := parse_duration(text, "--for"), timedelta):
        raise InputError(f"--for is {text!r}, but needs a unit, as in 30m, 2h or 7d.")
    return start + min(length, timedelta(days=365_000))
