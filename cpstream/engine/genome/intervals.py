"""Search bins for intervals that differ from their surroundings, as circular binary segmentation does."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import inner, kernel, vector_kernel

_LEAST_SURPRISE = 2.0  # of a proposal: noise shows one in about every stretch, and weighing rejects it


class Bins(NamedTuple):
    """Prefix sums of shape (columns, rows + 1), in units of each column's noise."""

    weight: Floats
    total: Floats
    present: Floats  # of the bins that have a value
    unrest: Floats  # of the squared steps between neighbours, scaled to be 1 a bin in the usual noise
    can_break: Mask
    min_size: int


@kernel
def summed(values: Floats, weights: Floats, can_break: Mask, min_size: int) -> Bins:
    """From arrays of shape (columns, rows). A bin of weight 0 is missing."""
    columns, n = values.shape
    sums = np.zeros((4, columns, n + 1))
    for j in range(columns):
        weight = total = count = unrest = last = last_weight = 0.0
        for i in range(n):
            x, w = values[j, i], weights[j, i]
            if w > 0:
                weight, total, count = weight + w, total + w * x, count + 1
                unrest += (x - last) ** 2 * w * last_weight / (w + last_weight)
                last, last_weight = x, w
            sums[0, j, i + 1], sums[1, j, i + 1] = weight, total
            sums[2, j, i + 1], sums[3, j, i + 1] = count, unrest
    return Bins(sums[0], sums[1], sums[2], sums[3], can_break, min_size)


@vector_kernel
def propose(bins: Bins, edges: Rows) -> Rows:
    """More edges: each stretch is cut at the ends of its most striking interval, and so are its parts."""
    n = len(bins.can_break)
    is_edge = np.zeros(n + 1, np.bool_)
    is_edge[edges] = True
    scores, start = np.empty(n + 1), 0
    while start < n:
        stop = start + 1
        while not is_edge[stop]:
            stop += 1
        low, high = _best_interval(bins, start, stop, scores)
        if low == start and high == stop:
            start = stop
        is_edge[low] = is_edge[high] = True
    return np.flatnonzero(is_edge)


@inner
def _best_interval(bins: Bins, start: int, stop: int, scores: Floats) -> tuple[int, int]:
    """Lengths grow by a third, and each is tried at a sixth of itself. The best is then placed exactly."""
    best, low, high, length = _LEAST_SURPRISE, start, stop, bins.min_size
    while length <= stop - start - bins.min_size:
        stride = max(length // 6, 1)
        tries = (stop - start - length + stride - 1) // stride + 1
        for k in range(tries):
            scores[k] = 0.0
        for j in range(len(bins.weight)):
            weight, total = bins.weight[j], bins.total[j]
            whole = weight[stop] - weight[start]
            level = (total[stop] - total[start]) / (whole + 1e-9)
            for k in range(tries):
                first = np.uint64(min(start + k * stride, stop - length))
                last = first + np.uint64(length)
                inside = weight[last] - weight[first]
                excess = total[last] - total[first] - level * inside
                scores[k] += excess * excess * whole / (inside * (whole - inside) + 1e-6)
        top = 0
        for k in range(tries):
            top = k if scores[k] > scores[top] else top
        evidence = surprise(scores[top], len(bins.weight)) - np.log((stop - start) / length)
        if evidence > best:
            best, low = evidence, min(start + top * stride, stop - length)
            high = low + length
        length += max(length // 3, 1)
    if low > start:
        low = best_row(bins, start, low, high, high - low)
    if high < stop:
        high = best_row(bins, low, high, stop, high - low)
    return low, high


@inner
def best_row(bins: Bins, start: int, row: int, stop: int, reach: int) -> int:
    """The least-squares break within `reach` of `row`."""
    best, most = row, -1.0
    for tried in range(max(row - reach, start + bins.min_size), min(row + reach, stop - bins.min_size) + 1):
        saved = 0.0
        for j in range(len(bins.weight)):
            left, right, step = sides(bins, j, start, tried, stop)
            saved += step * step * left * right / (left + right)
        if saved > most and bins.can_break[tried]:
            best, most = tried, saved
    return best


@inner
def sides(bins: Bins, j: int, start: int, row: int, stop: int) -> tuple[float, float, float]:
    """The weight on each side of a row, and the step between their levels."""
    left = bins.weight[j, row] - bins.weight[j, start] + 1e-9
    right = bins.weight[j, stop] - bins.weight[j, row] + 1e-9
    before, after = bins.total[j, row] - bins.total[j, start], bins.total[j, stop] - bins.total[j, row]
    return left, right, after / right - before / left


@inner
def surprise(squares: float, columns: int) -> float:
    """Chernoff's bound on minus the log of a chi-squared tail."""
    ratio = squares / columns
    return 0.5 * columns * (ratio - 1 - np.log(ratio)) if ratio > 1 else ratio - 1
