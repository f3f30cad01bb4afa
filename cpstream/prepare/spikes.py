"""Tell spikes, which leave the level and come back within three rows, from jumps and from noise."""

import numpy as np

from cpstream.arrays import Floats
from cpstream.jit import inner

REACH = 3  # the running median looks this far to each side
_SPIKE = 3.2  # standard deviations of a step; 4.5 of white noise, which one row in 150,000 exceeds
_BLOCK = 64


@inner
def running_median(x: Floats, out: Floats) -> None:
    """The median of seven rows around each, which follows jumps and ignores spikes."""
    inside = len(x) - 2 * REACH
    if inside < 1:
        for i in range(len(x)):
            out[i] = x[i]
        return
    middle = out[REACH:]
    for i in range(inside):  # a selection network has no branches, so it runs on vectors
        a, f = _ordered(x[i], x[i + 5])
        a, d = _ordered(a, x[i + 3])
        b, g = _ordered(x[i + 1], x[i + 6])
        c, e = _ordered(x[i + 2], x[i + 4])
        b = max(a, b)
        d, f = _ordered(d, f)
        c, g = _ordered(c, g)
        d = max(c, d)
        d = min(d, g)
        e = min(e, f)
        b, e = _ordered(b, e)
        middle[i] = min(max(b, d), e)
    for i in range(REACH):
        out[i], out[len(x) - 1 - i] = middle[0], middle[inside - 1]


@inner
def _ordered(a: float, b: float) -> tuple[float, float]:
    return min(a, b), max(a, b)


@inner
def variance_floor(x: Floats, median: Floats) -> float:
    """The variance that rounding hides. Without it, a few equal values would be a perfect fit."""
    n = len(x)
    later = x[1:]
    moves, holds, travel, flicker = 0, 0, 0.0, 0.0
    for i in range(n - 1):
        step = abs(later[i] - x[i])
        moves += step > 0
        travel += min(step, 2.0)
        flicker += min(abs(x[i] - median[i]), 1.0)
    for i in range(n - 2):
        holds += (x[i + 2] == x[i + 1]) & (x[i + 1] != x[i])
    # Values that are often held are rounded about as coarsely as their typical step, which is 1.
    rounding = min(0.25, 0.6 * holds / max(moves, 1))
    # But a few steps in a constant signal are its breaks, not its noise.
    activity = (2 * max(travel - 4, 0.0) + 10 * flicker) / n
    return min(rounding, activity)


@inner
def spike_limits(x: Floats, floor: float, out: Floats) -> None:
    """How far each row may lie from the running median, by the liveliest block nearby."""
    blocks = max(len(x) // _BLOCK, 1)
    before = here = _step_size(x[: len(x) // blocks])
    for block in range(blocks):
        start, stop = block * len(x) // blocks, (block + 1) * len(x) // blocks
        after = _step_size(x[stop : (block + 2) * len(x) // blocks]) if block + 1 < blocks else here
        limit = _SPIKE * np.sqrt(max(before, here, after) ** 2 + floor)
        limits = out[start:stop]
        for i in range(len(limits)):
            limits[i] = limit
        before, here = here, after


@inner
def _step_size(x: Floats) -> float:
    """The standard deviation of the steps, from their mean size with the wild ones clipped."""
    later, clip, size = x[1:], np.inf, 0.0
    for _ in range(12):
        total = 0.0
        for i in range(len(later)):
            total += min(abs(later[i] - x[i]), clip)
        size = total / max(len(later), 1)
        if 3.5 * size > 0.8 * clip:
            break
        clip = 3.5 * size
    return 1.2533 * size
