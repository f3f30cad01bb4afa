"""Whether a window's outer segments hint at a change that only more rows could prove."""

import math

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel

# In standard errors. Noise reaches the first in one window of ten. Past the second, it wanders.
HINT, WANDER = 3.0, 7.5
_BLOCKS = 64


def hints_at_more(steady: Floats, breaks: Rows) -> bool:
    """The other segments have all their rows in the window already."""
    n_rows, least = steady.shape[1], HINT**2 + 2 * math.log(len(steady))
    outer = [(0, int(breaks[0])), (int(breaks[-1]), n_rows)] if len(breaks) else [(0, n_rows)]
    return any(
        stop - start >= max(n_rows // 3, 2 * _BLOCKS) and _has_step(steady, start, stop, least, WANDER**2)
        for start, stop in outer
    )


@vector_kernel
def _has_step(steady: Floats, start: int, stop: int, least: float, most: float) -> bool:
    """A cumulative sum of blocks, of the level and of the size of the steps, in their own noise."""
    means = np.empty((2, _BLOCKS))
    for j in range(len(steady)):
        for block in range(_BLOCKS):
            x = steady[
                j, start + block * (stop - start) // _BLOCKS : start + (block + 1) * (stop - start) // _BLOCKS
            ]
            later, level, size, count = x[1:], 0.0, 0.0, 0
            for i in range(len(later)):
                step = abs(later[i] - x[i])
                level, size = (
                    level + (x[i] if step < np.inf else 0.0),
                    size + (step if step < np.inf else 0.0),
                )
                count += step < np.inf
            for feature in range(2):  # an empty block says what the last one did
                known = means[feature, block - 1] if block else 0.0
                means[feature, block] = (size if feature else level) / count if count else known
        for feature in range(2):
            mean, total, noise = means[feature], 0.0, 1e-300
            for block in range(1, _BLOCKS):
                total, noise = (
                    total + mean[block] - mean[0],
                    noise + abs(mean[block] - mean[block - 1]) / _BLOCKS,
                )
            running = strongest = 0.0
            for block in range(1, _BLOCKS):
                running += (mean[block - 1] - mean[0] - total / _BLOCKS) / (0.9 * noise)
                strongest = max(strongest, running**2 * _BLOCKS / (block * (_BLOCKS - block)))
            if least < strongest < most:
                return True
    return False
