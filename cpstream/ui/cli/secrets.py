"""Keep secrets out of the errors that quote the command line."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from typer.core import TyperGroup

from cpstream.io.credentials import WITHHELD, holds_secret

_URL = re.compile(r"[\w+]+://")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class DiscreetGroup(TyperGroup):
    """Its parser quotes no word that may hold a secret. That is any URL, as a webhook's is in its path."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._words = _words(args)
        with self._discreetly():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with self._discreetly():  # a command's own arguments are parsed only now
            return super().invoke(ctx)

    @contextmanager
    def _discreetly(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # The class of the parser's errors is click's or typer's own, by typer's version.
            if hasattr(error, "format_message") and hasattr(error, "message"):
                doubtful = (word for word in self._words if _URL.match(word) or holds_secret(word))
                error.message = _withheld(error.message, doubtful)
            raise


def without_secret_urls(message: str, arguments: list[str]) -> str:
    """For a command's own error, which may quote a URL that was given to the wrong flag."""
    return _withheld(message, (word for word in _words(arguments) if _URL.match(word) and holds_secret(word)))


def _words(arguments: list[str]) -> set[str]:
    """The arguments, and both halves of each --flag=value."""
    return {*arguments, *(half for each in arguments if each.startswith("-") for half in each.split("=", 1))}


def _withheld(message: str, words: Iterable[str]) -> str:
    for word in sorted(words, key=len, reverse=True):
        escaped = _CONTROL.sub(lambda control: rf"\x{ord(control[0]):02x}", word)
        for spelling in (repr(word)[1:-1], escaped, word):
            message = message.replace(spelling, WITHHELD)
    return message
