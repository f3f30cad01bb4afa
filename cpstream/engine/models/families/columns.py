"""Clean a window's columns, so that only changes are left to find."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, by_column
from cpstream.core.runtime.jit import Record, inner, nested, records, vector_kernel
from cpstream.core.runtime.vectors import dot, sum_of
from cpstream.core.sample import Sample
from cpstream.engine.clean.rescale import rescale
from cpstream.engine.clean.scales import running_median
from cpstream.engine.models.columnwise.pooling import shares_of
from cpstream.engine.models.families.hurdle import with_indicators
from cpstream.engine.models.families.rules import Cleaning
from cpstream.engine.models.families.shocks import burstiness, weigh_shocks
from cpstream.engine.models.families.skew import stabilise
from cpstream.engine.models.families.spikes import drop_repeats, drop_spikes, spike_limits, variance_floor

_COARSE = 0.05  # a floor that only rounding gives; a logarithm would make its steps uneven
FINEST = 1e-4  # no variance counts as less than this share of a typical step's square


class Columns(NamedTuple):
    """A window's columns, each a row of these arrays, free of units and spikes."""

    values: Floats  # NaN where missing or a spike
    weights: Floats
    shocks: Floats  # standardised and tamed; 0 where missing
    floors: Floats  # the least variance that each column can be said to have
    inflations: Floats  # what each column's evidence is divided by
    correlations: Floats  # between neighbouring values, within a block of rows
    shares: Floats  # how much of each column is its own, and not shared with others
    is_binary: Mask  # whether it is the indicator of a hurdle
    units: Floats  # the size of 1 in the data's units
    kept: Rows  # the sample's column that each comes from; constant and empty ones are left out
    X: Floats | None = None  # the values as a `Cleaned` sample has them


@dataclass(frozen=True)
class Cleaned(Sample):
    """A sample that keeps what its cleaning measured."""

    columns: Columns | None = None

    def __getitem__(self, rows: slice | Rows) -> Sample:
        part, whole = super().__getitem__(rows), self.columns
        if whole is None or whole.X is not self.X:
            return part
        values, weights, shocks = (
            each[:, rows].copy() for each in (whole.values, whole.weights, whole.shocks)
        )
        return Cleaned(
            **vars(part), columns=whole._replace(values=values, weights=weights, shocks=shocks, X=part.X)
        )


def cleaned(sample: Sample, rules: Cleaning) -> Cleaned:
    split, origins, dispersions = with_indicators(by_column(sample.X), rules)
    weights = (
        sample.weights if sample.weights is None or sample.weights.ndim == 1 else sample.weights[:, origins]
    )
    scaled, precisions, units, kept = scale(split, weights)
    columns = clean(scaled, precisions, units, origins[kept], rules, dispersions[kept])
    X, weights = columns.values.T, columns.weights.T
    if not len(split) == len(kept) == sample.X.shape[1]:
        X, weights = np.zeros(sample.X.shape), np.ones(sample.X.shape)
        X[:, columns.kept], weights[:, columns.kept] = columns.values.T, columns.weights.T
    fields: dict[str, Any] = {"X": X, "weights": weights, "columns": columns._replace(X=X)}
    return Cleaned(**vars(sample) | fields)


def columns_of(sample: Sample, rules: Cleaning) -> Columns:
    """Those of a cleaned sample that no subclass has changed since; else the rows, scaled and no more."""
    columns = sample.columns if isinstance(sample, Cleaned) else None
    if columns is not None and columns.X is sample.X:
        return columns
    scaled, precisions, units, kept = scale(by_column(sample.X), sample.weights)
    weights = precisions if precisions.size else np.ones(scaled.shape)
    return clean(scaled, precisions, units, kept, rules)._replace(values=scaled, weights=weights)


def clean(
    scaled: Floats,
    precisions: Floats,
    units: Floats,
    kept: Rows,
    rules: Cleaning,
    dispersions: Floats | None = None,
) -> Columns:
    dispersions = np.zeros(len(kept)) if dispersions is None else dispersions
    return Columns(*_clean(scaled, precisions, dispersions, records(rules)), dispersions > 0, units, kept)


