"""Values that say nothing of the level: spikes, which come back within three rows, and mere repeats."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, nested
from cpstream.engine.clean.rescale import JITTER, is_rounded_to
from cpstream.engine.clean.scales import REACH, noise_size, steadied

_BLOCK = 64


@inner
def variance_floor(x: Floats, median: Floats) -> float:
    """The variance that rounding hides. Without it, a few equal values would be a perfect fit."""
    n = len(x)
    later, still = x[1:], JITTER if is_rounded_to(x, 1.0) else 0.0
    moves, holds, travel, flicker, away = 0, 0, 0.0, 0.0, 0
    for i in range(n - 1):
        step = abs(later[i] - x[i])
        moves += step > still
        travel += min(step, 2.0)
        away += (x[i] != x[0]) & (abs(x[i] - x[0]) != 1)
        flicker += min(abs(x[i] - median[i]), 1.0)
    for i in range(n - 2):
        holds += (abs(x[i + 2] - x[i + 1]) <= still) & (abs(x[i + 1] - x[i]) > still)
    # Values that are often held are rounded about as coarsely as their typical step, which is 1.
    # Values that are held but not rounded, as when a slow sensor is read often, say less still.
    rounding = min(0.1 if still else 0.25, 0.6 * holds / max(moves, 1))
    # But a few steps in a constant signal are its breaks, not its noise, as are those of a switch.
    activity = (2 * max(travel - 4, 0.0) * (away > 0) + 10 * flicker) / n
    return min(rounding, activity)


@nested
def spike_limits(x: Floats, floor: float, spike: float, out: Floats) -> None:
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
            limits[i] = spike * limit


@inner
def drop_spikes(x: Floats, median: Floats, limits: Floats, rows: Rows) -> int:
    """Remove them from `x` and `rows`, and return the number left."""
    spikes = 0
    for i in range(len(x)):
        spikes += abs(x[i] - median[i]) > limits[i]
    count = 0 if spikes else len(x)
    for i in range(count, len(x)):
        off = abs(x[i] - median[i])
        if off > limits[i]:
            before, after = median[max(i - REACH, 0)], median[min(i + REACH, len(x) - 1)]
            if abs(after - before) > limits[i]:  # beside a jump, the median leans to the other side
                off = min(abs(x[i] - before), abs(x[i] - after))
        if off <= limits[i]:
            rows[count], x[count] = rows[i], x[i]
            count += 1
    return count


@inner
def drop_repeats(x: Floats, rows: Rows, longest_hold: float) -> int:
    """A slow sensor that is read often repeats each value. Keep the first, and any that stay far too long."""
    moves = holds = 0
    for i in range(len(x) - 2):
        moves += x[i + 1] != x[i]
        holds += (x[i + 1] != x[i]) & (x[i + 2] == x[i + 1])
    if moves < 20 or holds < 0.8 * moves or len(x) > longest_hold * moves or is_rounded_to(x, 1.0):
        return len(x)
    count, age, previous = 0, 0, np.nan
    for i in range(len(x)):
        age, previous = age + 1 if x[i] == previous else 0, x[i]
        if age == 0 or age * moves > 4 * len(x):
            rows[count], x[count] = rows[i], x[i]
            count += 1
    return count
