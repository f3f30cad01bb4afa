"""Arithmetic on vectors for kernels, where numpy's would call BLAS."""

import numpy as np

from cpstream.core.arrays import Floats, Mask
from cpstream.core.runtime.jit import inner


@inner
def sum_of(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total


@inner
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@inner
def next_marked(marks: Mask | Floats, start: int, stop: int) -> int:
    """The first marked place from `start` on, or `stop`. Marks are rare, so blocks are skipped."""
    while start + 32 <= stop:
        block, any_marked = marks[start:], False
        for i in range(32):
            any_marked |= block[i] != 0
        if any_marked:
            break
        start += 32
    while start < stop and not marks[start]:
        start += 1
    return start


@inner
def median_of_few(few: Floats) -> float:
    """The upper of two middles. It takes the square of their number in time, and no room."""
    middle = np.inf
    for i in range(len(few)):
        below = 0
        for j in range(len(few)):
            below += few[j] <= few[i]
        middle = min(middle, few[i]) if 2 * below > len(few) else middle
    return middle
