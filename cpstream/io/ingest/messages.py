"""The parts that errors and warnings are made of."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from cpstream.core.errors import InputError

Warn = Callable[[str], None]


@contextmanager
def naming(location: str, warn: Warn) -> Iterator[Warn]:
    """Put a file's location before each error and warning."""
    try:
        yield lambda message: warn(f"{location}: {message}")
    except InputError as error:
        raise type(error)(f"{location}: {error}") from None


def quiet(message: str) -> None:
    """For a first look at a file: reading it says the same again."""


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def first_line(error: BaseException) -> str:
    """A library's account of a fault, less its advice to programmers."""
    return str(error).partition("\n")[0]
