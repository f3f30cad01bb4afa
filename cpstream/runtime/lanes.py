"""Two steps that the compiler does not vectorise by itself, written in LLVM's vectors of any width."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cpstream.runtime.jit import IS_OFF, Scratch

LANES = 24  # the numbers in a scratch array that these steps take
_DOUBLE, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_DOUBLES, _WORDS = ir.VectorType(_DOUBLE, LANES), ir.VectorType(_WORD, LANES)
# Of (1, a, b, c, d, e), and then of two spare places that hold 1 and 0 whatever the weight.
_PAIRS = [(p, q) for p in range(6) for q in range(p, 6)] + [(6, 6), (7, 7), (7, 7)]
_FUSED = ("contract",)


def _plain_products(weight: float, a: float, b: float, c: float, d: float, e: float, out: Scratch) -> None:
    values = np.array([1, a, b, c, d, e])
    out[:22] += [*(weight * values[p] * values[q] for p, q in _PAIRS[:21]), 1]


@intrinsic
def _products(_: Any, weight: Any, a: Any, b: Any, c: Any, d: Any, e: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (weight, *given, out), eight = arguments, ir.VectorType(_DOUBLE, 8)
        values, weights = eight([1.0] * 7 + [0.0]), eight([1.0] * 8)
        for place, value in enumerate(given, 1):
            values = builder.insert_element(values, value, _INDEX(place))
        for place in range(6):
            weights = builder.insert_element(weights, weight, _INDEX(place))
        left, right = (
            builder.shuffle_vector(source, source, ir.VectorType(_INDEX, LANES)(list(places)))
            for source, places in zip(
                (builder.fmul(values, weights), values), zip(*_PAIRS, strict=True), strict=True
            )
        )
        out = builder.bitcast(out, _DOUBLES.as_pointer())
        products = builder.fmul(left, right, flags=_FUSED)
        builder.store(builder.fadd(builder.load(out, align=8), products, flags=_FUSED), out, align=8)

    return types.void(*[types.float64] * 6, out), generate


def _plain_logs(values: Scratch) -> None:
    values[:] = np.log(np.where((values > 0) & (values < np.inf), values, np.nan))


@intrinsic
def _logs(_: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def doubles(value: float) -> Any:
            return _DOUBLES([value] * LANES)

        def words(value: int) -> Any:
            return _WORDS([value] * LANES)

        def times_plus(one: Any, other: Any, addend: Any) -> Any:
            return builder.fadd(builder.fmul(one, other, flags=_FUSED), addend, flags=_FUSED)

        # x is 2**k m, with m within a factor of √2 from 1; and log m is 2 artanh((m - 1) / (m + 1)).
        place = builder.bitcast(arguments[0], _DOUBLES.as_pointer())
        x = builder.load(place, align=8)
        bits, least = builder.bitcast(x, _WORDS), words(int(np.float64(0.5**0.5).view(np.int64)))
        k = builder.ashr(builder.sub(bits, least), words(52))
        m = builder.bitcast(builder.sub(bits, builder.shl(k, words(52))), _DOUBLES)
        z = builder.fdiv(builder.fsub(m, doubles(1)), builder.fadd(m, doubles(1)))
        square, series = builder.fmul(z, z), doubles(2 / 19)
        for odd in range(17, 0, -2):  # the next term is under the rounding of the first
            series = times_plus(series, square, doubles(2 / odd))
        logs = times_plus(builder.sitofp(k, _DOUBLES), doubles(math.log(2)), builder.fmul(z, series))
        is_valid = builder.and_(
            builder.fcmp_ordered(">", x, doubles(0)), builder.fcmp_ordered("<", x, doubles(math.inf))
        )
        builder.store(builder.select(is_valid, logs, doubles(math.nan)), place, align=8)

    return types.void(values), generate


# add_products(weight, a, b, c, d, e, out): add the 21 weighted products of (1, a, b, c, d, e), and then a 1.
add_products = cast(Callable[..., None], _plain_products if IS_OFF else _products)
# In place; NaN where a value is not positive and finite.
take_logs = cast(Callable[[Scratch], None], _plain_logs if IS_OFF else _logs)
