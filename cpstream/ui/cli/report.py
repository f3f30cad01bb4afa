"""cpstream report"""

from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

import typer

from cpstream.core.errors import InputError, unknown
from cpstream.core.wording import inert
from cpstream.ui.cli.options import Tables

PAGE = "_report.html"


def report(
    tables: Tables,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=f"The page. Default: DIR/{PAGE}.")] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Only the series that match, such as 'pump-*', in more detail."),
    ] = None,
) -> None:
    """Write one HTML page of what needs attention and of the data, which works offline."""
    from cpstream.io.storage.locations import open_folder
    from cpstream.pipeline.job.results import read
    from cpstream.pipeline.store.frames import TABLES
    from cpstream.ui.report.page import render

    if out and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"--out {out}: name a file in a folder that exists.")
    folder, snapshot = open_folder(tables), read(tables)
    if only:
        every = snapshot.segments["series"].unique(maintain_order=True)
        chosen = [name for name in every if any(name == p or fnmatchcase(name, p) for p in only)]
        if not chosen:
            raise InputError(unknown("series matches", only[0], every.head(20)))
        whole = {name: getattr(snapshot, name) for name in TABLES}
        snapshot = replace(
            snapshot, **{n: table.filter(table["series"].is_in(chosen)) for n, table in whole.items()}
        )
    page = render(snapshot, title=Path(folder.location).name).encode(errors="replace")
    if out:
        out.write_bytes(page)
    else:
        folder.write(PAGE, page)
    print(inert(f"The report is in {out or f'{folder.location}/{PAGE}'}"))
