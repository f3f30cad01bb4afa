"""The command line. Each command imports its libraries only when it runs, so that start-up is quick."""

import atexit
import gc
import sys
from copy import copy
from typing import Annotated

import typer

from cpstream.core.errors import InputError
from cpstream.core.wording import inert
from cpstream.ui.cli import backtest, demo, detect, export, forget, mark, mute, report, run, serve, status
from cpstream.ui.cli.secrets import DiscreetGroup, without_secret_urls

app = typer.Typer(
    cls=DiscreetGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cpstream {version('cpstream')}")
        raise typer.Exit


@app.callback()
def _cpstream(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the points where a sensor or genomic feed changes."""


# In the order of the help page.
app.command()(run.run)
app.command()(detect.detect)
app.command()(backtest.backtest)
app.command()(report.report)
app.command()(export.export)
app.command()(status.status)
app.command()(mark.mark)
app.command()(mute.mute)
app.command()(forget.forget)
app.command()(serve.serve)
app.command()(demo.demo)


def _with_lists(arguments: list[str]) -> list[str]:
    """After the inputs, --reference takes all files up to the next flag, as a shell's glob gives them."""
    spelt, is_listing = list[str](), False
    has_input = len(arguments) > 1 and not arguments[1].startswith("-")
    for word in arguments:
        is_flag = word.startswith("-")
        spelt += (
            ["--reference", word] if is_listing and not is_flag and spelt[-1] != "--reference" else [word]
        )
        is_listing = word == "--reference" and has_input if is_flag else is_listing
    return spelt


def _only(names: list[str]) -> typer.Typer:
    """The app with only the commands so named, if there are any, since each flag takes time to set up."""
    commands, lean = app.registered_commands, copy(app)
    lean.registered_commands = [
        each for each in commands if each.callback and each.callback.__name__ in names
    ] or commands
    return lean


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad usage or input exits with 2, and a failing disk or network with 1."""
    if arguments is None:
        arguments = sys.argv[1:]
        # The libraries' many objects stay to the end, so the collector need not go through them so often.
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
    try:
        _only(arguments[:1])(_with_lists(arguments), prog_name="cpstream")
    except (InputError, OSError) as error:
        print(f"cpstream: {inert(without_secret_urls(str(error), arguments))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
