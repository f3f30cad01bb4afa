"""Progress bars on standard error, for work that turns out to be long."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 2.0  # seconds of work before a bar appears
_one_bar = threading.Lock()


def tracked(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    """Yield the items. The outermost loop shows a bar once it has run for a while."""
    if not _one_bar.acquire(blocking=False):
        yield from items
        return
    try:
        remaining, deadline = iter(items), time.monotonic() + PATIENCE
        for done, item in enumerate(remaining, 1):
            yield item
            if done < total and time.monotonic() > deadline:
                show = _with_bar if sys.stderr.isatty() or "ipykernel" in sys.modules else _with_lines
                yield from show(remaining, description, done, total)
    finally:
        _one_bar.release()


def _with_bar(items: Iterator[T], description: str, done: int, total: int) -> Iterator[T]:
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    yield from track(items, description, total=total, completed=done, console=console, transient=True)


def _with_lines(items: Iterator[T], description: str, done: int, total: int) -> Iterator[T]:
    """A log file cannot be redrawn, so it gets a line now and then."""
    due = time.monotonic() + 5 * PATIENCE
    for count, item in enumerate(items, done):
        if time.monotonic() > due:
            print(f"{description}: {count:,} of {total:,}", file=sys.stderr, flush=True)
            due = time.monotonic() + 5 * PATIENCE
        yield item
