"""A column on either side of a break in a few numbers, and which of them moved most."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.core.runtime.vectors import median_of_few
from cpstream.engine.clean.scales import running_median

KINDS = ("level", "variance", "trend", "dependence")
LEVEL, VARIANCE, TREND, DEPENDENCE = range(4)
# What `compare` gives for a break: FROM and TO are the kind's own values, and a level's noises.
KIND, SUPPORT, EFFECT, BEFORE, AFTER, FROM, TO = range(7)
# What `_describe` gives for a side. `_FIRST` and `_LAST` are levels near its ends.
_SIZE, _MEAN, _SLOPE, _MIDDLE, _SPAN, _NOISE, _LAG, _KURTOSIS, _STILL, _FIRST, _LAST = range(11)

LEVELS_ONLY = np.array([1, 0, 0, 0])
LARGEST_EFFECT = 1000.0  # which a signal without noise has
_WILD = 6.0  # typical steps from the running median: such a value is a spike, and counts as the median
_RAMP = 4.0  # the variance along a line over that about it, from which the line is what a reader sees
_CLEAR = 16.0  # a squared distance, in standard errors
_PLAIN = 1.5  # standard deviations: a level that moves so far is the news, whatever moves with it
_LOUDER = 0.2  # the log of the least ratio of variances that is worth a word
_JUMP = 5.0  # standard deviations of a step: so long a one is a jump, however much the series wanders
_NEAR = 3  # rows from each end to the level there, so that readings part way up a step do not count


@vector_kernel
def compare(steady: Floats, readings: Floats, edges: Rows, allowed: Rows) -> Floats:
    """Figures of shape (columns, breaks, 7). `allowed` has a 1 for each kind that may be named.

    Levels stay within the range of their side's `readings`.
    """
    figures = np.empty((len(steady), len(edges) - 2, 7))
    longest = 0
    for k in range(len(edges) - 1):
        longest = max(longest, edges[k + 1] - edges[k])
    work, sides = np.empty((3, longest)), np.empty((2, 11))
    for j in range(len(steady)):
        for k in range(len(edges) - 1):
            left, right, row, stop = sides[1 - k % 2], sides[k % 2], edges[k], edges[k + 1]
            _describe(steady[j, row:stop], allowed[TREND] > 0, work, right)
            if k == 0:
                continue
            start, out = edges[k - 1], figures[j, k - 1]
            for place in range(len(out)):
                out[place] = 0.0 if place <= SUPPORT else np.nan
            if left[_SIZE] and right[_SIZE]:
                _contrast(left, right, row - start, allowed, out)
                if j < len(readings):
                    out[BEFORE] = _within(out[BEFORE], readings[j, start:row])
                    out[AFTER] = _within(out[AFTER], readings[j, row:stop])
    return figures


@inner
def _within(level: float, x: Floats) -> float:
    below = above = False
    nearest = np.inf
    for value in x:
        if abs(value) < np.inf:
            below, above = below or value <= level, above or value >= level
            if below and above:
                return level
            nearest = value if abs(value - level) < abs(nearest - level) else nearest
    return nearest if nearest < np.inf else level


@inner
def _describe(values: Floats, may_slope: bool, work: Floats, out: Floats) -> None:
    n = 0
    x, t = work[0], work[1]
    for i in range(len(values)):
        x[i], t[i] = values[i], i
        n += abs(values[i]) < np.inf
    if n < len(values):
        n = 0
        for i in range(len(values)):
            x[n], t[n] = values[i], i
            n += abs(values[i]) < np.inf
    for k in range(len(out)):
        out[k] = 0.0
    if n == 0:
        return
    x, t, median = work[0, :n], work[1, :n], work[2, :n]
    unit, out[_STILL] = _typical_step(x)
    if n < 7:  # too few for a running median; and one of the steps may be the break's, if it came too late
        for i in range(n - 1):
            median[i] = -abs(x[i + 1] - x[i])  # negated, for the lower of two middles
        step, middle = -median_of_few(median[: n - 1]), median_of_few(x)
        unit = step if 0 < step < np.inf else unit
        for i in range(n):
            median[i] = middle
    else:
        running_median(x, median)
    origin, per_unit = median[n // 2], 1 / unit
    mean = middle = 0.0
    for i in range(n):
        x[i] = ((x[i] if abs(x[i] - median[i]) <= _WILD * unit else median[i]) - origin) * per_unit
        mean, middle = mean + x[i], middle + t[i]
    mean, middle = mean / n, middle / n
    span = along = 0.0
    for i in range(n):
        x[i], t[i] = x[i] - mean, t[i] - middle
        span, along = span + t[i] ** 2, along + t[i] * x[i]
    slope = along / span if may_slope and n > 3 else 0.0
    squares, lag, fourths = _about_line(x, t, slope)
    is_clear = slope * along > _CLEAR * squares / n * _memory(lag, n)
    if slope and not (is_clear or slope * along > _RAMP * squares):
        slope = 0.0
        squares, lag, fourths = _about_line(x, t, slope)
    out[_SIZE], out[_MEAN] = n, origin + mean * unit
    out[_SLOPE], out[_MIDDLE], out[_SPAN] = slope * unit, middle, span
    out[_NOISE], out[_LAG] = np.sqrt(squares / max(n - 1, 1)) * unit, lag
    out[_KURTOSIS] = max(n * fourths / (squares**2 + 1e-300), 3.0)
    out[_FIRST], out[_LAST] = median[min(_NEAR, n - 1)], median[max(n - 1 - _NEAR, 0)]


@inner
def _typical_step(x: Floats) -> tuple[float, float]:
    """The mean size of the steps that are not 0, with the wild ones clipped; and the share that are 0."""
    later, moves, clip, size = x[1:], 0, np.inf, 1.0
    for i in range(len(later)):
        moves += later[i] != x[i]
    for _ in range(40 if moves else 0):
        total = 0.0
        for i in range(len(later)):
            total += min(abs(later[i] - x[i]), clip)
        size = total / moves
        if 3 * size > 0.9 * clip:
            break
        clip = 3 * size
    return size, 1 - moves / max(len(later), 1)


@inner
def _about_line(x: Floats, t: Floats, slope: float) -> tuple[float, float, float]:
    """Of the residuals: the sum of squares, the correlation of neighbours, and the sum of fourth powers."""
    squares = fourths = steps = 0.0
    later, later_t = x[1:], t[1:]
    for i in range(len(x)):
        square = (x[i] - slope * t[i]) ** 2
        squares, fourths = squares + square, fourths + square**2
    for i in range(len(later)):
        steps += (later[i] - x[i] - slope * (later_t[i] - t[i])) ** 2
    return squares, 1 - 0.5 * steps / squares if squares > 1e-20 else 0.0, fourths


@inner
def _memory(lag: float, size: float) -> float:
    """The rows that are worth one independent row. Short sides understate their correlation."""
    lag = min(max(lag + 4 * lag / size, 0.0), 1 - 1e-9)
    return min((1 + lag) / (1 - lag), size)


@inner
def _contrast(left: Floats, right: Floats, n_left: int, allowed: Rows, out: Floats) -> None:
    """The kind is the aspect whose change is the most standard errors wide."""
    before = left[_MEAN] + left[_SLOPE] * (n_left - 0.5 - left[_MIDDLE])
    after = right[_MEAN] - right[_SLOPE] * (0.5 + right[_MIDDLE])
    unit = max(left[_NOISE], right[_NOISE], 1e-9 * abs(after - before), 1e-300)
    level_error = slope_error = variance_error = lag_error = step_variance = pooled = 1e-30
    is_ramp = False
    for k in range(2):
        side = right if k else left
        size, variance, lag = side[_SIZE], (side[_NOISE] / unit) ** 2, min(abs(side[_LAG]), 0.99)
        long_run = variance * _memory(side[_LAG], size)
        level_error += long_run / size * (4 if side[_SLOPE] else 1)
        slope_error += long_run / (side[_SPAN] + 1e-9)
        variance_error += (side[_KURTOSIS] - 1) * (1 + lag**2) / (1 - lag**2) / size
        lag_error += max(1 - lag**2, 10 / size) / size
        step_variance = max(step_variance, 2 * variance * (1 - side[_LAG] ** (2 * _NEAR)))
        pooled += variance * size / (left[_SIZE] + right[_SIZE])
        is_ramp |= (side[_SLOPE] / unit) ** 2 * side[_SPAN] > _RAMP * size * variance
    level = ((after - before) / unit) ** 2 / level_error
    drift = (_NEAR + 0.5) * (left[_SLOPE] + right[_SLOPE])
    jump = ((right[_FIRST] - left[_LAST] - drift) / unit) ** 2 / step_variance
    if jump > max(level, _JUMP**2):  # the sides wander, so their levels are those beside the break
        before, after, level = left[_LAST], right[_FIRST], jump
    trend = ((right[_SLOPE] - left[_SLOPE]) / unit) ** 2 / slope_error
    ratio = 2 * np.log(max(right[_NOISE] / unit, 1e-3) / max(left[_NOISE] / unit, 1e-3))
    variance = ratio**2 / variance_error
    dependence = (right[_LAG] - left[_LAG]) ** 2 / lag_error
    if dependence < 4:  # then the shocks tell of the variance, and are more in number
        shocks = ratio + np.log(max(1 - right[_LAG], 1e-9) / max(1 - left[_LAG], 1e-9))
        error = (left[_KURTOSIS] - 1) / left[_SIZE] + (right[_KURTOSIS] - 1) / right[_SIZE]
        variance = max(variance, shocks**2 / error)
    level, variance = level * allowed[LEVEL], variance * allowed[VARIANCE] * (abs(ratio) > _LOUDER)
    trend, dependence = trend * allowed[TREND], dependence * allowed[DEPENDENCE]
    best = max(level, variance, trend, dependence)
    kind = (
        LEVEL if level == best else TREND if trend == best else VARIANCE if variance == best else DEPENDENCE
    )
    is_sparse = max(left[_STILL], right[_STILL]) > 0.5  # the variance of rare events is only their rate
    if jump > _JUMP**2 or (
        kind != TREND
        and (level > _CLEAR or kind == DEPENDENCE)
        and (is_sparse or abs(after - before) > _PLAIN * unit)
    ):
        kind = LEVEL
    elif kind != LEVEL and is_ramp and trend > 9:  # a ramp brings noise and memory of its own
        kind = TREND
    aspect = _LAG if kind == DEPENDENCE else _SLOPE if kind == TREND else _NOISE
    out[KIND], out[SUPPORT], out[BEFORE], out[AFTER] = kind, best, before, after
    out[EFFECT] = (after - before) / unit / max(np.sqrt(pooled), abs(after - before) / unit / LARGEST_EFFECT)
    out[FROM], out[TO] = left[aspect], right[aspect]
