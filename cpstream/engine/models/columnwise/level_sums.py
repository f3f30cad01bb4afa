"""Prefix sums of each column in units of its noise, with wild values clipped."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.engine.clean.scales import noise_size, running_median
from cpstream.engine.models.columnwise.pooling import shares_of
from cpstream.engine.models.families.columns import FINEST, gather, scatter

_WILD = 8.0  # standard deviations: only what would wreck the sums is clipped
_LOUDEST = 25.0  # a larger squared step is a jump, not noise
RUN = 8  # rows over which memory is measured


class LevelSums(NamedTuple):
    values: Floats  # (columns, rows): 0 where missing
    steps: Floats  # from the value before, in standard deviations of a step
    weight: Floats  # (columns, rows + 1): prefix sums of w, of wx, and of the squared steps
    total: Floats
    roughness: Floats


@vector_kernel
def summarise(scaled: Floats, precisions: Floats, noise: Floats) -> tuple[LevelSums, Floats]:
    """The sums, and each column's share. Where `noise` is 0, it is measured between neighbours."""
    d, n = scaled.shape
    prefixes = np.empty((3, d, n + 1))
    sums = LevelSums(np.empty((d, n)), np.empty((d, n)), prefixes[0], prefixes[1], prefixes[2])
    rows, work = np.empty(n, np.int64), np.empty((4, n))
    for j in range(d):
        precision = precisions[j]
        count = gather(scaled[j], precision, rows, work[0])
        x, median, steps, weights = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
        for i in range(count):
            weights[i] = precision[rows[i]] if len(precision) else 1.0
        running_median(x, median)
        _differences(x, weights[: len(precision)], steps)
        # Where most steps are 0, as in sparse counts, a move of one step is still not wild.
        limit = max(_WILD * noise_size(steps), 1.0)
        for i in range(count):
            x[i] = median[i] + min(max(x[i] - median[i], -limit), limit)
        _differences(x, weights[: len(precision)], steps)
        size = _root_mean_square(steps, 6 * limit / _WILD)
        per_noise, per_size = 1 / (noise[j] if noise[j] > 0 else size), 1 / size
        for i in range(count):
            x[i], steps[i] = x[i] * per_noise, steps[i] * per_size
        scatter(x, rows, 0.0, sums.values[j])
        scatter(steps, rows, 0.0, sums.steps[j])
        scatter(weights, rows, 0.0, work[0])
        _accumulate(work[0], sums.values[j], sums.steps[j], sums.weight[j], sums.total[j], sums.roughness[j])
    return sums, shares_of(sums.steps)


@inner
def _differences(x: Floats, weights: Floats, out: Floats) -> None:
    """Scaled so that each has the variance of a value of weight 1. With no weights, all are 1."""
    later, later_weights, later_out = x[1:], weights[1:], out[1:]
    for i in range(min(len(x), 1)):
        out[i] = 0.0
    for i in range(0 if len(weights) else len(later)):
        later_out[i] = (later[i] - x[i]) * 0.5**0.5
    for i in range(len(later_weights)):
        later_out[i] = (later[i] - x[i]) * np.sqrt(
            weights[i] * later_weights[i] / (weights[i] + later_weights[i])
        )


@inner
def _root_mean_square(steps: Floats, longest: float) -> float:
    total = 0.0
    for i in range(len(steps)):
        total += min(steps[i] ** 2, longest**2)
    return np.sqrt(total / max(len(steps) - 1, 1) + FINEST)


@inner
def _accumulate(
    w: Floats, x: Floats, steps: Floats, weight: Floats, total: Floats, roughness: Floats
) -> None:
    weight[0] = total[0] = roughness[0] = a = b = c = 0.0
    for i in range(len(w)):
        a, b, c = a + w[i], b + w[i] * x[i], c + min(steps[i] ** 2, _LOUDEST)
        weight[i + 1], total[i + 1], roughness[i + 1] = a, b, c


@inner
def level(sums: LevelSums, j: int, start: int, stop: int) -> float:
    return (sums.total[j, stop] - sums.total[j, start]) / max(
        sums.weight[j, stop] - sums.weight[j, start], 1e-9
    )


@vector_kernel
def leftover_memory(sums: LevelSums, j: int, edges: Rows) -> tuple[float, float]:
    """Of what the levels leave: the correlation of neighbours, and the mean covariance within a run."""
    rest = np.empty(edges[-1])
    for k in range(len(edges) - 1):
        x, weight, out = sums.values[j, edges[k] :], sums.weight[j, edges[k] :], rest[edges[k] : edges[k + 1]]
        mean = level(sums, j, edges[k], edges[k + 1])
        for i in range(len(out)):
            out[i] = (x[i] - mean) * min(weight[i + 1] - weight[i], 1.0)
    squares = neighbours = runs = 0.0
    for i in range(len(rest) - RUN):
        later = 0.0
        for lag in range(1, RUN + 1):
            later += rest[i + lag]
        squares += rest[i] ** 2
        neighbours += rest[i] * rest[i + 1]
        runs += rest[i] * later
    return neighbours / (squares + 1e-9), runs / (RUN * max(sums.weight[j, -1], 1.0))
