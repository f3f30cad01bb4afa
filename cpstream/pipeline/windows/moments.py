"""Summaries of a piece's columns, from which a segment's statistics follow with no second read."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import kernel
from cpstream.engine.describe.states import states

# `squares` and `products` are sums of deviations from the means. Rows count from the piece's first.
# Where squares would overflow or vanish, `squares` holds the sum's root, and shows so by a minus sign.
FIELDS = (
    *("n_values", "mean", "squares", "min", "max"),
    *("mean_row", "row_squares", "products"),
    *("level", "level_weight", "tolerance"),
)
_PROBES = 127  # values that set a piece's median and spread
_DEVIATIONS = 3.5  # of normal noise, beyond which a value is wild
_TOLERANCE = _DEVIATIONS * 1.4826  # in median deviations
_VAST = 1e100  # beyond this and its inverse, squares near the limits of a float
_FEW = 20  # values, too few to tell by themselves which are wild


def measure(columns: Sequence[Floats], weights: Floats | None, starts: Rows, stops: Rows) -> Floats:
    """The FIELDS of each range of rows and each column, as (ranges, columns, fields)."""
    moments = np.zeros((len(starts), len(columns), len(FIELDS)))
    weights = np.empty(0) if weights is None else weights
    for column, x in enumerate(columns):
        _measure(np.ascontiguousarray(x), weights, starts, stops, moments, column)
    return moments


def combine(moments: pl.DataFrame, groups: Rows) -> dict[str, np.ndarray]:
    """The statistics of each group of moments. They are in order of group and of their `start_row`."""
    m = {name: moments[name].to_numpy() for name in (*FIELDS, "start_row")}
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    counts = m["n_values"]

    def total(terms: Floats) -> np.ndarray:
        return np.bincount(groups, terms)  # adds in order, so the last digit never depends on other groups

    def mean_of(terms: Floats, weights: Floats) -> Floats:
        origin = terms[firsts]  # keeps a large offset out of the sum
        return origin + total(weights * (terms - origin[groups])) / total(weights)

    rows = m["mean_row"] + (m["start_row"] - m["start_row"][firsts][groups])
    n_values, mean, mean_row = total(counts), mean_of(m["mean"], counts), mean_of(rows, counts)
    offsets, row_offsets = m["mean"] - mean[groups], rows - mean_row[groups]
    largest = np.lexsort((-counts, groups))[firsts][groups]
    is_wild = (counts < _FEW) & (np.abs(m["level"] - m["level"][largest]) > m["tolerance"][largest])
    least, most = np.minimum.reduceat(m["min"], firsts), np.maximum.reduceat(m["max"], firsts)
    size = np.maximum(-least, most)
    unit = np.where((size > _VAST) | ((size > 0) & (size < 1 / _VAST)), size, 1.0)
    with np.errstate(all="ignore"):
        scaled = m["squares"] / unit[groups]
        squares = (
            np.where(scaled < 0, scaled**2, scaled / unit[groups]) + counts * (offsets / unit[groups]) ** 2
        )
        return {
            "n_values": n_values.astype(np.int64),
            "mean": mean,
            "std": unit * np.sqrt(total(squares) / (n_values - 1)),
            "min": least,
            "max": most,
            "slope": total(m["products"] + counts * offsets * row_offsets)
            / total(m["row_squares"] + counts * row_offsets**2),
            "level": mean_of(np.where(is_wild, m["level"][largest], m["level"]), m["level_weight"]),
        }


def states_of(series: Rows, moments: Floats, given: list[str | None]) -> list[str]:
    """The labels of segments, from (segments, columns, fields)."""
    counts, levels, tolerances = (
        moments[..., FIELDS.index(name)] for name in ("n_values", "level", "tolerance")
    )
    return states(series, counts, levels, tolerances / _DEVIATIONS, given)


@kernel
def _measure(x: Floats, weights: Floats, starts: Rows, stops: Rows, moments: Floats, column: int) -> None:
    probes = np.empty(2 * _PROBES)
    for piece in range(len(starts)):
        start, stop = starts[piece], stops[piece]
        n_values, row_sum = 0, 0.0
        for row in range(start, stop):
            if np.isfinite(x[row]):
                n_values += 1
                row_sum += row - start
        if n_values == 0:
            continue

        # An odd stride does not keep meeting the same phase of an even cycle.
        n_probes, wait, stride = 0, 0, max(1, n_values // _PROBES) | 1
        for row in range(start, stop):
            if np.isfinite(x[row]):
                if wait == 0:
                    probes[n_probes] = x[row]
                    n_probes, wait = n_probes + 1, stride
                wait -= 1
        median = _middle(probes, n_probes)
        for probe in range(n_probes):
            probes[probe] = abs(probes[probe] - median)
        tolerance = _TOLERANCE * _middle(probes, n_probes)

        shift, tame_shift, tame_weight, least, most = 0.0, 0.0, 0.0, np.inf, -np.inf
        for row in range(start, stop):
            if np.isfinite(x[row]):
                deviation = x[row] - median
                shift += deviation
                least, most = min(least, x[row]), max(most, x[row])
                if abs(deviation) <= tolerance:
                    weight = max(weights[row], 1e-12) if len(weights) else 1.0
                    tame_shift += weight * deviation
                    tame_weight += weight
        mean, mean_row = median + shift / n_values, row_sum / n_values

        size = max(-least, most)
        scale = 1 / size if size > _VAST or 1e-300 < size < 1 / _VAST else 1.0
        squares, row_squares, products = 0.0, 0.0, 0.0
        for row in range(start, stop):
            if np.isfinite(x[row]):
                deviation, row_deviation = x[row] - mean, row - start - mean_row
                squares += (deviation * scale) * (deviation * scale)
                row_squares += row_deviation * row_deviation
                products += deviation * row_deviation
        if scale != 1.0:
            squares = -np.sqrt(squares) * size
        level = median + tame_shift / tame_weight
        found = (
            *(float(n_values), mean, squares, least, most),
            *(mean_row, row_squares, products),
            *(level, tame_weight, tolerance),
        )
        for field in range(len(found)):
            moments[piece, column, field] = found[field]


@kernel
def _middle(values: Floats, count: int) -> float:
    """The median of the first values, which it reorders. numba's own takes seconds to compile."""
    low, high, middle = 0, count - 1, count // 2
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if left > middle:
            high = right
    if count % 2:
        return values[middle]
    below = values[0]
    for place in range(middle):
        below = max(below, values[place])
    return below / 2 + values[middle] / 2
