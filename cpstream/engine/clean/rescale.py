"""Bring each column to a common scale, on which sums of squares are safe."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import inner, kernel

# Jumps are shortened to this many typical steps: still beyond doubt, yet the noise survives squaring.
LONGEST_JUMP = 1e4
JITTER = 0.15  # of a rounded reading's step
_SAMPLED_STEPS = 63
_REMEMBERED_LEVELS = 16


@kernel
def rescale(X: Floats) -> tuple[Floats, Floats]:
    """Columns, as the rows of `X`, in units of their typical step; and those units.

    NaN is missing. A column that never changes has the unit 0, and is not filled in.
    """
    scaled, units = np.empty(X.shape), np.empty(len(X))
    steps, levels = np.empty(_SAMPLED_STEPS + 1), np.empty((_REMEMBERED_LEVELS, 2))
    for j in range(len(X)):
        units[j] = _typical_step(X[j], steps)
        if units[j] > 0 and not _divide(X[j], units[j], scaled[j]):
            _divide_between_jumps(X[j], units[j], levels, scaled[j])
    return scaled, units


@inner
def _typical_step(x: Floats, steps: Floats) -> float:
    """The median of the first change of value in each of several stretches; 0 for a constant."""
    count, stretch = 0, len(x) // _SAMPLED_STEPS + 1
    previous, i = np.nan, 0
    while i < len(x):
        value = x[i]
        i += 1
        if not np.isfinite(value):
            continue
        step, previous = abs(value - previous), value
        if 0 < step < np.inf and count < len(steps):
            place = count
            while place > 0 and steps[place - 1] > step:
                steps[place] = steps[place - 1]
                place -= 1
            steps[place] = step
            count += 1
            if stretch > 2:
                previous, i = np.nan, i + stretch - 2
    if count == 0:
        return 0.0
    median, long = steps[(count - 1) // 2], steps[7 * count // 8]
    return long if count > 16 and long > 4 * median and is_rounded_to(x, long) else median


@inner
def is_rounded_to(x: Floats, unit: float) -> bool:
    """Whether the values often move by about one unit, and seldom by anything else.

    Resampling or a correction for temperature leaves a little jitter on a coarsely rounded reading.
    """
    later, moves, whole = x[1:], 0, 0
    for i in range(len(later)):
        step = abs(later[i] - x[i]) / unit
        moves += step > JITTER
        whole += abs(step - 1) < JITTER
    return whole > 0.6 * moves and whole > 8 + 0.04 * len(x)


@inner
def _divide(x: Floats, unit: float, out: Floats) -> bool:
    """Scale about the first value; false if some value lies too far from it."""
    origin = np.nan
    for value in x:
        if np.isfinite(value):
            origin = value
            break
    far = 0
    for i in range(len(x)):
        out[i] = (x[i] - origin) / unit
        far += abs(out[i]) > LONGEST_JUMP
    return far == 0


@inner
def _divide_between_jumps(x: Floats, unit: float, levels: Floats, out: Floats) -> None:
    """Scale, and shorten long jumps. A return to an earlier level lands where that level was."""
    n_levels, current = 0, 0  # a level holds its latest value, as given and as scaled
    for i in range(len(x)):
        if not np.isfinite(x[i]):
            out[i] = np.nan
            continue
        if n_levels == 0:
            n_levels, levels[0, 0], levels[0, 1] = 1, x[i], 0.0
        elif abs(x[i] - levels[current, 0]) > LONGEST_JUMP * unit:
            sign = 1.0 if x[i] > levels[current, 0] else -1.0
            current = -1
            for known in range(min(n_levels, len(levels))):
                if abs(x[i] - levels[known, 0]) <= LONGEST_JUMP * unit:
                    current = known
            if current < 0:
                current = 1 + (n_levels - 1) % (len(levels) - 1)
                levels[current, 0] = x[i]
                levels[current, 1] = levels[0, 1] + sign * LONGEST_JUMP * (1 + current / len(levels))
                n_levels += 1
        out[i] = levels[current, 1] + (x[i] - levels[current, 0]) / unit
        levels[current, 0], levels[current, 1] = x[i], out[i]
