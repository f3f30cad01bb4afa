"""Compile a large kernel in a second process, while this one compiles those that are needed before it."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from cpstream.core.runtime.parallel import n_cores

_lock = threading.Lock()
_SCRIPT = """
import importlib, numba, sys
module, kernel, example, *sys.path[:] = sys.argv[1:]
home = vars(importlib.import_module(module))
home[kernel].compile(tuple(map(numba.typeof, home[example]())))
"""


def compile_beside(kernel: Any, example: Callable[[], tuple[Any, ...]]) -> None:
    """`example` lies in the kernel's module, and gives arguments of the right types.

    The result comes through the cache. If it does not, the kernel is compiled here as any other is.
    """
    with _lock:
        if hasattr(kernel, "is_offered"):
            return
        kernel.is_offered, holds = True, getattr(getattr(kernel, "_cache", None), "holds", None)
        if not holds or n_cores() < 2 or hasattr(sys, "frozen") or holds(kernel, example()):
            return
        line = [
            sys.executable,
            "-c",
            _SCRIPT,
            example.__module__,
            kernel.__name__,
            example.__name__,
            *sys.path,
        ]
        other, compile_ = threading.Thread(target=_run, args=[line], daemon=True), kernel.compile
        other.start()

        def after_other(signature: Any) -> Any:
            other.join()
            return compile_(signature)

        kernel.compile = after_other


def _run(line: list[str]) -> None:
    cache, nowhere = {"NUMBA_CACHE_DIR": vars(numba.config)["CACHE_DIR"]}, subprocess.DEVNULL
    with suppress(OSError):
        subprocess.run(
            line, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=os.environ | cache, check=False
        )
