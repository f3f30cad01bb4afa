"""cpstream export"""

from typing import Annotated

import typer

from cpstream.cli.output import write_out


def export(
    out: Annotated[str, typer.Argument(metavar="DIR", help="The folder of the tables.", show_default=False)],
    form: Annotated[
        str,
        typer.Option(
            "--format", metavar="seg|bed|csv", help="SEG is 1-based and closed, BED 0-based and half-open."
        ),
    ] = "csv",
) -> None:
    """Print the segments as SEG, BED or CSV."""
    from cpstream.job.results import read
    from cpstream.report import export as formats

    write_out(formats.export(read(out), form.lower()))
