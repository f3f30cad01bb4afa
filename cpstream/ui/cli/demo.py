"""cpstream demo"""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from cpstream.core.errors import InputError
from cpstream.ui.cli.report import report
from cpstream.ui.cli.run import run_and_summarise

MARK = "_demo"  # in a folder that the demo made, and so may clear


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the feed and its tables.")] = Path(
        "cpstream-demo"
    ),
    no_prefect: Annotated[bool, typer.Option("--no-prefect", help="Skip the orchestration.")] = False,
) -> None:
    """Make a small feed with known faults, find them, and write a report."""
    from cpstream.pipeline.job.results import read
    from cpstream.pipeline.job.run import Request
    from cpstream.ui import demo as pumps
    from cpstream.ui.report.listing import aligned

    feed, tables = out / "feed", out / "tables"
    if out.exists() and not (out / MARK).exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} holds other files. Give a new folder with --out.")
    for folder in (feed, tables):
        shutil.rmtree(folder, ignore_errors=True)
    out.mkdir(parents=True, exist_ok=True)
    (out / MARK).touch()
    pumps.write_feed(feed)
    print(f"Wrote {pumps.DAYS} days of readings, a file per day, from pumps with habits of their own:\n")
    print(*(f"    {name} {habit}" for name, habit in pumps.HABITS.items()), "\nNow running:\n", sep="\n")
    print(
        f"    cpstream run {feed} --series sensor --out {tables}{' --no-prefect' * no_prefect}\n", flush=True
    )
    run_and_summarise(Request([str(feed)], str(tables), {"series": ("sensor",)}), prefect=not no_prefect)
    print("", *aligned(pumps.comparison(read(tables).breaks)), "", sep="\n")
    report(str(tables))
