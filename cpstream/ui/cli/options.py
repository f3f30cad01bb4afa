"""What several commands take. A setting is declared once, as a field of a dataclass in cpstream/core/."""

import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from typing import Annotated, Any

import typer

from cpstream.core.options import CallOptions, FeedOptions, ReadOptions, WindowOptions
from cpstream.core.settings import Settings

Command = Callable[..., None]

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="Files, folders, globs, s3:// URLs, or the URL of a database.",
        show_default=False,
    ),
]
Out = Annotated[str, typer.Option(metavar="DIR", help="The folder of the tables, or an s3:// URL.")]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster of this scheduler.")
]
Notify = Annotated[
    list[str] | None,
    typer.Option(
        metavar="URL", help="Send alerts to this apprise URL. May be repeated. Default: $CPSTREAM_NOTIFY."
    ),
]
Heartbeat = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Fetch this after each good run. Default: $CPSTREAM_HEARTBEAT."),
]
Tables = Annotated[str, typer.Argument(metavar="DIR", help="The --out of a run.", show_default=False)]
Series = Annotated[
    list[str] | None, typer.Option(metavar="PATTERN", help="A series, or a pattern of them. May be repeated.")
]

_WORDS = {"none": None, "true": True, "yes": True, "false": False, "no": False}
_PANELS = {
    ReadOptions: "Reading",
    FeedOptions: "Feed",
    Settings: "Detection",
    WindowOptions: "Detection",
    CallOptions: "Copy number",
}
_CONFIG = Annotated[
    str | None, typer.Option(metavar="FILE", help="The same settings as TOML, with overrides per series.")
]


def with_flags(command: Command) -> Command:
    """Add the flags to a command. Its parameter `given` gets those that were typed, by name."""
    own = {
        name: p for name, p in inspect.signature(command, eval_str=True).parameters.items() if name != "given"
    }
    settings = {
        setting: "For specialists"
        if setting.metadata.get("rare")
        else _PANELS[CallOptions]
        if setting.metadata.get("genomic")
        else panel
        for group, panel in _PANELS.items()
        for setting in fields(group)
        if own.keys() & {"out", "every"} or not setting.metadata.get("kept_state")
    }

    @wraps(command)
    def collecting(config: str | None, **arguments: Any) -> None:
        typed = {setting: arguments.pop(setting.name) for setting in settings}
        given = {
            each.name: _value(each, text) for each, text in typed.items() if text not in (None, False, [])
        }
        command(**arguments, given=given | ({"config": config} if config else {}))

    config = inspect.Parameter("config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_CONFIG)
    parameters = [*own.values(), config, *(_parameter(*each) for each in settings.items())]
    collecting.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    collecting.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return collecting


def _parameter(setting: Field[Any], panel: str) -> inspect.Parameter:
    metavar, spelling = setting.metadata.get("metavar", "X"), "--" + setting.name.replace("_", "-")
    option = typer.Option(spelling, metavar=metavar, help=setting.metadata.get("help"), rich_help_panel=panel)
    kind = bool if metavar is None else list[str] | None if metavar.endswith(",...") else str | None
    default = False if metavar is None else None
    return inspect.Parameter(
        setting.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _value(setting: Field[Any], typed: Any) -> Any:
    """As the setting's dataclass takes it. That checks it, as it does for Python."""
    if isinstance(typed, list):
        names = tuple(item for text in typed for item in text.split(",") if item.strip())
        is_word = setting.default == "auto" and names in (("auto",), ("none",))
        return {"auto": "auto", "none": ()}[names[0]] if is_word else names
    if typed is True or setting.type in (str, str | None) or setting.metadata.get("metavar") == "DURATION":
        return typed
    return tuple(map(_number_or_word, typed.split(","))) if "," in typed else _number_or_word(typed)


def _number_or_word(text: str) -> Any:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text.strip())
