"""Warnings and failures on standard error."""

import sys
from collections.abc import Callable

from cpstream.core.errors import InputError
from cpstream.core.wording import inert

Warn = Callable[[str], None]

MOST_MESSAGES = 20


def print_warning(message: str) -> None:
    print(f"cpstream: warning: {inert(message)}", file=sys.stderr)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def counted_breaks(count: int, n_routine: int) -> str:
    split = f": {counted(count - n_routine, 'alarm')} and {n_routine:,} routine"
    return counted(count, "break") + split * bool(n_routine)


def printable(text: str) -> str:
    """A name must not steer the terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def explained(error: BaseException | None) -> str:
    """Why something was set aside. An error that was not written for users also gives its type."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


class Messages:
    """Shows each message once, and only the first few: a feed can have thousands of files with one fault."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._seen: set[str] = set()

    def show(self, message: str) -> None:
        if message not in self._seen and len(self._seen) < MOST_MESSAGES:
            print(f"cpstream: {self._label}: {inert(message)}", file=sys.stderr)
        self._seen.add(message)

    def __enter__(self) -> "Messages":
        return self

    def __exit__(self, *exception: object) -> None:
        if (hidden := len(self._seen) - MOST_MESSAGES) > 0:
            print(f"cpstream: {self._label}: and {hidden:,} more.", file=sys.stderr)
