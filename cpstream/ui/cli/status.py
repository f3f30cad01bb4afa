"""cpstream status"""

import json
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpstream.core.wording import inert
from cpstream.ui.cli.options import Tables

if TYPE_CHECKING:
    from cpstream.pipeline.store.status import Status


def status(
    out: Tables, as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False
) -> None:
    """Show each series' rows, last alarm and how far it is final, and what was set aside."""
    from cpstream.io.storage.locations import open_folder
    from cpstream.pipeline.alerts import mutes, table
    from cpstream.pipeline.store.state import read_committed
    from cpstream.pipeline.store.status import read_status

    found = read_status(folder := open_folder(out))
    unsent = read_committed(folder, partial(table.unsent, folder))
    alerts = {
        "n_unsent": 0 if unsent is None else len(unsent),
        "muted": [each.pattern for each in mutes.current(folder)],
    }
    print(_json(found, alerts) if as_json else inert("\n".join(_lines(found, alerts))))


def _json(found: "Status", alerts: dict[str, Any]) -> str:
    content = {
        "generation": found.manifest.generation,
        "settings": found.manifest.settings,
        "n_partitions": found.n_partitions,
        "series": found.series.to_dicts(),
        "set_aside": found.set_aside.to_dicts(),
        "alerts": alerts,
    }
    return json.dumps(content, indent=1, default=lambda time: time.isoformat())


def _lines(found: "Status", alerts: dict[str, Any]) -> Iterator[str]:
    from cpstream.pipeline.job.messages import counted
    from cpstream.ui.report.listing import aligned

    manifest, series = found.manifest, found.series
    yield (
        f"Generation {manifest.generation}: {counted(int(series['n_rows'].sum()), 'row')} in "
        f"{len(series):,} series, from {counted(found.n_partitions, 'partition')}."
    )
    yield from (f"  {line}" for line in manifest.layout.describe())
    if settings := [
        f"{name} = {json.dumps(value)}" for name, value in manifest.settings.items() if value != {}
    ]:
        yield f"  settings: {', '.join(settings)}"
    if manifest.outbox:
        yield "  Events are waiting for the next run with Prefect."
    if alerts["n_unsent"]:
        yield f"  Waiting for a receiver: {counted(alerts['n_unsent'], 'alert')}."
    if alerts["muted"]:
        yield f"  Muted: {', '.join(map(repr, alerts['muted']))}"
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
