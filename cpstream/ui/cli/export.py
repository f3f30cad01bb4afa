"""cpstream export"""

from typing import Annotated

import typer

from cpstream.ui.cli.options import Tables
from cpstream.ui.cli.output import write_out


def export(
    out: Tables,
    form: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="seg|bed|csv|cns|vcf|frequency",
            help="All but csv are for genomic feeds. frequency is how often a cohort gains and loses.",
        ),
    ] = "csv",
    sample: Annotated[str | None, typer.Option(metavar="NAME", help="Only this genomic sample.")] = None,
    purity: Annotated[float | None, typer.Option(metavar="P", help="Call at this purity instead.")] = None,
    ploidy: Annotated[float | None, typer.Option(metavar="N", help="Call at this ploidy instead.")] = None,
    sex: Annotated[str | None, typer.Option(metavar="female|male", help="Call X and Y for this sex.")] = None,
    reference_sex: Annotated[
        str | None, typer.Option(metavar="female|male", help="Call X and Y for a reference of this sex.")
    ] = None,
) -> None:
    """Print the segments as CSV, or in a genomic format."""
    from cpstream.core.options import CallOptions
    from cpstream.pipeline.job.results import read
    from cpstream.ui.report import export as formats

    write_out(
        formats.export(read(out), form.lower(), sample, CallOptions(purity, sex, ploidy, reference_sex))
    )
