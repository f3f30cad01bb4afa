"""cpstream run"""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpstream.cli.options import with_flags
from cpstream.errors import InputError

if TYPE_CHECKING:
    from cpstream.job.run import Request

SET_ASIDE = 3  # the exit status of a run that did all but some partitions or series
MOST_MESSAGES = 20

Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Files, folders, globs or s3:// URLs.", show_default=False),
]
Out = Annotated[str, typer.Option(metavar="DIR", help="The folder of the tables, or an s3:// URL.")]
Duplicates = Annotated[
    str | None,
    typer.Option(
        metavar="keep|last",
        help="Other values for the same time in another file: keep both and warn, or let the last file win.",
    ),
]
Retain = Annotated[
    str | None,
    typer.Option(
        metavar="DURATION", help="Drop stored rows once they have been final this long. Default: never."
    ),
]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster of this scheduler.")
]


@with_flags
def run(
    inputs: Inputs,
    out: Out,
    given: dict[str, Any],
    duplicates: Duplicates = None,
    retain: Retain = None,
    final: Annotated[
        bool, typer.Option("--final", help="The feed is complete: leave nothing provisional.")
    ] = False,
    rebuild: Annotated[bool, typer.Option("--rebuild", help="Recompute, with any new settings.")] = False,
    no_prefect: Annotated[
        bool, typer.Option("--no-prefect", help="Take the same steps with no orchestration.")
    ] = False,
    dask: Dask = None,
) -> None:
    """Bring the tables of a feed's segments up to date."""
    from cpstream.job.run import Request

    if dask and no_prefect:
        raise InputError("--dask sends Prefect's tasks to the cluster. Leave out --no-prefect.")
    request = Request(inputs, out, with_storage(given, duplicates, retain), final, rebuild)
    run_and_summarise(request, prefect=not no_prefect, dask=dask)


def with_storage(given: dict[str, Any], duplicates: str | None, retain: str | None) -> dict[str, Any]:
    storage = {"duplicates": duplicates, "retain": retain}
    return given | {name: value for name, value in storage.items() if value is not None}


def run_and_summarise(request: "Request", *, prefect: bool = True, dask: str | None = None) -> None:
    with Messages("warning") as warnings:
        if prefect:
            from cpstream.flows.launch import launch

            summary = launch(request, warnings.show, dask)
        else:
            from cpstream.job import run as job

            summary = job.run(request, warnings.show)
    print(summary)
    with Messages("set aside") as failures:
        for message in summary.set_aside:
            failures.show(message)
    if summary.set_aside:
        raise typer.Exit(SET_ASIDE)


class Messages:
    """Shows each message once, and only the first few: a feed can have thousands of files with one fault."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._seen: set[str] = set()

    def show(self, message: str) -> None:
        if message not in self._seen and len(self._seen) < MOST_MESSAGES:
            print(f"cpstream: {self._label}: {message}", file=sys.stderr)
        self._seen.add(message)

    def __enter__(self) -> "Messages":
        return self

    def __exit__(self, *exception: object) -> None:
        if (hidden := len(self._seen) - MOST_MESSAGES) > 0:
            print(f"cpstream: {self._label}: and {hidden:,} more.", file=sys.stderr)
