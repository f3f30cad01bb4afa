"""Clean a window's columns, so that only changes are left to find."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.sample import Sample
from cpstream.prepare.cycles import remove_cycles
from cpstream.prepare.rescale import rescale
from cpstream.prepare.scales import running_median
from cpstream.prepare.shocks import inflation, weigh_shocks
from cpstream.prepare.spikes import drop_repeats, drop_spikes, spike_limits, variance_floor
from cpstream.runtime.jit import inner, vector_kernel

_UNTAMED = 0.8  # taming is not exact: chance gains grow by about this share of the weight that it takes
FINEST = 1e-4  # no variance counts as less than this share of a typical step's square


@dataclass(frozen=True)
class Columns:
    """A window's columns, each a row of these arrays, free of units, cycles and spikes."""

    values: Floats  # NaN where missing or a spike
    weights: Floats
    shocks: Floats  # standardised and tamed; 0 where missing
    floors: Floats  # the least variance that each column can be said to have
    inflations: Floats  # what each column's evidence is divided by
    correlations: Floats  # between neighbouring values, within a block of rows
    scaled: Floats  # `values` before cycles and spikes were removed
    units: Floats  # the size of 1 in the data's units
    kept: Rows  # which of the sample's columns these are; constant and empty ones are left out


def by_column(X: Floats) -> Floats:
    """The one array type that kernels are compiled for."""
    return np.require(X.T, np.float64, ["C", "W"])


def clean(sample: Sample, period: Any) -> Columns:
    scaled, units = rescale(by_column(sample.X))
    kept = np.flatnonzero(units)
    if len(kept) < len(units):
        scaled, units = scaled[kept], units[kept]
    steady, precisions = remove_cycles(scaled, period)
    if sample.weights is not None:
        given = relative(sample.weights) if sample.weights.ndim == 1 else sample.weights.T[kept]
        precisions = np.array(
            given * (np.ones(scaled.shape) if precisions is None else precisions), order="C"
        )
    cleaned = _clean(steady, np.empty((len(kept), 0)) if precisions is None else precisions)
    return Columns(*cleaned, scaled, units, kept)


def as_given(sample: Sample) -> Columns:
    """The columns, scaled and no more. The sample may have a weight per cell."""
    columns = clean(Sample(sample.X), None)
    weights = np.ones(sample.X.shape)
    if sample.weights is not None:
        weights *= sample.weights if sample.weights.ndim == 2 else relative(sample.weights)[:, None]
    return replace(columns, values=columns.scaled, weights=by_column(weights[:, columns.kept]))


def relative(weights: Floats) -> Floats:
    """Weights with a mean of 1. A row without a positive weight gets 0."""
    weights = np.where(np.isfinite(weights) & (weights > 0), weights, 0.0)
    return weights / weights[weights > 0].mean() if weights.any() else np.ones(len(weights))


@vector_kernel
def _clean(scaled: Floats, precisions: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    d, n = scaled.shape
    values, weights, shocks = np.empty((d, n)), np.empty((d, n)), np.empty((d, n))
    floors, inflations, correlations = np.empty(d), np.empty(d), np.empty(d)
    rows, work = np.empty(n, np.int64), np.empty((3, n))
    for j in range(d):
        precision = precisions[j]
        count = gather(scaled[j], precision, rows, work[0])
        count = drop_repeats(work[0, :count], rows)
        x, median, limits = work[0, :count], work[1, :count], work[2, :count]
        running_median(x, median)
        floors[j] = variance_floor(x, median) + FINEST if count else FINEST
        spike_limits(x, floors[j], limits)
        for i in range(count if len(precision) else 0):
            limits[i] /= np.sqrt(min(precision[rows[i]], 1.0))
        count = drop_spikes(x, median, limits, rows)
        x, shock, weight = work[0, :count], work[1, :count], work[2, :count]
        for i in range(count):
            weight[i] = precision[rows[i]] if len(precision) else 1.0
        given = _sum(weight) + 1e-9
        correlations[j] = weigh_shocks(x, floors[j], shock, weight)
        inflations[j] = inflation(shock) * (1 + _UNTAMED * min(max(1 - _sum(weight) / given, 0.0), 0.2))
        if count < n:
            _discount_gaps(rows, correlations[j], weight)
        scatter(x, rows, np.nan, values[j])
        scatter(weight, rows, 0.0, weights[j])
        scatter(shock, rows, 0.0, shocks[j])
    return values, weights, shocks, floors, inflations, correlations


@inner
def _sum(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total


@inner
def gather(column: Floats, precision: Floats, rows: Rows, x: Floats) -> int:
    """Collect the values that are there, and their rows."""
    missing = len(precision)
    for i in range(len(column)):
        rows[i], x[i] = i, column[i]
        missing += np.isnan(column[i])
    if missing == 0:
        return len(column)
    count = 0
    for i in range(len(column)):
        if not np.isnan(column[i]) and (len(precision) == 0 or precision[i] > 0):
            rows[count], x[count] = i, column[i]
            count += 1
    return count


@inner
def _discount_gaps(rows: Rows, correlation: float, weights: Floats) -> None:
    """After a gap, the last value says less about the next."""
    memory = min(correlation**2, 0.999)
    for i in range(1, len(weights)):
        if rows[i] - rows[i - 1] > 1:
            weights[i] *= (1 - memory) / (1 - memory ** (rows[i] - rows[i - 1]))


@inner
def scatter(x: Floats, rows: Rows, missing: float, out: Floats) -> None:
    if len(x) == len(out):
        for i in range(len(x)):
            out[i] = x[i]
        return
    for i in range(len(out)):
        out[i] = missing
    for i in range(len(x)):
        out[np.uint64(rows[i])] = x[i]
