"""Errors that users can put right."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for a misspelt name: the nearest known one, and then all of them."""
    names = list(known)
    nearest = get_close_matches(name, names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"no {what} {name!r}.{hint} The choices are: {', '.join(names)}."
