"""Whether a cycle scales with the level, as traffic does: Tukey's test of a two-way table."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.cycles.folding import Folded
from cpstream.engine.cycles.profile import mean_profile

_CLEARANCE = 0.04  # of the level, that the readings must keep above the origin for their logarithms to be fit


def origin(folded: Folded) -> float | None:
    """The level at which the cycle would vanish. It is not taken to be 0, so an offset changes nothing."""
    levels, gains, errors, lows, highs = _turn_by_turn(
        folded.raw / folded.unit, folded.grid, mean_profile(folded.harmonics)
    ).T
    if len(gains) < 4:
        return None
    usual = np.sort(errors)[len(errors) // 2] + 1e-12
    trust = weights = (1.5 * usual / np.maximum(errors, 1.5 * usual)) ** 2  # a turn with a step fits badly
    for _ in range(3):
        level, gain = weights @ levels / weights.sum(), weights @ gains / weights.sum()
        slope = weights @ ((levels - level) * gains) / (weights @ (levels - level) ** 2 + 1e-12)
        misses = (gains - gain - slope * (levels - level)) ** 2
        error = weights @ misses + 1e-12
        told = weights @ (gains - gain) ** 2 - error
        if told < 0.3 * error:
            return None
        weights = trust / (1 + misses * weights.sum() / (6 * error))
    says = weights * (levels - level) ** 2
    if told < max(2, 60 / (len(gains) - 2)) * error or says.max() > 0.6 * says.sum():  # or by one turn alone
        return None
    zero = level - gain / slope
    clearances = ((lows if level > zero else highs) - zero) / (level - zero)
    return float(zero * folded.unit) if weights @ (clearances < _CLEARANCE) < 0.1 * weights.sum() else None


@vector_kernel
def _turn_by_turn(raw: Floats, grid: Floats, profile: Floats) -> Floats:
    """Each whole turn's regression on the profile as level, gain and mean error; its least and most."""
    slots, count, most = len(profile), 0, 0.0
    table = np.empty((len(raw) // slots, 5))
    for k in range(len(table)):
        x, tame = raw[k * slots : (k + 1) * slots], grid[k * slots :]
        n = p = pp = y = py = yy = 0.0
        low, high, first = np.inf, -np.inf, np.nan
        for b in range(slots):
            if tame[b] == tame[b]:
                first = first if n else x[b]
                n, p, pp = n + 1, p + profile[b], pp + profile[b] ** 2
                y, py, yy = y + (x[b] - first), py + profile[b] * (x[b] - first), yy + (x[b] - first) ** 2
                low, high = min(low, x[b]), max(high, x[b])
        most = max(most, n)
        if n > max(0.8 * most, 2) and pp - p * p / n > 1e-9:
            gain = (py - p * y / n) / (pp - p * p / n)
            error = max(yy - y * y / n - gain * (py - p * y / n), 0.0) / n
            row, count = table[count], count + 1
            row[0], row[1], row[2], row[3], row[4] = first + (y - gain * p) / n, gain, error, low, high
    return table[:count]
