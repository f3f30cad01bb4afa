"""Compile kernels with numba, and keep its cache honest."""

import hashlib
import inspect
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic

from cpstream.runtime.linking import pipeline

F = TypeVar("F", bound=Callable[..., Any])
Scratch = Any

# Enough to vectorise sums. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
# numba would let a callee inherit these from whichever caller compiles it first.
_ALWAYS_STATED: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": True,
}


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compiled(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """A kernel whose arithmetic may be reordered, so that its loops use vector instructions."""
    return _compiled(function, fastmath=_FAST_MATH)


def inner(function: F) -> F:
    """A vector kernel that allocates nothing and that only other kernels may call.

    It counts no references to its arrays, which would cost more than the work of a small function.
    """
    return _compiled(function, fastmath=_FAST_MATH, _nrt=False, no_cpython_wrapper=True)


def nested(function: F) -> F:
    """A vector kernel that only other kernels may call, and that allocates."""
    return _compiled(function, fastmath=_FAST_MATH, no_cpython_wrapper=True)


def inlined(function: F) -> F:
    """An inner kernel so thin that handing it a tuple of arrays would cost more than its work."""
    return _compiled(function, fastmath=_FAST_MATH, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def exact(function: F) -> F:
    """An inner kernel whose arithmetic is done as written."""
    return _compiled(function, fastmath=False, _nrt=False, no_cpython_wrapper=True)


@intrinsic(prefer_literal=True)
def _stack_zeros(_: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = context.get_value_type(types.float64)
        block = cgutils.alloca_once(builder, ir.ArrayType(double, size.literal_value), zfill=True)
        builder.store(ir.Constant(block.type.pointee, None), block)
        return builder.bitcast(block, double.as_pointer())

    return types.CPointer(types.float64)(size), generate


# Within a kernel: a constant number of zeros on the stack, which the compiler can keep in registers.
# They can be indexed and passed down, but not returned.
scratch = cast(Callable[[int], Scratch], _stack_zeros)


def _compiled(function: F, **options: Any) -> F:
    options = _ALWAYS_STATED | options
    is_inner = options.get("no_cpython_wrapper", False)
    dispatcher = numba.njit(pipeline_class=pipeline(is_inner), **options)(function)
    # Otherwise each constant that a caller passes would compile another copy.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: template(tuple(map(types.unliteral, args)), named)
    if is_inner:  # it is cached within its callers
        return cast(F, dispatcher)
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
    """A hash of a module's source, and of each module with kernels that it imports from."""
    module = sys.modules[module_name]
    source = Path(inspect.getfile(module)).read_text(encoding="utf-8")
    homes = re.findall(r"^from (cpstream\.[\w.]+) import", source, re.MULTILINE)
    callees = "".join(_digest(home) for home in homes if _feeds_kernels(home))
    return hashlib.sha256((source + callees).encode()).hexdigest()


def _feeds_kernels(module_name: str) -> bool:
    return any(isinstance(value, Dispatcher) for value in vars(sys.modules[module_name]).values())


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
