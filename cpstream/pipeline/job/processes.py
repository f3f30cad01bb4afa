"""Python processes that take over batches from a run's threads, which the GIL lets run only one at a time.

They are started afresh, since a fork would copy the locks of other threads, and they import no user's script.
Each ends when its input closes, so none outlives a killed run by more than a batch.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar, cast

T = TypeVar("T")
R = TypeVar("R")

_START = "import sys; sys.path[:] = sys.argv[1:]; from cpstream.pipeline.job.processes import serve; serve()"


@contextmanager
def helped(work: Callable[[T], R], count: int, n_threads: int) -> Iterator[Callable[[T], R]]:
    """The same work for so many threads, of which `count` wait for a process and hand it their batches."""
    idle = queue.SimpleQueue["subprocess.Popen[bytes] | None"]()  # None is a turn to work in this process

    def greet(process: "subprocess.Popen[bytes]") -> None:
        try:
            _ask(process, partial(bool, work))  # it imports what the work needs
            idle.put(process)
        except Exception:
            idle.put(None)

    def shared(batch: T) -> R:
        process = idle.get()
        try:
            with suppress(Exception):  # work that fails there is done here, where its error can be told
                if process:
                    return cast(R, _ask(process, partial(work, batch)))
            process = None
            return work(batch)
        finally:
            idle.put(process)

    with ExitStack() as ending:
        with suppress(OSError):  # there may be no room for more processes
            for _ in range(count):
                threading.Thread(target=greet, args=[ending.enter_context(_started())], daemon=True).start()
                n_threads -= 1
        for _ in range(max(n_threads, 1)):
            idle.put(None)
        yield shared


@contextmanager
def _started() -> Iterator["subprocess.Popen[bytes]"]:
    one_thread = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    line, pipe = [sys.executable, "-c", _START, *sys.path], subprocess.PIPE
    process = subprocess.Popen(
        line, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=os.environ | one_thread
    )
    try:
        yield process
    finally:
        process.kill()
        with suppress(OSError), process:  # closes its pipes, which may hold what it never read
            pass


def _ask(process: "subprocess.Popen[bytes]", task: Callable[[], Any]) -> Any:
    assert process.stdin is not None
    assert process.stdout is not None
    process.stdin.write(pickle.dumps(task))
    process.stdin.flush()
    return pickle.load(process.stdout)


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a model may print
    while True:
        answers.write(pickle.dumps(pickle.load(sys.stdin.buffer)()))
        answers.flush()