def scale(columns: Floats, given: Floats | None) -> tuple[Floats, Floats, Floats, Rows]:
    """The columns that vary, their weights at a mean of 1 (none if all are equal), units and numbers."""
    scaled, units = rescale(columns)
    kept = units.nonzero()[0]
    if len(kept) < len(units):
        scaled, units = scaled[kept], units[kept]
    if given is None:
        return scaled, np.empty((len(kept), 0)), units, kept
    weights = np.broadcast_to(given.T, columns.shape)[kept]
    weights = np.where(np.isfinite(weights) & (weights > 0), weights, 0.0)
    weights[~weights.any(axis=1)] = 1.0
    weights *= (np.count_nonzero(weights, axis=1) / weights.sum(axis=1))[:, None]
    return scaled, np.ascontiguousarray(weights), units, kept


@vector_kernel
def _clean(
    scaled: Floats, precisions: Floats, dispersions: Floats, constants: np.ndarray
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    (d, n), rules = scaled.shape, constants[0]
    values, weights, shocks = np.empty((d, n)), np.empty((d, n)), np.empty((d, n))
    floors, inflations, correlations = np.empty(d), np.empty(d), np.zeros(d)
    rows, work = np.empty(n, np.int64), np.empty((3, n))
    for j in range(d):
        precision = precisions[j]
        count = gather(scaled[j], precision, rows, work[0])
        is_logged = False
        if not dispersions[j]:
            count, floors[j], is_logged = _readings(work, count, rows, precision, rules)
        x, shock, weight = work[0, :count], work[1, :count], work[2, :count]
        if dispersions[j]:
            floors[j], inflations[j] = _events(x, shock, weight), rules.event_scale * dispersions[j]
        else:
            for i in range(count):
                weight[i] = precision[rows[i]] if len(precision) else 1.0
            given = sum_of(weight) + 1e-9
            correlations[j] = weigh_shocks(x, floors[j], rules, shock, weight)
            inflations[j] = burstiness(shock, rules.burst_inflation) * (1 + rules.log_inflation * is_logged)
            inflations[j] *= 1 + rules.tail_inflation * max(1 - sum_of(weight) / given, 0.0)
            if floors[j] > _COARSE:  # the shocks' mean square is the real noise's share of the variance
                inflations[j] *= min(max(dot(shock, shock) / count, 0.5), 1.0) ** rules.rounding_credit
            if count < n and rules.gap_discount:
                _discount_gaps(rows, correlations[j], weight)
        scatter(x, rows, np.nan, values[j])
        scatter(weight, rows, 0.0, weights[j])
        scatter(shock, rows, 0.0, shocks[j])
    return values, weights, shocks, floors, inflations, correlations, shares_of(shocks)


@nested
def _readings(
    work: Floats, count: int, rows: Rows, precision: Floats, rules: Record
) -> tuple[int, float, bool]:
    """Rid `work[0]` of repeats, skew and spikes: the number left, their floor, and whether they are logs."""
    count, floor = drop_repeats(work[0, :count], rows, rules.longest_hold), FINEST
    x, median, limits = work[0, :count], work[1, :count], work[2, :count]
    attempt = 0
    for attempt in range(2 if count else 0):
        running_median(x, median)
        floor = rules.rounding * variance_floor(x, median) + FINEST
        spike_limits(x, floor, rules.spike, limits)
        for i in range(count if len(precision) else 0):
            limits[i] /= np.sqrt(min(precision[rows[i]], 1.0))
        if attempt or floor > _COARSE or not stabilise(x, median, limits, rules):
            break
    return drop_spikes(x, median, limits, rows), floor, attempt > 0


@inner
def _events(x: Floats, shocks: Floats, weights: Floats) -> float:
    """Make an indicator 0 or 1 again. Returns the floor under which the screen may take it for Gaussian."""
    for i in range(len(x)):
        x[i], weights[i] = abs(x[i]), 1.0
    rate = (sum_of(x) + 0.5) / (len(x) + 1)
    for i in range(len(x)):
        shocks[i] = min(max((x[i] - rate) / np.sqrt(rate * (1 - rate)), -3.0), 3.0)
    return 0.5 * rate * (1 - rate)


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
