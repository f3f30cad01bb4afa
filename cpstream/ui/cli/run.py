"""cpstream run"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpstream.core.errors import InputError
from cpstream.pipeline.job.messages import Messages
from cpstream.ui.cli.options import Dask, Heartbeat, Inputs, Notify, Out, with_flags

if TYPE_CHECKING:
    from cpstream.pipeline.job.run import Request

SET_ASIDE = 3  # the exit status of a run that did all but some partitions or series


@with_flags
def run(
    inputs: Inputs,
    out: Out,
    given: dict[str, Any],
    final: Annotated[
        bool, typer.Option("--final", help="The feed is complete: leave nothing provisional.")
    ] = False,
    rebuild: Annotated[bool, typer.Option("--rebuild", help="Recompute, with any new settings.")] = False,
    no_prefect: Annotated[
        bool, typer.Option("--no-prefect", help="Take the same steps with no orchestration.")
    ] = False,
    dask: Dask = None,
    notify: Notify = None,
    heartbeat: Heartbeat = None,
) -> None:
    """Bring the tables of a feed's segments up to date."""
    from cpstream.pipeline.job.run import Request

    if dask and no_prefect:
        raise InputError("--dask sends Prefect's tasks to the cluster. Leave out --no-prefect.")
    request = Request(inputs, out, given, final, rebuild, notify or None, heartbeat=heartbeat)
    run_and_summarise(request, prefect=not no_prefect, dask=dask)


def check_recordable(*paths: str) -> None:
    """Prefect keeps a flow's parameters as JSON."""
    from cpstream.io.credentials import without_secrets
    from cpstream.io.ingest import legible
    from cpstream.io.storage.locations import absolute

    for path in map(absolute, paths):
        if legible(path) != path:
            raise InputError(
                f"{legible(without_secrets(path))}: Prefect cannot record a path that is not UTF-8. "
                "Rename it, or use `cpstream run --no-prefect`."
            )


def run_and_summarise(request: "Request", *, prefect: bool = True, dask: str | None = None) -> None:
    from cpstream.pipeline.job import run as job
    from cpstream.pipeline.job.summary import SetAsideError, UndeliveredError

    if prefect:
        from cpstream.flows.launch import launch

        check_recordable(request.out)
        try:
            launch(request, dask)
        except SetAsideError:
            raise typer.Exit(SET_ASIDE) from None
        except UndeliveredError:
            raise typer.Exit(1) from None
        return
    with Messages("warning") as warnings:
        summary = job.run(request, warnings.show)
    summary.show()
    if summary.set_aside or summary.undelivered:
        raise typer.Exit(SET_ASIDE if summary.set_aside else 1)
