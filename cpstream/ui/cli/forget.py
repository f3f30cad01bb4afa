"""cpstream forget"""

from typing import Annotated

import typer

from cpstream.core.errors import InputError
from cpstream.core.wording import inert
from cpstream.pipeline.job.messages import Messages
from cpstream.ui.cli.options import Series, Tables


def forget(
    out: Tables,
    partition: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH", help="A file, folder or glob that was read, gone or not. May be repeated."
        ),
    ] = None,
    series: Series = None,
) -> None:
    """Withdraw the rows of partitions, or whole series, for good."""
    from cpstream.pipeline.job import forget as job

    if not partition and not series:
        raise InputError("say what to forget, with --partition PATH or --series NAME.")
    with Messages("warning") as warnings:
        summary = job.forget(out, partition or [], series or [], warnings.show)
    print(inert(summary.holdings))
