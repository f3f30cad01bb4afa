"""cpstream mark"""

from datetime import UTC, datetime
from typing import Annotated

import typer

from cpstream.core.errors import InputError, unknown
from cpstream.pipeline.job.messages import counted, printable
from cpstream.ui.cli.options import Tables
from cpstream.ui.cli.output import write_out

_SHORTEST = 4  # characters of an id
_EFFECTS = {
    "seen": "Nothing more is sent of it but its end.",
    "expected": "Its like is not sent again for {series}.",
    "fault": "Its like is always sent for {series}.",
}


def mark(
    out: Tables,
    given: Annotated[
        str, typer.Argument(metavar="ID", help="Of an incident or an alert, or its first characters.")
    ],
    verdict: Annotated[
        str | None, typer.Argument(metavar="seen|expected|fault", help="Your answer.", show_default=False)
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="For whoever comes next.")] = "",
    undo: Annotated[bool, typer.Option("--undo", help="Take the mark back.")] = False,
) -> None:
    """Answer an alert: seen; expected, so that its like is not sent; or fault, so that its like always is."""
    import polars as pl

    from cpstream.io.storage.locations import open_folder
    from cpstream.pipeline.alerts import answers
    from cpstream.pipeline.alerts.incidents import Book
    from cpstream.pipeline.store.state import read_committed

    if verdict not in answers.VERDICTS and (verdict or not undo):
        raise InputError(
            unknown("mark", verdict, answers.VERDICTS) if verdict else "say seen, expected or fault."
        )
    folder = open_folder(out)
    book = read_committed(folder, lambda manifest: Book.read(folder, manifest))
    key = _completed(given, [*book.members["incident_id"], *book.members["alert_id"]])
    alerts = book.alerts((pl.col("incident_id") == key) | (pl.col("alert_id") == key))
    alerts = [each for each in alerts if key in (each.incident_id, each.alert_id)]
    changes = {each.alert_id: each.change for each in alerts}
    if undo:
        marks = [each for each in answers.read(folder).marks if each.id == key or each.id in changes]
        if not marks:
            raise InputError(f"{key} has no mark of its own.")
        folder.delete(each.file for each in marks)
        write_out(f"{key} is no longer marked.\n")
    elif verdict:
        answers.add(folder, answers.Mark(key, verdict, note, datetime.now(UTC), changes))
        names = {each.series for each in alerts}
        effect = _EFFECTS[verdict].format(
            series=f"these {len(names):,} series" if len(names) > 1 else names.pop()
        )
        what = alerts[0].summary if len(alerts) == 1 else counted(len(alerts), "alert")
        write_out(printable(f"Marked {key} ({what}) as {verdict}. {effect}") + "\n")


def _completed(given: str, ids: list[str]) -> str:
    found = {each for each in ids if len(given) >= _SHORTEST and each.startswith(given.lower())}
    if len(found) > 1 and given not in found:
        raise InputError(f"{given!r} could be {' or '.join(sorted(found)[:2])}. Give more of it.")
    if not found:
        raise InputError(f"no incident or alert {given!r}. `cpstream status` lists the open incidents.")
    return min(found, key=len)
