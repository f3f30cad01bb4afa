"""Compile kernels with numba. With NUMBA_DISABLE_JIT=1 they run as plain Python."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])
Scratch = Any
Record = Any

# Enough to vectorise sums. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
IS_OFF = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
# The versions whose private parts `internals` was tried with. Others take longer to give the same results.
_TRIED = {(0, 68)}

# glibc keeps freed memory up to twice the largest block that it has seen, and 32 MiB is the most that counts.
# Otherwise it returns each window's arrays to the system, and a third of the time goes to page faults.
np.empty(31 * 2**20, np.uint8)


@cache
def records(constants: Any) -> np.ndarray:
    """A named tuple of numbers as an array of one record, which reaches a kernel far sooner."""
    return np.array([tuple(constants)], (np.record, [(name, float) for name in constants._fields]))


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
    return _compiled(function, fastmath=_FAST_MATH, is_inner=True, allocates=False)


def nested(function: F) -> F:
    """A vector kernel that only other kernels may call, and that allocates."""
    return _compiled(function, fastmath=_FAST_MATH, is_inner=True)


def inlined(function: F) -> F:
    """An inner kernel so thin that handing it a tuple of arrays would cost more than its work."""
    return _compiled(function, fastmath=_FAST_MATH, is_inner=True, allocates=False, forceinline=True)


def exact(function: F) -> F:
    """An inner kernel whose arithmetic is done as written."""
    return _compiled(function, fastmath=False, is_inner=True, allocates=False)


@intrinsic(prefer_literal=True)
def _stack_zeros(_: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = context.get_value_type(types.float64)
        zeros = ir.Constant(ir.ArrayType(double, size.literal_value), None)
        with builder.goto_entry_block():
            block = builder.alloca(zeros.type)
        builder.store(zeros, block)
        return builder.bitcast(block, double.as_pointer())

    return types.CPointer(types.float64)(size), generate


# Within a kernel: a constant number of zeros on the stack, which the compiler can keep in registers.
# They can be indexed and passed down, but not returned.
scratch = cast(Callable[[int], Scratch], np.zeros if IS_OFF else _stack_zeros)


def _compiled(function: F, is_inner: bool = False, allocates: bool = True, **options: Any) -> F:
    if IS_OFF:  # compiled arithmetic overflows and divides by zero in silence too
        return function if is_inner else np.errstate(all="ignore")(function)
    options |= {"nogil": True, "error_model": "numpy"}
    if tuple(numba.version_info.short) in _TRIED:
        from cpstream.core.runtime.internals import compiled

        return cast(F, compiled(function, is_inner, allocates, options))
    try:
        return cast(F, numba.njit(cache=not is_inner, **options)(function))
    except RuntimeError:  # there is nowhere to write the cache
        return cast(F, numba.njit(**options)(function))
