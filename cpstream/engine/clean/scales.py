"""The local size of the noise, steadied so that a chance cluster of wild values cannot excuse itself."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.core.runtime.vectors import median_of_few

REACH = 3  # the running median looks this far to each side
_ALIKE, _LOUDER = 1.3, 2.0  # ratios of sizes: within chance, and beyond doubt


@inner
def noise_size(noise: Floats) -> float:
    """A standard deviation that wild values do not move, from the mean size with the large ones clipped."""
    clip, size = np.inf, 0.0
    for _ in range(12):
        total = 0.0
        for i in range(len(noise)):
            total += min(abs(noise[i]), clip)
        size = total / max(len(noise), 1)
        if 2.5 * size > 0.85 * clip:
            break
        clip = 2.5 * size
    return 1.28 * size


@inner
def steadied(sizes: Floats, out: Floats) -> None:
    """For each block, the column's usual size; its stretch's, if that differs; or a loud neighbour's."""
    stride = len(sizes) // 128 + 1
    few = out[: -(-len(sizes) // stride)]
    for k in range(len(few)):
        few[k] = sizes[k * stride]
    usual = median_of_few(few)
    running_median(sizes, out)
    for block in range(len(sizes)):
        if len(sizes) <= 2 * REACH or usual / _ALIKE < out[block] < usual * _ALIKE:
            out[block] = usual
        widest = max(sizes[max(block - 1, 0)], sizes[block], sizes[min(block + 1, len(sizes) - 1)])
        if widest > _LOUDER * out[block]:
            out[block] = widest


@vector_kernel
def medians_of(x: Floats) -> Floats:
    medians = np.empty(len(x))
    running_median(x, medians)
    return medians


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
