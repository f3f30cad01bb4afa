"""cpstream detect"""

import json
import os
import shutil
import sys
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpstream.core.errors import InputError
from cpstream.core.wording import inert
from cpstream.pipeline.job.messages import Messages
from cpstream.ui.cli.options import with_flags
from cpstream.ui.cli.output import write_out

if TYPE_CHECKING:
    from cpstream.pipeline.store.snapshot import Snapshot

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


@with_flags
def detect(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="Files, folders, globs or URLs; - is standard input.", show_default=False
        ),
    ],
    given: dict[str, Any],
    as_json: Annotated[bool, typer.Option("--json", help="Print a list with an object per series.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a picture: PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Print the breaks in a file, and keep no state."""
    from cpstream.io.credentials import without_secrets
    from cpstream.pipeline.job.results import read
    from cpstream.pipeline.job.run import Request, run
    from cpstream.ui.report import listing

    if plot:
        _check_picture(plot)
    # The steps of `cpstream run`, so that both give the same breaks.
    with TemporaryDirectory(prefix="cpstream-") as scratch, Messages("warning") as warnings:
        files = [_as_file(name, Path(scratch, f"input-{place}")) for place, name in enumerate(inputs)]
        request = Request(files, f"{scratch}/tables", given, final=True, notify=(), heartbeat="")
        if failures := run(request, warnings.show).set_aside:
            raise InputError(failures[0] + f" ({len(failures) - 1:,} more failed too.)" * (len(failures) > 1))
        snapshot = read(request.out)
        if not len(snapshot.segments):
            raise InputError(f"{without_secrets(inputs[0])}: it has no rows.")
        if plot:
            _save_picture(
                snapshot, plot, title=", ".join(Path(without_secrets(name)).name for name in inputs)
            )
    if as_json:
        write_out(
            json.dumps(listing.as_records(snapshot), default=datetime.isoformat, allow_nan=False) + "\n"
        )
    else:
        write_out("".join(f"{line}\n" for line in listing.as_lines(snapshot)))


def _as_file(name: str, folder: Path) -> str:
    """A pipe can be read only once, so it is copied."""
    if name != "-" and (not os.path.exists(name) or os.path.isfile(name) or os.path.isdir(name)):
        return name
    folder.mkdir()
    with (
        open(sys.stdin.fileno() if name == "-" else name, "rb") as pipe,
        open(folder / "stdin", "wb") as copy,
    ):
        shutil.copyfileobj(pipe, copy)
    return str(folder / "stdin")


def _check_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"--plot {path}: the name must end in one of {', '.join(PICTURES)}.")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: no folder {path.parent}.")


def _save_picture(snapshot: "Snapshot", path: Path, title: str) -> None:
    import warnings

    from cpstream.io.ingest import legible
    from cpstream.ui.report.plot import draw_feed

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a box is drawn in its place
        draw_feed(snapshot, inert(legible(title))).savefig(path, dpi=130)
