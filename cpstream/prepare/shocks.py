"""Weigh each row by its shock, so that heavy tails count as Gaussian ones would.

A shock is what a short autoregression, fitted to a block of rows, leaves unexplained.
"""

import numpy as np

from cpstream.arrays import Floats
from cpstream.jit import inner, scratch, vector_kernel

BLOCK = 96  # long enough to fit two lags, short enough that few blocks hold a break
_BINS, _BIN_WIDTH = 128, 0.25


@vector_kernel
def weigh_shocks(x: Floats, floor: float, shocks: Floats, weights: Floats) -> float:
    """Fill in each row's weight and standardised, tamed shock. Returns the typical lag-1 correlation."""
    n, blocks = len(x), max(len(x) // BLOCK, 1)
    scales, correlation = np.empty(blocks), 0.0
    for block in range(blocks):
        start, stop = block * n // blocks, (block + 1) * n // blocks
        first = max(start - 2, 0)
        correlation += _regress(x[first:stop], floor, shocks[first + 2 : stop]) / blocks
        scales[block] = _size(shocks[first + 2 : stop])
    shocks[:2] = 0.0
    counts = np.zeros(_BINS)
    for block in range(blocks):
        rows = shocks[block * n // blocks : (block + 1) * n // blocks]
        # Next to a change of variance, the quiet side must not make the loud side look wild.
        widest = max(scales[max(block - 1, 0)], scales[block], scales[min(block + 1, blocks - 1)])
        steady = scales[block] > 0.6 * widest
        shrink = 1 / np.sqrt((0.5 * (scales[block] + widest) if steady else widest) ** 2 + floor)
        for i in range(len(rows)):
            rows[i] *= shrink
        if steady:
            for i in range(len(rows)):
                counts[np.uint64(min(abs(rows[i]) / _BIN_WIDTH, _BINS - 1))] += 1
    heaviness = _heaviness(counts)
    for i in range(n):
        weights[i] = 1.0
    if heaviness > 0:
        for i in range(n):
            excess = heaviness * shocks[i] ** 2 + 1e-6
            weights[i] = np.log(1 + excess) / excess
            shocks[i] *= np.sqrt(weights[i])
    return correlation


@inner
def _regress(x: Floats, floor: float, shocks: Floats) -> float:
    """Residuals of rows 2 and on, given their two lags. Returns the lag-1 correlation."""
    n = len(shocks)
    if n < 1:
        return 0.0
    origin = x[0]
    s0 = s1 = s2 = s11 = s12 = s22 = s01 = s02 = 0.0
    for i in range(n):
        now, lag, older = x[i + 2] - origin, x[i + 1] - origin, x[i] - origin
        s0, s1, s2 = s0 + now, s1 + lag, s2 + older
        s11, s12, s22 = s11 + lag * lag, s12 + lag * older, s22 + older * older
        s01, s02 = s01 + now * lag, s02 + now * older
    ridge = floor + 1e-12 * s11
    s11, s12, s22 = s11 - s1 * s1 / n + ridge, s12 - s1 * s2 / n, s22 - s2 * s2 / n + ridge
    s01, s02 = s01 - s0 * s1 / n, s02 - s0 * s2 / n
    determinant = s11 * s22 - s12 * s12
    a, b = (s01 * s22 - s02 * s12) / determinant, (s02 * s11 - s01 * s12) / determinant
    intercept = (s0 - a * s1 - b * s2) / n
    for i in range(n):
        shocks[i] = x[i + 2] - origin - intercept - a * (x[i + 1] - origin) - b * (x[i] - origin)
    return min(max(s01 / s11, -1.0), 1.0)


@inner
def _size(shocks: Floats) -> float:
    """A standard deviation that a few wild shocks do not move."""
    clip, size = np.inf, 0.0
    for _ in range(2):
        total = 0.0
        for i in range(len(shocks)):
            total += min(abs(shocks[i]), clip)
        size = total / max(len(shocks), 1)
        clip = 4 * size
    return 1.2533 * size


@inner
def _heaviness(counts: Floats) -> float:
    """The h at which log(1 + h z²), a Student's loss, gives the shocks a Gaussian's kurtosis.

    The few largest shocks may be jumps, so they count as the next largest does.
    """
    total = 0.0
    for count in counts:
        total += count
    spared, top = 2 + total // 500, len(counts) - 1
    while top > 0 and counts[top] <= spared:
        counts[top - 1] += counts[top]
        top -= 1
    if _kurtosis(counts[: top + 1], 1e-6) <= 3:
        return 0.0
    low, high = 0.0, 2.0
    for _ in range(9):
        middle = 0.5 * (low + high)
        if _kurtosis(counts[: top + 1], middle) > 3:
            low = middle
        else:
            high = middle
    return high


@inner
def _kurtosis(counts: Floats, heaviness: float) -> float:
    moments = scratch(3)
    for place in range(len(counts)):
        if counts[place]:
            square = np.log1p(heaviness * ((place + 0.5) * _BIN_WIDTH) ** 2)
            moments[0] += counts[place]
            moments[1] += counts[place] * square
            moments[2] += counts[place] * square * square
    return moments[0] * moments[2] / moments[1] ** 2 if moments[1] > 0 else 0.0


@inner
def inflation(shocks: Floats) -> float:
    """How much more the evidence for a break varies than under independent Gaussian shocks.

    Skew ties a chance change of variance to one of level, and bursts make variance wander. Both show
    in the covariance of short sums of the shocks and of their squares.
    """
    run, runs_per_block = 8, 32
    blocks = max(len(shocks) // (run * runs_per_block), 1)
    if len(shocks) < 8 * run:
        return 1.0
    skew, bursts, used = 0.0, 0.0, 0
    for block in range(blocks):
        rows = shocks[block * len(shocks) // blocks : (block + 1) * len(shocks) // blocks]
        runs = len(rows) // run
        second = third = fourth = wander = 0.0
        previous = 0.0
        for place in range(runs):
            squares = 0.0
            for i in range(run):
                shock = min(max(rows[np.uint64(place * run + i)], -4.0), 4.0)
                squares += shock**2
                third += shock**3
                fourth += shock**4
            second += squares
            wander += (squares - previous) ** 2 if place else 0.0
            previous = squares
        variance = second / (runs * run)
        if variance > 0.1:
            skew += third / (runs * run) / variance**1.5 * min(variance, 1.0)
            bursts += wander / (2 * (runs - 1) * run) / (2 * variance**2) * min(variance, 1.0)
            used += 1
    if used == 0:
        return 1.0
    # Each figure is noisy, so only what exceeds two standard errors counts.
    tie = max(abs(skew) / used - 2 * np.sqrt(6 / len(shocks)), 0.0) / np.sqrt(2)
    spread = max(bursts / used - 2 * np.sqrt(3 * run / len(shocks)), 1.0)
    return 0.5 * (1 + spread) + np.sqrt(0.25 * (spread - 1) ** 2 + tie**2)
