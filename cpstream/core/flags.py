"""A setting is one field of a dataclass. Its flag, its name in a file and in a flow all follow from that."""

from dataclasses import field
from typing import Any


def flag(default: Any, metavar: str | None, help: str, **traits: bool) -> Any:
    """A field that users can set. A switch has no `metavar`, and that of a list of names ends in `,...`.

    The traits: `rare` is for specialists; `free` may differ from run to run, with no rebuild; and
    `kept_state` means nothing to `cpstream detect`.
    """
    return field(default=default, metadata={"metavar": metavar, "help": help, **traits})
