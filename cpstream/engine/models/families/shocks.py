"""Weigh each row by its shock, so that heavy tails count as Gaussian ones would.

A shock is what a short autoregression, fitted to a block of rows, leaves unexplained.
"""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import Record, inner, nested, scratch
from cpstream.core.runtime.vectors import next_marked
from cpstream.engine.clean.scales import noise_size, steadied

BLOCK = 96  # long enough to fit two lags, short enough that few blocks hold a break
_RUN = 8  # rows within which a burst must show
_BURSTIEST = 2.0  # in a short series, more than this is likelier a change of variance
_BINS, _BIN_WIDTH = 128, 0.25
_LIGHT = 0.06  # a heaviness that Gaussian shocks reach by chance
_PLAIN = 30.0  # deviations: a lasting step that is a jump in any noise
_FADING = 16  # rows in which a shock to all but the slowest noise loses most of its effect


@nested
def weigh_shocks(x: Floats, floor: float, rules: Record, shocks: Floats, weights: Floats) -> float:
    """Fill in each row's tamed shock, and adjust its weight. Returns the typical lag-1 correlation."""
    n, jumps = len(x), np.zeros(len(x))
    correlation, heaviness = _standardise(x, floor, rules, weights, shocks, jumps)
    # Jumps must keep their weight. They also spoil their blocks' fits, which then show tails and bursts.
    if _far_steps_last(x, jumps):
        joined, removed = np.empty(n), 0.0
        for i in range(n):
            removed += x[i] - x[i - 1] if jumps[i] else 0.0
            joined[i] = x[i] - removed
        correlation, heaviness = _standardise(joined, floor, rules, weights, shocks, np.zeros(n))
        for i in range(n):
            shocks[i] = jumps[i] if jumps[i] else shocks[i]
            if heaviness > _LIGHT and abs(jumps[i]) < _PLAIN:  # the far end of a random walk's heavy tail
                jumps[i] = 0.0
    else:
        jumps[:] = 0.0
    for i in range(n if heaviness > 0 else 0):
        excess = heaviness * shocks[i] ** 2 + 1e-6
        tame = 1.0 if jumps[i] else np.log(1 + excess) / excess
        weights[i] *= tame
        shocks[i] *= np.sqrt(tame)
    return correlation


@nested
def _standardise(
    x: Floats, floor: float, rules: Record, weights: Floats, shocks: Floats, far: Floats
) -> tuple[float, float]:
    """Fill in the shocks, and the steps that are `far` out. Returns the correlation and the heaviness."""
    n, blocks = len(x), max(len(x) // BLOCK, 1)
    scales, correlation = np.empty(blocks), 0.0
    for block in range(blocks):
        start, stop = block * n // blocks, (block + 1) * n // blocks
        first = max(start - 2, 0)
        correlation += _regress(x[first:stop], floor, shocks[first + 2 : stop]) / blocks
        for i in range(np.uint64(first + 2), np.uint64(stop)):
            shocks[i] *= np.sqrt(weights[i])
        scales[block] = noise_size(shocks[first + 2 : stop])
    shocks[:2] = 0.0
    counts, steady, still = np.zeros(_BINS), np.empty(blocks), 0
    steadied(scales, steady)
    for block in range(blocks):
        still += scales[block] ** 2 < floor
        # Tails are measured on each block's own scale, or a change of variance would pass for one.
        widest = max(scales[max(block - 1, 0)], scales[block], scales[min(block + 1, blocks - 1)])
        if scales[block] > 0.6 * widest:
            rows = shocks[block * n // blocks : (block + 1) * n // blocks]
            per_bin = 1 / (_BIN_WIDTH * np.sqrt((0.5 * (scales[block] + steady[block])) ** 2 + floor))
            for i in range(len(rows)):
                counts[np.uint64(min(abs(rows[i]) * per_bin, _BINS - 1))] += 1
    for block in range(blocks):
        start, stop = block * n // blocks, (block + 1) * n // blocks
        rows, shrink = shocks[start:stop], 1 / np.sqrt(steady[block] ** 2 + floor)
        for i in range(len(rows)):
            rows[i] *= shrink
        for i in range(np.uint64(max(start, 1)), np.uint64(stop)):
            if abs(shocks[i]) > rules.lasting_shock:
                step = (x[i] - x[i - np.uint64(1)]) * shrink * np.sqrt(weights[i])
                far[i] = step if abs(step) > rules.lasting_shock else 0.0
    # With no noise to speak of, jumps are the only large shocks.
    return correlation, 0.0 if 2 * still > blocks else _heaviness(counts, rules.heaviest_tail)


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
def _far_steps_last(x: Floats, far: Floats) -> bool:
    """Whether the level stays where the far steps put it, as after jumps and unlike in a heavy tail."""
    kept, stop = 0.0, len(x) - 2 * _FADING
    i = next_marked(far, _FADING, stop)
    while i < stop:
        step, moved = x[i] - x[i - 1], 0.0
        for k in range(_FADING):
            moved += (x[i + _FADING + k] - x[i - 1 - k]) / _FADING
        kept += min(max(moved / step, -0.5), 1.5) - 0.5
        i = next_marked(far, i + 1, stop)
    return kept > 0.3


@inner
def _heaviness(counts: Floats, most: float) -> float:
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
    if most == 0 or _kurtosis(counts[: top + 1], 1e-6) <= 3:
        return 0.0
    low, high = 0.0, most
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
def burstiness(shocks: Floats, length: float) -> float:
    """How much more a sum of squared shocks varies than if they were independent and Gaussian.

    Bursts make the variance wander. One that shows within a run is taken to last `length` runs.
    """
    runs, per_stretch = len(shocks) // _RUN, 32
    stretches = max(runs // per_stretch, 1)
    tails = bursts = used = 0.0
    for stretch in range(stretches if runs >= 8 else 0):
        first, last = stretch * runs // stretches, (stretch + 1) * runs // stretches
        second = fourth = near = far = 0.0
        earlier = scratch(4)
        for run in range(first, last):
            rows, squares = shocks[run * _RUN :], 0.0
            for i in range(_RUN):
                shock = min(max(rows[i], -3.5), 3.5)
                squares += shock**2
                fourth += shock**4
            second, near = second + squares, near + squares**2
            # Bursts make runs differ by more than the squares within a run do.
            far += (squares - earlier[run % 4]) ** 2 if run >= first + 4 else 0.0
            earlier[run % 4] = squares
        count = _RUN * (last - first)
        variance = second / count
        if variance > 0.1:
            within = (fourth - near / _RUN) / (count - count / _RUN)  # the variance of a square, within a run
            say = min(variance, 1.0)
            tails += say * within / (2 * variance**2)
            bursts += say * far / (2 * _RUN * (last - first - 4)) / (2 * variance**2)
            used += 1
    if used == 0:
        return 1.0
    # Each figure is noisy, so only what exceeds two standard errors counts.
    excess = max((bursts - tails) / used - 2 * np.sqrt(3.5 / runs), 0.0)
    spread = max(tails / used - 2 * np.sqrt(6 / len(shocks)), 1.0) + length * excess
    return min(spread, max(_BURSTIEST, len(shocks) / 300))
