"""Tell spikes, which leave the level and come back within three rows, from jumps and from noise."""

import numpy as np

from cpstream.arrays import Floats
from cpstream.jit import inner, nested
from cpstream.prepare.rescale import JITTER, is_rounded_to
from cpstream.prepare.scales import noise_size, steadied

_SPIKE = 3.2  # standard deviations of a step; 4.5 of white noise, which one row in 150,000 exceeds
_BLOCK = 64


@inner
def variance_floor(x: Floats, median: Floats) -> float:
    """The variance that rounding hides. Without it, a few equal values would be a perfect fit."""
    n = len(x)
    later, still = x[1:], JITTER if is_rounded_to(x, 1.0) else 0.0
    moves, holds, travel, flicker = 0, 0, 0.0, 0.0
    for i in range(n - 1):
        step = abs(later[i] - x[i])
        moves += step > still
        travel += min(step, 2.0)
        flicker += min(abs(x[i] - median[i]), 1.0)
    for i in range(n - 2):
        holds += (abs(x[i + 2] - x[i + 1]) <= still) & (abs(x[i + 1] - x[i]) > still)
    # Values that are often held are rounded about as coarsely as their typical step, which is 1.
    # Values that are held but not rounded, as when a slow sensor is read often, say less still.
    rounding = min(0.1 if still else 0.25, 0.6 * holds / max(moves, 1))
    # But a few steps in a constant signal are its breaks, not its noise.
    activity = (2 * max(travel - 4, 0.0) + 10 * flicker) / n
    return min(rounding, activity)


@nested
def spike_limits(x: Floats, floor: float, out: Floats) -> None:
    """How far each row may lie from the running median."""
    n, blocks = len(x), max(len(x) // _BLOCK, 1)
    sizes, steady, later = np.empty(blocks), np.empty(blocks), x[1:]
    for i in range(n - 1):
        out[i] = later[i] - x[i]
    for block in range(blocks):
        sizes[block] = noise_size(out[block * (n - 1) // blocks : (block + 1) * (n - 1) // blocks])
    steadied(sizes, steady)
    for block in range(blocks):
        limits, limit = (
            out[block * n // blocks : (block + 1) * n // blocks],
            np.sqrt(steady[block] ** 2 + floor),
        )
        for i in range(len(limits)):
            limits[i] = _SPIKE * limit
