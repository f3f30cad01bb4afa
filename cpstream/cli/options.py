"""The reading and detection flags, declared once for every command that takes them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

import typer

from cpstream.core.settings import METHODS, SEARCHES, WINDOW

_WORDS = {"none": None, "true": True, "yes": True, "false": False, "no": False}


def _setting(text: str) -> Any:
    """A number or a word. Settings checks it, as it does for Python."""
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def _sizes(text: str) -> Any:
    return tuple(map(_setting, text.split(","))) if "," in text else _setting(text)


@dataclass(frozen=True)
class Flag:
    name: str
    metavar: str | None  # None for a switch
    help: str
    parse: Callable[[str], Any] = str
    is_list: bool = False  # takes commas, and may be repeated


READING = [
    Flag(
        "time", "COL", "Timestamps, numbers such as positions, or DATE,CLOCK. Guessed; 'none' is row order."
    ),
    Flag("series", "COL,...", "Key columns that tell series apart, hive keys included.", is_list=True),
    Flag("per_file", None, "Each file is a series, named by its path."),
    Flag("values", "COL,...", "The columns to segment. Default: all other numeric ones.", is_list=True),
    Flag("exclude", "COL,...", "Leave these out of the default values.", is_list=True),
    Flag("each", None, "Segment each value column on its own."),
    Flag("target", "COL", "The response, for a regression model."),
    Flag("missing", "V,...", "Values that stand for no reading, such as -9999.", is_list=True),
    Flag(
        "time_format",
        "F",
        "A pattern such as '%d/%m/%Y %H:%M'; or dmy, mdy, ymd; or s, ms, us, ns, excel; or number.",
    ),
    Flag("timezone", "ZONE", "The zone of times that carry no offset, such as Europe/Berlin."),
    Flag("decimal", "MARK", "The decimal mark, '.' or ','. Guessed."),
    Flag("separator", "CHAR", "The character between fields, or 'tab'. Guessed."),
    Flag("encoding", "NAME", "The encoding of text files, such as cp1251. Guessed."),
    Flag("sheet", "NAME", "The sheet of a workbook. Default: the one that holds a table."),
]
DETECTION = [
    Flag("model", "NAME", "What a segment looks like. Default: auto, and copy_number for genomic feeds."),
    Flag("false_alarm_rate", "P", "The chance of any break in a steady window. Default: 0.01.", _setting),
    Flag(
        "min_change", "X", "Ignore smaller changes of level: one size, or one for each of --values.", _sizes
    ),
    Flag("period", "ROWS", "Rows per cycle, or 'none'. Default: auto.", _setting),
    Flag("n_breaks", "N", "A known number of breaks.", _setting),
    Flag("min_size", "ROWS", "The shortest segment. Default: auto.", _setting),
    Flag("max_gap", "DURATION", "A longer silence, such as 2h, ends a segment."),
    Flag("window", "ROWS", f"The rows that are searched at once. Default: {WINDOW}.", _setting),
    Flag("config", "FILE", "The same settings as TOML, with overrides per series."),
]
SPECIALIST = [
    Flag("method", "NAME", f"How a segment is scored: {', '.join(METHODS)}."),
    Flag("search", "NAME", f"How breaks are looked for: {', '.join(SEARCHES)}."),
    Flag("penalty", "X", "The price of a break: auto, holdout, or a number in units of the loss.", _setting),
    Flag("folds", "N", "The folds of a segment. Default: 5.", _setting),
    Flag("split", "NAME", "The kind of folds: blockwise or interleaved."),
    Flag("buffer", "ROWS", "Rows kept between a fold and its training rows. Default: auto.", _setting),
    Flag("prewhiten", "WHEN", "Filter a regression's rows: auto, yes or no.", _setting),
    Flag("coverage", "SHARE", "The least share of a segment that a reused model was fitted on.", _setting),
    Flag("random_state", "N", "The seed of models and searches that draw at random.", _setting),
]
_PANELS = {"Reading": READING, "Detection": DETECTION, "For specialists": SPECIALIST}


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command. Its parameter `given` gets those that were typed, by name.

    Their values are as ReadOptions and Settings take them; `max_gap` and `config` are left as text.
    """

    @wraps(command)
    def collecting(**arguments: Any) -> None:
        given = {}
        for flag in (*READING, *DETECTION, *SPECIALIST):
            if (typed := arguments.pop(flag.name, None)) not in (None, False, []):
                given[flag.name] = _value(flag, typed)
        command(**arguments, given=given)

    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "given"]
    added = [_parameter(flag, panel) for panel, flags in _PANELS.items() for flag in flags]
    collecting.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    collecting.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *added]}
    return collecting


def _value(flag: Flag, typed: Any) -> Any:
    if flag.is_list:
        return tuple(item for text in typed for item in text.split(",") if item.strip())
    return flag.parse(typed) if flag.metavar else True


def _parameter(flag: Flag, panel: str) -> inspect.Parameter:
    spelling = "--" + flag.name.replace("_", "-")
    option = typer.Option(spelling, metavar=flag.metavar, help=flag.help, rich_help_panel=panel)
    kind = bool if flag.metavar is None else list[str] | None if flag.is_list else str | None
    default = False if flag.metavar is None else None
    return inspect.Parameter(
        flag.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )
