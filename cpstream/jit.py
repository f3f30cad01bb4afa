"""Compile kernels with numba, and keep its cache honest."""

import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

F = TypeVar("F", bound=Callable[..., Any])

# Enough to vectorise sums. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compiled(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """A kernel whose arithmetic may be reordered, so that its loops use vector instructions."""
    return _compiled(function, fastmath=_FAST_MATH)


def _compiled(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    try:
        dispatcher._cache = _SourceKeyedCache(function)
    except RuntimeError:  # neither the package nor the home folder can be written to
        numba.config.CACHE_DIR = _temporary_cache()  # type: ignore[attr-defined]
        dispatcher._cache = _SourceKeyedCache(function)
    return cast(F, dispatcher)


class _SourceKeyedCache(FunctionCache):
    """numba watches only a kernel's own file, and would keep old copies of callees from other files."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _digest(self._py_func.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is None:
            _announce_compiling()
        return loaded


@cache
def _digest(module_name: str) -> str:
    """A hash of a module's source, and of each module that it imports kernels from."""
    module = sys.modules[module_name]
    homes = {value.py_func.__module__ for value in vars(module).values() if isinstance(value, Dispatcher)}
    callees = "".join(_digest(home) for home in sorted(homes - {module_name}))
    return hashlib.sha256(Path(inspect.getfile(module)).read_bytes() + callees.encode()).hexdigest()


@cache
def _announce_compiling() -> None:
    print("cpstream: compiling for this machine; later calls reuse the result.", file=sys.stderr, flush=True)


@cache
def _temporary_cache() -> str:
    """A folder of this user's alone, as the cache holds code that will be run."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"cpstream-numba-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid():
            return str(folder)
    return tempfile.mkdtemp(prefix="cpstream-numba-")
