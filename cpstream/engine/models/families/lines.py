"""A segment's column in a few numbers: a line, the variance about it, and one lag."""

from typing import NamedTuple

from cpstream.core.runtime.jit import inner, scratch
from cpstream.core.runtime.lanes import combine
from cpstream.engine.models.families.moments import (
    COUNT,
    HEAD,
    LAG,
    ONE,
    SIZE,
    Sums,
    T,
    X,
    add_head,
    add_places,
    at,
)
from cpstream.engine.models.families.regressions import eliminate, ridge, trend_span


class Line(NamedTuple):
    size: float  # the number of values
    middle: float  # the mean of t
    span: float  # the sum of squares of t about its mean
    level: float  # at the middle
    slope: float
    variance: float  # about the line
    lag: float  # the share of a deviation from the line that carries over to the next value
    drift: float  # the mean step, less the slope: it is what moves a random walk
    shock_variance: float


@inner
def fit_line(sums: Sums, j: int, start: int, stop: int, trend: bool, lagged: bool) -> Line:
    """Fit rows [start, stop) of a column, which must hold at least one value."""
    low, high, floor = sums.place[j, start], sums.place[j, stop], sums.floor[j]
    body, whole = scratch(SIZE), scratch(SIZE)
    add_places(sums.series[j], sums.prefix[j], low + HEAD, high, body)
    combine(whole, 1, body, whole)
    for place in range(low, min(low + HEAD, high)):
        add_head(sums.series[j], place, whole)
    middle, level = whole[at(ONE, T)] / whole[0], whole[at(ONE, X)] / whole[0]
    eliminate(whole, ONE)
    count, span = whole[COUNT], trend_span(whole)
    slope = whole[at(T, X)] / span if trend else 0.0
    variance = max(whole[at(X, X)] - slope * whole[at(T, X)], 0.0) / max(count - 1 - trend, 1.0) + floor
    lag, drift, shock_variance = 0.0, 0.0, variance
    if lagged and body[COUNT] > 5:
        drift = (body[at(ONE, X)] - body[at(ONE, LAG)]) / body[0] - slope
        eliminate(body, ONE)
        tt = slope * slope * body[at(T, T)]
        xx = body[at(X, X)] - 2 * slope * body[at(T, X)] + tt
        xl = body[at(LAG, X)] - slope * (body[at(T, X)] + body[at(LAG, T)]) + tt
        ll = body[at(LAG, LAG)] - 2 * slope * body[at(LAG, T)] + tt
        lag = min(max(xl / (max(ll, 0.0) + ridge(count, floor)), -1.0), 1.0)
        shock_variance = max(xx - 2 * lag * xl + lag * lag * ll, 0.0) / (body[COUNT] - 2) + floor
    return Line(count, middle, span, level, slope, variance, lag, lag * drift, shock_variance)


@inner
def height(line: Line, t: float) -> float:
    return line.level + line.slope * (t - line.middle)


@inner
def long_run_variance(line: Line) -> float:
    """What each value adds to the variance of a sum."""
    lag = min(max(line.lag, 0.0), 0.99)
    return line.variance * min((1 + lag) / (1 - lag), line.size)


@inner
def level_variance(line: Line, t: float) -> float:
    """The variance of the line's height at `t`."""
    return long_run_variance(line) * (
        1 / line.size + ((t - line.middle) ** 2 / line.span if line.slope else 0.0)
    )
