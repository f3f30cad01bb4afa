"""Arithmetic on 24 numbers at once, in LLVM's own vectors: a loop so short would be unrolled instead.

The numbers lie in a scratch array, or in a row of an array. Each step has a twin for plain Python.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cpstream.core.runtime.jit import IS_OFF, Scratch

LANES = 24
_WIDTH = 8  # LLVM keeps a vector in registers only if its length is a power of two
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_DOUBLES, _WORDS, _PLACES = (ir.VectorType(kind, _WIDTH) for kind in (_DOUBLE, ir.IntType(64), _INDEX))
# Of (1, a, b, c, d, e), and then of two spare places that hold 1 and 0 whatever the weight.
_PAIRS = np.array([(p, q) for p in range(6) for q in range(p, 6)] + [(6, 6), (7, 7), (7, 7)])


def _vectors(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The address of each."""
    first = context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
    first = builder.bitcast(first, _DOUBLES.as_pointer())
    return [builder.gep(first, [_INDEX(k)]) for k in range(LANES // _WIDTH)]


def _times_plus(builder: Any, one: Any, other: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(one, other, flags=["contract"]), addend, flags=["contract"])


def _plain_combine(one: Scratch, sign: float, other: Scratch, out: Scratch) -> None:
    out[:] = one + sign * other


@intrinsic
def _combine(_: Any, one: Any, sign: Any, other: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        adds = builder.fcmp_ordered(">", arguments[1], _DOUBLE(0))
        addresses = (_vectors(context, builder, signature.args[k], arguments[k]) for k in (0, 2, 3))
        for one, other, out in zip(*addresses, strict=True):
            a, b = builder.load(one, align=8), builder.load(other, align=8)
            builder.store(builder.select(adds, builder.fadd(a, b), builder.fsub(a, b)), out, align=8)

    return types.void(one, types.float64, other, out), generate


def _plain_products(weight: float, a: float, b: float, c: float, d: float, e: float, out: Scratch) -> None:
    values = np.array([1, a, b, c, d, e, 1, 0])
    out += (values * np.repeat([weight, 1], [6, 2]))[_PAIRS[:, 0]] * values[_PAIRS[:, 1]]


@intrinsic
def _products(_: Any, weight: Any, a: Any, b: Any, c: Any, d: Any, e: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, weights = _DOUBLES([1.0] * 7 + [0.0]), _DOUBLES([1.0] * 8)
        for place in range(6):
            values = builder.insert_element(values, arguments[place], _INDEX(place)) if place else values
            weights = builder.insert_element(weights, arguments[0], _INDEX(place))
        weighted, addresses = builder.fmul(values, weights), _vectors(context, builder, out, arguments[6])
        for address, pairs in zip(addresses, _PAIRS.reshape(-1, _WIDTH, 2), strict=True):
            left = builder.shuffle_vector(weighted, weighted, _PLACES(pairs[:, 0].tolist()))
            right = builder.shuffle_vector(values, values, _PLACES(pairs[:, 1].tolist()))
            builder.store(_times_plus(builder, left, right, builder.load(address, align=8)), address, align=8)

    return types.void(*[types.float64] * 6, out), generate


def _plain_logs(values: Scratch) -> None:
    values[:] = np.log(np.where((values > 0) & (values < np.inf), values, np.nan))


@intrinsic
def _logs(_: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def all_(value: float) -> Any:
            return (_WORDS if isinstance(value, int) else _DOUBLES)([value] * _WIDTH)

        # x is 2**k m, with m within a factor of √2 from 1; and log m is 2 artanh((m - 1) / (m + 1)).
        for address in _vectors(context, builder, values, arguments[0]):
            x = builder.load(address, align=8)
            bits, least = builder.bitcast(x, _WORDS), all_(int(np.float64(0.5**0.5).view(np.int64)))
            k = builder.ashr(builder.sub(bits, least), all_(52))
            m = builder.bitcast(builder.sub(bits, builder.shl(k, all_(52))), _DOUBLES)
            z = builder.fdiv(builder.fsub(m, all_(1.0)), builder.fadd(m, all_(1.0)))
            square, series = builder.fmul(z, z), all_(2 / 19)
            for odd in range(17, 0, -2):  # the next term is under the rounding of the first
                series = _times_plus(builder, series, square, all_(2 / odd))
            logs = _times_plus(
                builder, builder.sitofp(k, _DOUBLES), all_(math.log(2)), builder.fmul(z, series)
            )
            is_valid = builder.and_(
                builder.fcmp_ordered(">", x, all_(0.0)), builder.fcmp_ordered("<", x, all_(math.inf))
            )
            builder.store(builder.select(is_valid, logs, all_(math.nan)), address, align=8)

    return types.void(values), generate


# combine(one, sign, other, out): out = one ± other.
combine = cast(Callable[..., None], _plain_combine if IS_OFF else _combine)
# add_products(weight, a, b, c, d, e, out): add the 21 weighted products of (1, a, b, c, d, e), and then a 1.
add_products = cast(Callable[..., None], _plain_products if IS_OFF else _products)
# In place; NaN where a value is not positive and finite.
take_logs = cast(Callable[[Scratch], None], _plain_logs if IS_OFF else _logs)
