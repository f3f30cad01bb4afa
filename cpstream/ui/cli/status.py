"""cpstream status"""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpstream.core.durations import parse_duration
from cpstream.core.errors import InputError
from cpstream.core.wording import duration, inert
from cpstream.pipeline.job.messages import printable
from cpstream.ui.cli.mute import terms
from cpstream.ui.cli.options import Tables

if TYPE_CHECKING:
    from cpstream.pipeline.store.status import Status


_SHOWN = 10  # names in a line


def status(
    out: Tables,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if runs have stopped, or an alert is undelivered.")
    ] = False,
    max_age: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Runs have stopped after so long. Default: 2.5 usual pauses."),
    ] = None,
) -> None:
    """Show the last run, the open incidents, each series' state, and what was set aside."""
    from cpstream.io.storage.locations import open_folder
    from cpstream.pipeline.store.status import read_status

    patience = parse_duration(max_age, "--max-age")
    if isinstance(patience, float):
        raise InputError(f"--max-age is {max_age!r}, but needs a unit, as in 30m, 2h or 7d.")
    found = read_status(open_folder(out))
    troubles = found.troubles(patience)
    if as_json:
        print(_json(found, troubles))
    elif check:
        print("\n".join(troubles) or f"{_last_run(found)} No message is waiting.")
    else:
        print(inert("\n".join(_lines(found, troubles))))
    if check and troubles:
        raise typer.Exit(1)


def _json(found: "Status", troubles: list[str]) -> str:
    seen = found.overview
    content = {
        "generation": found.manifest.generation,
        "last_run_at": found.last_run_at,
        "troubles": troubles,
        "settings": found.manifest.settings,
        "n_partitions": found.n_partitions,
        "series": found.series.to_dicts(),
        "set_aside": found.set_aside.to_dicts(),
        "alerts": {
            "n_unsent": found.n_unsent,
            "muted": [each.pattern for each in seen.mutes],
            "mutes": [each._asdict() for each in seen.mutes],
            "marks": [each._asdict() | {"changes": list(each.changes)} for each in seen.marks],
            "open_incidents": seen.incidents.filter(status="open").to_dicts(),
        },
    }
    return json.dumps(content, indent=1, default=lambda time: time.isoformat())


def _last_run(found: "Status") -> str:
    from cpstream.pipeline.alerts.times import stamp

    if (time := found.last_run_at) is None:
        return "The time of the last run is not known."
    ago = duration(max((datetime.now(UTC) - time).total_seconds(), 1))
    return f"The last run ended at {stamp(time.astimezone(found.zone))}, {ago} ago."


def _lines(found: "Status", troubles: list[str]) -> Iterator[str]:
    from cpstream.pipeline.job.messages import counted
    from cpstream.ui.report.listing import aligned

    manifest, series = found.manifest, found.series
    yield (
        f"Generation {manifest.generation}: {counted(int(series['n_rows'].sum()), 'row')} in "
        f"{len(series):,} series, from {counted(found.n_partitions, 'partition')}."
    )
    yield from (f"  {line}" for line in manifest.layout.describe(*manifest.column_sets[-1:]))
    if settings := [
        f"{name} = {json.dumps(value)}" for name, value in manifest.settings.items() if value != {}
    ]:
        yield f"  settings: {', '.join(settings)}"
    yield from [_last_run(found), *troubles]
    if manifest.outbox:
        yield "Events are waiting for the next run with Prefect."
    yield from (f"Muted: {each.pattern!r} {terms(each, found.zone)}" for each in found.overview.mutes)
    for state, words in (("is_silent", "Silent"), ("is_learning", "Still learning their habits")):
        if len(names := series.filter(state)["series"]):
            more = f" and {len(names) - _SHOWN:,} more" * (len(names) > _SHOWN)
            yield f"{words}: {', '.join(map(printable, names[:_SHOWN]))}{more}"
    if len(incidents := found.overview.incidents.filter(status="open")):
        yield f"\n{counted(len(incidents), 'open incident')}, the most severe first:"
        worst = incidents.sort("severity", descending=True, nulls_last=True)
        yield from aligned(worst.select("incident_id", "severity", "mark", "summary", "note").to_dicts())
    yield ""
    yield from aligned([_cells(each) for each in series.to_dicts()]) if len(series) else ()
    failed = (f"the series {name!r}: {why}" for name, why in series["series", "problem"].drop_nulls().rows())
    if problems := [*found.set_aside["problem"], *failed]:
        yield "\nSet aside:"
        yield from (f"  {problem}" for problem in problems)


def _cells(series: dict[str, Any]) -> dict[str, Any]:
    final = "nothing yet" if series["final_before"] is None else f"before {series['final_before']}"
    return {
        "series": series["series"],
        **{
            name: None if series[f"n_{name}"] is None else f"{series[f'n_{name}']:,}"
            for name in ("rows", "breaks", "alarms")
        },
        "newest": series["newest_at"] and str(series["newest_at"]),
        "final": "all" if series["is_final"] and series["n_rows"] else final,
        "last alarm": series["last_alarm"] and f"{series['last_alarm_at']}  {series['last_alarm']}",
    }
