"""cpstream serve"""

from datetime import timedelta
from typing import Annotated, Any

import typer

from cpstream.core.durations import parse_duration
from cpstream.core.errors import InputError
from cpstream.ui.cli.options import Dask, Heartbeat, Inputs, Notify, Out, with_flags
from cpstream.ui.cli.run import check_recordable

EVERY = "10m"


@with_flags
def serve(
    inputs: Inputs,
    out: Out,
    given: dict[str, Any],
    every: Annotated[
        str | None, typer.Option(metavar="DURATION", help=f"The time between runs. Default: {EVERY}.")
    ] = None,
    cron: Annotated[
        str | None, typer.Option(metavar="RULE", help="When to run, as for cron, in UTC.")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Of the Prefect deployment. Default: made from DIR."),
    ] = None,
    dask: Dask = None,
    notify: Notify = None,
    heartbeat: Heartbeat = None,
) -> None:
    """Run now, and then on a schedule until stopped. Needs no work pool, and no server of your own."""
    from cpstream.flows import launch
    from cpstream.pipeline.job.run import Request

    if every and cron:
        raise InputError("give either --every or --cron.")
    interval = parse_duration(every or EVERY, "--every")
    if not isinstance(interval, timedelta):
        raise InputError(f"--every is {every!r}, but needs a unit, as in 30s, 10m or 1h.")
    check_recordable(out, *inputs)
    request = Request(inputs, out, given, notify=notify or None, heartbeat=heartbeat)
    launch.serve(request, dask, name, None if cron else interval, cron)
