"""Take a shifted logarithm of a column whose noise grows with its level, as skewed noise does.

Otherwise each high stretch is a loud one, and each low stretch a calm one. The shift is that at which the
size of a step no longer correlates with its height (Tukey's spread against level).
"""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import Record, inner, nested

_BLOCK, _MOST_BLOCKS = 64, 16  # levels are compared within a block, so that breaks and drift have no say
_LOG_SHIFTS, _HALVINGS = (-5.0, 5.0), 6  # in typical steps
_ALIKE = 0.05  # the variance that chance gives the logs of the blocks' noise


@nested
def stabilise(x: Floats, median: Floats, limits: Floats, rules: Record) -> bool:
    """Transform `x` in place if that pays. Spikes, over `limits` from the `median`, have no say."""
    blocks = min(max(len(x) // _BLOCK, 1), _MOST_BLOCKS)
    size = min(len(x) // blocks, 2 * _BLOCK)
    given = np.empty((blocks, size))
    for block in range(blocks):
        for i in range(size):
            row = block * len(x) // blocks + i
            given[block, i] = x[row] if abs(x[row] - median[row]) <= limits[row] else np.nan
    correlation, unevenness = _spread_against_level(given)
    if not abs(correlation) * np.sqrt(given.size) > rules.skew_errors:
        return False
    sign, least = np.sign(correlation), np.inf
    for i in range(len(x)):
        least = min(least, sign * x[i] if abs(x[i] - median[i]) <= limits[i] else np.inf)
    (low, high), tried, shift, left = _LOG_SHIFTS, np.empty((blocks, size)), 1.0, 0.0
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        shift = np.exp(middle)
        for block in range(blocks):
            for i in range(size):
                tried[block, i] = np.log(sign * given[block, i] - least + shift)
        correlation, left = _spread_against_level(tried)
        low, high = (low, middle) if correlation > 0 else (middle, high)
    if left > unevenness + _ALIKE:  # the noise is skewed, but is added to the level
        return False
    for i in range(len(x)):
        height = sign * x[i] - least
        x[i] = np.sign(height) * (shift + 1) * np.log1p(abs(height) / shift)
    return True


@inner
def _spread_against_level(blocks: Floats) -> tuple[float, float]:
    """The mean correlation of a step's size with its height; and the variance of the log of the mean size."""
    correlation = logs = squared_logs = 0.0
    for block in range(len(blocks)):
        x, count, total, origin = blocks[block], 1e-9, 0.0, 0.0
        for i in range(len(x) - 1):
            step = abs(x[i + 1] - x[i])
            if step < np.inf:
                count, total, origin = count + 1, total + step, x[i]
        longest, a, b, c = 4 * total / count, 0.0, 0.0, 0.0
        aa = ab = ac = bb = bc = cc = 0.0
        for i in range(len(x) - 1):
            step = abs(x[i + 1] - x[i])
            if step < np.inf:
                size, height = min(step, longest), x[i + 1] + x[i] - 2 * origin
                a, b, c = a + size, b + height, c + i
                aa, ab, ac = aa + size * size, ab + size * height, ac + size * i
                bb, bc, cc = bb + height * height, bc + height * i, cc + i * i
        # About the means, and then about the lines in time.
        aa, ab, bb = aa - a * a / count, ab - a * b / count, bb - b * b / count
        ac, bc, cc = ac - a * c / count, bc - b * c / count, cc - c * c / count + 1e-9
        spreads = max((aa - ac * ac / cc) * (bb - bc * bc / cc), 0.0)
        correlation += (ab - ac * bc / cc) / np.sqrt(spreads + 1e-9) / len(blocks)
        log = np.log(a / count + 1e-6)
        logs, squared_logs = logs + log / len(blocks), squared_logs + log * log / len(blocks)
    return correlation, squared_logs - logs * logs
