"""Python processes that take over batches from a run's threads, which the GIL lets run only one at a time.

They start afresh, since a fork would copy the locks of other threads. Unlike the standard library's, loky's
do not import the user's script for that.
"""

import queue
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar, cast

T = TypeVar("T")
R = TypeVar("R")

_IDLE = 5  # seconds after which a process with no work ends, as those of a killed run must
_ONE_THREAD = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")


@contextmanager
def helped(work: Callable[[T], R], count: int, n_threads: int) -> Iterator[Callable[[T], R]]:
    """The same work for so many threads, of which `count` wait for a process and hand it their batches."""
    if count < 1:
        yield work
        return
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, timeout=_IDLE, env=_ONE_THREAD)
    turns = queue.SimpleQueue[bool]()  # whether to work in a process

    def shared(batch: T) -> R:
        is_elsewhere = turns.get()
        try:
            with suppress(Exception):  # work that fails there is done here, where its error can be told
                if is_elsewhere:
                    return cast(R, pool.submit(work, batch).result())
            return work(batch)
        finally:
            turns.put(is_elsewhere)

    try:
        for _ in range(max(n_threads - count, 1)):
            turns.put(False)
        for _ in range(count):  # each joins once it has imported what the work needs
            pool.submit(partial(bool, work)).add_done_callback(lambda _: turns.put(True))
        yield shared
    finally:
        pool.shutdown(kill_workers=True)
