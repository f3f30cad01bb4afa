"""cpstream report"""

import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cpstream.core.errors import InputError, unknown
from cpstream.core.wording import inert
from cpstream.ui.cli.options import Tables

if TYPE_CHECKING:
    from cpstream.pipeline.store.status import Status

_FEW = 5
PAGE = "_report.html"


def report(
    tables: Tables,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help=f"The page. Default: DIR/{PAGE}, or with --only DIR/_report-PATTERN.html."
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Only the series that match, such as 'pump-*', in more detail."),
    ] = None,
) -> None:
    """Write one HTML page of what needs attention and of the data, which works offline."""
    from cpstream.io.storage.locations import open_folder
    from cpstream.pipeline.job.results import read
    from cpstream.pipeline.store.status import read_status
    from cpstream.ui.report.page import render

    if out and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"--out {out}: name a file in a folder that exists.")
    folder, snapshot = open_folder(tables), read(tables)
    every = snapshot.segments["series"].unique(maintain_order=True).to_list()
    chosen = {name for pattern in only or () for name in _matching(pattern, every)}
    page = render(snapshot, Path(folder.location).name, chosen, _warnings(read_status(folder))).encode(
        errors="replace"
    )
    name = _part_name(only) if only else PAGE
    if out:
        out.write_bytes(page)
    else:
        folder.write(name, page)
    print(inert(f"{'That part of the' if only else 'The'} report is in {out or f'{folder.location}/{name}'}"))


def _warnings(status: "Status") -> list[str]:
    """Why the tables may lack a fault. The runs of a complete feed are meant to stop."""
    failed = [
        f"{name}: {problem}"
        for name, problem in status.series.drop_nulls("problem")["series", "problem"].rows()
    ]
    missing = [f"Not in the tables: {problem}" for problem in [*status.set_aside["problem"], *failed]]
    if len(missing) > _FEW:
        missing[_FEW:] = [f"And {len(missing) - _FEW:,} more, which `cpstream status` lists."]
    return [*([] if status.series["is_final"].all() else status.troubles()), *missing]


def _matching(pattern: str, every: list[str]) -> list[str]:
    """A sample's name stands for its chromosomes, and a machine's for its columns."""
    found = [
        name
        for name in every
        if f"{name}/".startswith(f"{pattern}/")
        or fnmatchcase(name, pattern)
        or fnmatchcase(name, f"{pattern}/*")
    ]
    if not found:
        raise InputError(unknown("series matches", pattern, every[:20]))
    return found


def _part_name(patterns: list[str]) -> str:
    """Never the whole report's, which others may have open."""
    words = re.sub(r"[^A-Za-z0-9]+", "-", " ".join(patterns))[:60].strip("-")
    return f"_report-{words or 'part'}.html"
