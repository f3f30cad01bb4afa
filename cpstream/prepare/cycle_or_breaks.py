"""Breaks that come fairly regularly make a peak in the spectrum too. Decide which of the two a peak is."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.prepare.cycle_fit import Cycle, beside_steps, long_variance, short_variance, without_wildest
from cpstream.prepare.periods import CALENDAR, ringing, slips_from
from cpstream.prepare.steps import fit_steps

# Regular steps up and down that take more rows stay breaks, unless the calendar sets them.
LONGEST_BEAT = 150
_MOST_BENDS = 40


def rang_with_steps(x: Floats, period: float) -> bool:
    """A quick way out for the commonest false peak: a few steps explain it, and leave no wave."""
    tamed, angles = without_wildest(x), 2 * np.pi / period * np.arange(len(x))
    noise = long_variance(tamed)
    edges = fit_steps(tamed, 2.5 * np.log(len(x)) * noise)
    if len(edges) > 2.4 * len(x) / period + 3:
        return False
    levels, factors, sizes = beside_steps(tamed, edges, np.array([np.sin(angles), np.cos(angles)]))
    return bool(factors**2 @ sizes < 12 * noise) and not ringing((tamed - levels)[None])[0]


def beats_breaks(cycle: Cycle) -> bool:
    """Whether the cycle tells the rows in fewer words than steps or bends do."""
    # What the cycle fits badly must not pass for autocorrelation.
    n, noise = len(cycle.rest), min(long_variance(cycle.rest), 1.5 * short_variance(cycle.rest))
    penalty, repeats = 2.5 * np.log(n) * noise, n / cycle.period
    is_calendar = cycle.period in CALENDAR and repeats >= 2.5
    if not is_calendar and repeats < 2.8:  # any three bends or steps would pass for two turns
        return False
    error, count = _told_by_steps(cycle.tamed, penalty)
    error_left, count_left = _told_by_steps(cycle.tamed - cycle.values, penalty)
    if (
        cycle.period > LONGEST_BEAT
        and _told_by_bends(cycle, noise, penalty) < error_left + penalty * count_left
    ):
        return False
    is_beat = is_calendar or cycle.harmonics <= 2 or (cycle.period <= LONGEST_BEAT and repeats >= 8)
    if (not is_beat and _is_square(cycle)) or (is_calendar and _misses_the_calendar(cycle, penalty)):
        return False
    if 0 < count - count_left <= 2.4 * repeats:  # both stories are a step up and a step down each turn
        penalty = 0.5 * penalty if is_beat else -3 * noise
    wordiness = (10 + (0.5 if is_calendar else 5) * cycle.harmonics) * noise
    return bool(error - error_left + penalty * (count - count_left) > wordiness)


def _told_by_steps(x: Floats, penalty: float) -> tuple[float, int]:
    """The squared error about levels on one common slope, and their number."""
    t, slope = np.linspace(-0.5, 0.5, len(x)), 0.0
    for _ in range(2):
        edges = fit_steps(x - slope * t, penalty)
        levels, (slope,), _ = beside_steps(x, edges, t[None])
    return np.nansum((x - levels - slope * t) ** 2), len(edges) - 1


def _told_by_bends(cycle: Cycle, noise: float, penalty: float) -> float:
    """The squared error about a broken line, plus its penalties. A bend is a step in the slope."""
    x, run = cycle.tamed, int(cycle.period) // 24
    rows = np.flatnonzero(np.isfinite(x))
    means = np.interp(np.arange(len(x) // run * run), rows, x[rows]).reshape(-1, run).mean(axis=1)
    edges = fit_steps(np.diff(means), 10 * noise / run)
    if len(edges) > _MOST_BENDS:
        return np.inf
    hinges = np.maximum(np.arange(len(x)) - np.r_[0, edges[1:-1] + 0.5][:, None] * run, 0) / len(x)
    curves = np.vstack([hinges, hinges[1:] > 0])  # a small step beside a bend shifts it
    levels, factors, _ = beside_steps(x, np.array([0, len(x)]), curves)
    return np.nansum((x - levels - factors @ curves) ** 2) + penalty * len(hinges)


def _is_square(cycle: Cycle) -> bool:
    """Whether one step up and one step down each turn fit as well as the cycle does."""
    present = np.isfinite(cycle.rest)
    values, rest = cycle.values[present], cycle.rest[present]
    is_high = values > (values.min() + values.max()) / 2
    if not is_high.any() or np.count_nonzero(np.diff(is_high)) > 3 * len(present) / cycle.period + 1:
        return False
    x = values + rest
    errors = x - np.where(is_high, x[is_high].mean(), x[~is_high].mean())
    leeway = 4 * cycle.harmonics * long_variance(rest) + 0.05 * len(x) * values.var()
    return bool(errors @ errors < rest @ rest + leeway)


def _misses_the_calendar(cycle: Cycle, penalty: float) -> bool:
    """A spectrum cannot tell 2,000 rows from a week's 2,016, but the edges can."""
    if cycle.period <= LONGEST_BEAT or cycle.harmonics <= 3:
        return False
    steps = fit_steps(cycle.tamed, 3 * penalty)[1:-1]
    return len(steps) <= 2.4 * len(cycle.tamed) / cycle.period and slips_from(steps, cycle.period)
