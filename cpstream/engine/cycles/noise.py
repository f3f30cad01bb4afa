"""The noise's own profile: counts are noisier when they are high, and solar power has no noise at night."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.cycles.levels import usual_size, usual_step
from cpstream.engine.cycles.profile import fit_profile, harmonics
from cpstream.engine.cycles.turns import Turns

_QUIETEST = 0.15  # of the mean noise
_FINEST = 0.01  # of a usual step of the cycle
_AT_REST = 0.3  # where the noise is less, a reading that repeats the last says nothing
_CLEAR = 12.0  # the height of a harmonic, and the variances that all those kept must save


def precisions(x: Floats, steady: Floats, cycles: list[Turns]) -> Floats | None:
    """Each row's, with a mean of 1; None if the noise follows none of the cycles."""
    spread = None
    for turns in cycles:
        sizes = turns.lay(_sizes(steady, max(int(turns.period), 64)))
        if spread is not None:
            sizes = sizes / turns.lay(spread)
        found = harmonics(sizes, turns.slots)
        if (found.heights[found.kept] - 4).sum() > _CLEAR + 8 / len(found.weights) * len(
            found.heights
        ) ** 0.5:
            factor = 1 + turns.read(fit_profile(found, len(sizes)))
            spread = np.maximum(factor if spread is None else factor * spread, _QUIETEST)
    if spread is None:
        return None
    weights = np.mean(spread**2) / spread**2
    weights[1:][(x[1:] == x[:-1]) & (spread[1:] < _AT_REST)] = 0.0
    return weights


def dithered(rest: Floats, x: Floats) -> Floats:
    """A cycle without noise leaves only the errors of its fit, which a search would take for signal."""
    least = _FINEST * usual_step(x)
    if usual_step(rest) >= least:
        return rest
    return rest + least * np.random.default_rng(0).normal(size=len(rest))


@vector_kernel
def _sizes(x: Floats, stretch: int) -> Floats:
    """Of the steps, clipped, over the usual size in their stretch, so that no change of variance shows."""
    sizes, count = np.empty(len(x)), max(len(x) // (4 * stretch), 1)
    for i in range(len(x)):
        sizes[i] = abs(x[i] - x[i - 1]) if i else np.nan
    for k in range(count):
        part, total, seen = sizes[k * len(x) // count : (k + 1) * len(x) // count], 1e-300, 0.0
        clip = 5 * usual_size(part)
        for i in range(len(part)):
            part[i] = clip if part[i] > clip else part[i]
            total, seen = total + (part[i] if part[i] == part[i] else 0.0), seen + (part[i] == part[i])
        for i in range(len(part)):
            part[i] *= seen / total
    return sizes
