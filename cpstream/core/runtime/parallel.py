"""Spread independent work over the cores."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from functools import lru_cache
from typing import Any, TypeVar

from cpstream.core.runtime.progress import tracked

T = TypeVar("T")
R = TypeVar("R")

_one_pool = threading.Lock()


def n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each(function: Callable[[T], R], items: Sequence[T], description: str = "Fitting") -> list[R]:
    """The results, in order. Only the outermost call starts threads, so nesting does not multiply them."""
    if len(items) < 2 or not _one_pool.acquire(blocking=False):
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(n_cores())
    try:
        return list(tracked(pool.map(function, items), description, len(items)))
    finally:
        pool.shutdown(cancel_futures=True)
        _one_pool.release()


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> Any:
    """Finding them takes longer than a window does, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Limit(ContextDecorator):
    """The limit is the whole process's, so the last of its users lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limiter = _libraries(len(sys.modules)).limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()


_LIMIT = _Limit()


def serial_algebra() -> _Limit:
    """Keep BLAS to one thread: fits run side by side, and their sums must not depend on the cores."""
    return _LIMIT
