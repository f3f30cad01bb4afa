"""The Student predictive log loss of a column, under each of eight nested regressions.

Family 2k has k of the regressors (lag, second lag, slow average); family 2k + 1 adds a trend. Each has
a level and a variance of its own. With flat priors, the loss of a fold given its training rows is the
difference of two log marginal likelihoods, and one elimination gives those for all families. An indicator
has the Bernoulli predictive log loss instead, whatever the family.
"""

import math

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import Scratch, inlined, inner, scratch
from cpstream.core.runtime.lanes import LANES, combine, take_logs
from cpstream.engine.models.families.moments import (
    COUNT,
    HEAD,
    LAG,
    ONE,
    SIZE,
    SLOW,
    TIMES,
    VALUES,
    WEIGHTS,
    Sums,
    T,
    X,
    add_head,
    add_span,
    at,
)

FAMILIES = ("level", "trend", "ar1", "trend+ar1", "ar2", "trend+ar2", "ar2+slow", "trend+ar2+slow")
N_FAMILIES = len(FAMILIES)
_FITS = 3 * N_FAMILIES
UNSEEN, TRAINED, SCORED = 0, 1, 2  # the part that a head value plays for a fold
_LOG_2PI = float(np.log(2 * np.pi))
_ROWS_PER_COEFFICIENT = 3  # with fewer, a fit is perfect by chance too often; the simpler family stands in


@inner
def cross_fit(sums: Sums, j: int, start: int, stop: int, folds: int, buffer: int, out: Scratch) -> None:
    """Add each family's loss on places [start, stop), in buffered blockwise folds."""
    whole, size = scratch(SIZE), stop - start
    add_span(sums, j, start, start, stop, whole)
    for fold in range(folds):
        low, high = start + fold * size // folds, start + (fold + 1) * size // folds
        if low == high:
            continue
        before, after = max(low - buffer, start), min(high + buffer, stop)
        test, train = scratch(SIZE), scratch(SIZE)
        add_span(sums, j, start, low, high, test)
        add_span(sums, j, start, before, low, train)
        add_span(sums, j, start, high, after, train)
        combine(train, 1, test, train)
        combine(whole, -1, train, train)
        first, second = _part(start, before, low, high, after), _part(start + 1, before, low, high, after)
        score(sums, j, start, train, test, first, second if size > 1 else UNSEEN, out)


@inner
def _part(place: int, before: int, low: int, high: int, after: int) -> int:
    return SCORED if low <= place < high else UNSEEN if before <= place < after else TRAINED


@inner
def self_fit(sums: Sums, j: int, start: int, stop: int, out: Scratch) -> None:
    """Add each family's loss on places [start, stop), under a fit on those same places."""
    if start < stop:
        whole, both = scratch(SIZE), TRAINED | SCORED
        add_span(sums, j, start, start, stop, whole)
        score(sums, j, start, whole, whole, both, both if stop - start > 1 else UNSEEN, out)


@inner
def score(
    sums: Sums, j: int, origin: int, train: Scratch, test: Scratch, first: int, second: int, out: Scratch
) -> None:
    """Add the loss of `test` given `train`; `first` and `second` are the parts of the head's values."""
    _score(
        sums.series[j],
        sums.floor[j],
        sums.spread[j],
        sums.is_binary[j],
        origin,
        train,
        test,
        first,
        second,
        out,
    )


@inner
def _score(
    series: Floats,
    floor: float,
    spread: float,
    is_binary: bool,
    origin: int,
    train: Scratch,
    test: Scratch,
    first: int,
    second: int,
    out: Scratch,
) -> None:
    # Families without lags can use the head, so they get moments of their own.
    plain_train, plain_both = scratch(SIZE), scratch(SIZE)
    lagged_train, lagged_both = scratch(SIZE), scratch(SIZE)
    combine(train, 1, plain_train, plain_train)
    combine(train, 1, lagged_train, lagged_train)
    combine(train, 1, test, plain_both)
    combine(train, 1, test, lagged_both)
    for offset in range(HEAD):
        part = second if offset else first
        if part & TRAINED:
            add_head(series, origin + offset, plain_train)
            add_head(series, origin + offset, plain_both)
        if part & SCORED:
            add_head(series, origin + offset, plain_both)
    if is_binary or plain_train[COUNT] < 2:
        loss = 0.5 * (plain_both[COUNT] - plain_train[COUNT]) * (_LOG_2PI + np.log(spread))
        loss += 0.5 * (plain_both[at(X, X)] - plain_train[at(X, X)]) / spread
        loss = _log_beta(plain_train) - _log_beta(plain_both) if is_binary else loss
        for family in range(N_FAMILIES):
            out[family] += loss
        return
    fits, refits, losses = scratch(_FITS), scratch(_FITS), scratch(N_FAMILIES)
    _fit(plain_train, lagged_train, floor, fits)
    _fit(plain_both, lagged_both, floor, refits)
    _predictive(fits, refits, losses)
    for family in range(1, N_FAMILIES):
        if not fits[N_FAMILIES + family] > (_ROWS_PER_COEFFICIENT - 1) * n_coefficients(family):
            losses[family] = np.nan
    for trend in range(2):
        if (first | second) & SCORED and not np.isnan(losses[2 + trend]):
            head = 0.0
            if first & SCORED:
                head += _head_loss(series, origin, plain_train, fits, trend)
            if second & SCORED:
                head += _head_loss(series, origin + 1, lagged_train, fits, 2 + trend)
            for family in range(2 + trend, N_FAMILIES, 2):
                losses[family] += head
    for family in range(N_FAMILIES):
        if np.isnan(losses[family]):
            losses[family] = losses[max(family - 2, 0)]
        out[family] += losses[family]


