"""cpstream run"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpstream.cli.options import with_flags
from cpstream.core.errors import InputError
from cpstream.job.messages import Messages

if TYPE_CHECKING:
    from cpstream.job.run import Request

SET_ASIDE = 3  # the exit status of a run that did all but some partitions or series

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="Files, folders, globs, s3:// URLs, or the URL of a database.",
        show_default=False,
    ),
]
Out = Annotated[str, typer.Option(metavar="DIR", help="The folder of the tables, or an s3:// URL.")]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster of this scheduler.")
]
Notify = Annotated[
    list[str] | None,
    typer.Option(
        metavar="URL", help="Send alerts to this apprise URL. May be repeated. Default: $CPSTREAM_NOTIFY."
    ),
]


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
) -> None:
    """Bring the tables of a feed's segments up to date."""
    from cpstream.job.run import Request

    if dask and no_prefect:
        raise InputError("--dask sends Prefect's tasks to the cluster. Leave out --no-prefect.")
    request = Request(inputs, out, given, final, rebuild, notify or None)
    run_and_summarise(request, prefect=not no_prefect, dask=dask)


def run_and_summarise(request: "Request", *, prefect: bool = True, dask: str | None = None) -> None:
    from cpstream.job import run as job
    from cpstream.job.summary import SetAsideError

    if prefect:
        from cpstream.flows.launch import launch

        try:
            launch(request, dask)
        except SetAsideError:
            raise typer.Exit(SET_ASIDE) from None
        return
    with Messages("warning") as warnings:
        summary = job.run(request, warnings.show)
    summary.show()
    if summary.set_aside:
        raise typer.Exit(SET_ASIDE)
