"""Arithmetic on vectors for kernels, where numpy's would call BLAS."""

from cpstream.core.arrays import Floats
from cpstream.runtime.jit import inner


@inner
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