@inner
def _log_beta(moments: Scratch) -> float:
    """The log marginal likelihood of zeros and ones, under Jeffreys' prior."""
    count, ones = moments[at(ONE, ONE)], moments[at(ONE, X)]
    return math.lgamma(ones + 0.5) + math.lgamma(count - ones + 0.5) - math.lgamma(count + 1)


@inner
def n_coefficients(family: int) -> int:
    return 1 + family // 2 + family % 2


@inner
def _fit(plain: Scratch, lagged: Scratch, floor: float, fits: Scratch) -> None:
    """Each family's variance, degrees of freedom and determinant, as three runs in `fits`."""
    determinant = plain[at(ONE, ONE)]
    eliminate(plain, ONE)
    _record(plain, 0, determinant, floor, fits)
    determinant = lagged[at(ONE, ONE)]
    eliminate(lagged, ONE)
    for lag in range(LAG, SLOW + 1):
        lagged[at(lag, lag)] += ridge(lagged[COUNT], floor)
        determinant *= lagged[at(lag, lag)]
        eliminate(lagged, lag)
        _record(lagged, 2 * lag, determinant, floor, fits)


@inner
def ridge(count: float, floor: float) -> float:
    """Keeps a lag's coefficient defined where the lag is constant, or a straight line."""
    return floor * (1 + 0.01 * count)


@inlined
def eliminate(moments: Scratch, variable: int) -> None:
    """Regress the later variables on this one. Its own row stays, and holds the coefficients."""
    inverse = 1 / moments[at(variable, variable)]
    for p in range(1, X + 1):
        if p > variable:
            factor = moments[at(variable, p)] * inverse
            for q in range(1, X + 1):
                if q >= p:
                    moments[at(p, q)] -= factor * moments[at(variable, q)]


@inner
def _record(moments: Scratch, family: int, determinant: float, floor: float, fits: Scratch) -> None:
    span = trend_span(moments)
    squares, freedom = moments[at(X, X)], moments[COUNT] - n_coefficients(family)
    hidden = moments[COUNT] * floor
    fits[family] = (max(squares, 0.0) + hidden) / freedom
    fits[family + 1] = (max(squares - moments[at(T, X)] ** 2 / span, 0.0) + hidden) / (freedom - 1)
    fits[N_FAMILIES + family], fits[N_FAMILIES + family + 1] = freedom, freedom - 1
    fits[2 * N_FAMILIES + family], fits[2 * N_FAMILIES + family + 1] = determinant, determinant * span


@inner
def trend_span(moments: Scratch) -> float:
    return max(moments[at(T, T)], 0.0) + 1e-6


@inner
def _predictive(fits: Scratch, refits: Scratch, losses: Scratch) -> None:
    logs = scratch(LANES)
    for family in range(N_FAMILIES):
        freedom, determinant = N_FAMILIES + family, 2 * N_FAMILIES + family
        logs[family], logs[freedom] = fits[family], refits[family]
        logs[determinant] = refits[freedom] * refits[determinant] / (fits[freedom] * fits[determinant])
    take_logs(logs)
    for family in range(N_FAMILIES):
        before, after = fits[N_FAMILIES + family], refits[N_FAMILIES + family]
        twice = after * logs[N_FAMILIES + family] - before * logs[family] + logs[2 * N_FAMILIES + family]
        # Stirling's series stands for the ratio of gamma functions.
        losses[family] = 0.5 * (twice + (after - before) * (1 + _LOG_2PI)) + (1 / before - 1 / after) / 6


@inner
def _head_loss(series: Floats, place: int, fitted: Scratch, fits: Scratch, family: int) -> float:
    """The loss of a head value under a family that needs no more lags than the value has."""
    lag = series[VALUES, place - 1] - fitted[at(ONE, LAG)] / fitted[0] if family >= 2 else 0.0
    t = series[TIMES, place] - fitted[at(ONE, T)] / fitted[0]
    error = series[VALUES, place] - fitted[at(ONE, X)] / fitted[0]
    tt, tx = fitted[at(T, T)], fitted[at(T, X)]
    if family >= 2:
        t -= lag * fitted[at(LAG, T)] / fitted[at(LAG, LAG)]
        error -= lag * fitted[at(LAG, X)] / fitted[at(LAG, LAG)]
        for later in range(LAG + 1, SLOW + 1):  # undo the eliminations that this family lacks
            tt += fitted[at(later, T)] ** 2 / fitted[at(later, later)]
            tx += fitted[at(later, T)] * fitted[at(later, X)] / fitted[at(later, later)]
    if family % 2:
        error -= t * tx / (max(tt, 0.0) + 1e-6)
    variance, freedom = fits[family], fits[N_FAMILIES + family]
    surprise = series[WEIGHTS, place] * error**2 / (freedom * variance)
    return 0.5 * (_LOG_2PI + np.log(variance) + (freedom + 1) * np.log1p(surprise))
