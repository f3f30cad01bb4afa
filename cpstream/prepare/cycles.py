"""Remove cycles of any shape, fitted together with the steps that would otherwise bend them."""

from typing import Any, NamedTuple

import numpy as np

from cpstream.arrays import Floats, Rows
from cpstream.prepare.periods import CALENDAR, FEWEST_REPEATS, find_period, ringing, slips_from
from cpstream.prepare.phases import Phases
from cpstream.prepare.steps import fit_steps

FEWEST_ROWS = 16
# Regular steps up and down that take more rows stay breaks, unless the calendar sets them.
LONGEST_BEAT = 150
_MOST_CYCLES, _MOST_BENDS = 3, 40
_ROUNDS = 3


class Cycle(NamedTuple):
    period: float
    values: Floats
    harmonics: int
    tamed: Floats  # the column with its wild values replaced
    rest: Floats  # what neither the cycle nor steps explain
    slips: bool  # whether it clearly drifts out of phase


def remove_cycles(columns: Floats, period: Any) -> tuple[Floats, Floats | None]:
    """The columns without their cycles, and each value's precision if the noise follows a cycle too."""
    if period is None or columns.shape[1] < FEWEST_ROWS or not len(columns):
        return columns, None
    suspects = np.flatnonzero(ringing(columns)) if period == "auto" else range(len(columns))
    if not len(suspects):
        return columns, None
    columns, precisions = columns.copy(), np.ones(columns.shape)
    for j in suspects:
        x = columns[j]
        if np.isfinite(x).sum() < FEWEST_ROWS:
            continue
        if period != "auto" and len(x) < FEWEST_REPEATS * period:
            x -= _arc(x, period)
            continue
        for _ in range(_MOST_CYCLES if period == "auto" else 1):
            cycle = _found(x) if period == "auto" else _fit(x, period)
            if cycle is None:
                break
            x -= cycle.values
            precisions[j] = _precision(cycle)
    return columns, precisions


def _found(x: Floats) -> Cycle | None:
    if (guess := find_period(x)) is None:
        return None
    period, whole = guess
    if period > LONGEST_BEAT and whole not in CALENDAR and _rang_with_steps(x, period):
        return None
    cycle = None if whole is None else _fit(x, whole)
    if cycle is None or cycle.slips:
        free = _fit(x, period, adjust=True)
        if cycle is None or np.nanvar(free.rest) * (1 + 16 / len(x)) < np.nanvar(cycle.rest):
            cycle = free
    return cycle if cycle.harmonics and _beats_breaks(cycle) else None


def _rang_with_steps(x: Floats, period: float) -> bool:
    """A quick way out for the commonest false peak: a few steps explain it, and leave no wave."""
    tamed, angles = _without_wildest(x), 2 * np.pi / period * np.arange(len(x))
    noise = _long_variance(tamed)
    edges = fit_steps(tamed, 2.5 * np.log(len(x)) * noise)
    if len(edges) > 2.4 * len(x) / period + 3:
        return False
    levels, factors, sizes = _beside_steps(tamed, edges, np.array([np.sin(angles), np.cos(angles)]))
    return bool(factors**2 @ sizes < 12 * noise) and not ringing((tamed - levels)[None])[0]


def _fit(x: Floats, period: float, adjust: bool = False) -> Cycle:
    n, tamed, t = len(x), _without_wildest(x), np.linspace(-0.5, 0.5, len(x))
    phases, rest, values, harmonics, slips = Phases(np.isfinite(x), period), tamed, np.zeros(n), 0, False
    angles = 2 * np.pi / period * np.arange(n)
    curves, drift = np.array([np.sin(angles), np.cos(angles)] if period > 2 else [np.cos(angles)]), 0 * t
    for done in range(_ROUNDS + 2 * adjust):
        # Misfit makes the penalty high at first, so that no part of the cycle is taken for a step.
        noise = _long_variance(rest)
        penalty = (
            period * max(np.nanvar(rest) - _short_variance(rest), 0) / (1 + done) ** 2
            + 2.5 * np.log(n) * noise
        )
        edges = fit_steps(tamed - values - drift, penalty)
        # Steps and the cycle compete for the same rows, so both are adjusted in one regression.
        levels, factors, sizes = _beside_steps(tamed - values, edges, np.vstack([t, curves]))
        drift = factors[0] * t
        if done:
            slips = factors[-1] ** 2 * sizes[-1] > 9 * np.nanvar(rest)
        if done and adjust:
            phases = Phases(
                phases.present, max(1 / (1 / phases.period + np.clip(factors[-1], -0.3, 0.3) / n), 2)
            )
        tamed = levels + drift + phases.tamed(x - levels - drift)
        values, harmonics, rate = phases.smoothed(tamed - levels - drift)
        rest, curves = tamed - levels - drift - values, np.array([values, rate, rate * t])
    return Cycle(phases.period, values, harmonics, tamed, rest, bool(slips))


def _without_wildest(x: Floats) -> Floats:
    """Lone values that dwarf the rest would set the first penalty."""
    padded = np.pad(x, 1, mode="reflect")
    low, high = np.fmin(padded[:-2], padded[2:]), np.fmax(padded[:-2], padded[2:])
    return np.where(x > high + 10, high, np.where(x < low - 10, low, x))


def _short_variance(x: Floats) -> float:
    steps = np.abs(np.diff(x[np.isfinite(x)]))
    return float(np.pi / 4 * np.minimum(steps, 5 * steps.mean()).mean() ** 2) + 1e-6


def _long_variance(x: Floats) -> float:
    """What a row adds to the variance of a sum, which autocorrelation makes more than its own."""
    x = x[np.isfinite(x)]
    run = min(max(len(x) // 40, 1), 16)
    return max(
        _short_variance(x), _short_variance(x[: len(x) // run * run].reshape(-1, run).sum(axis=1)) / run
    )


def _beside_steps(x: Floats, edges: Rows, curves: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress on a level per segment and on the curves: the levels, each curve's factor, and its size."""
    present, lengths = np.isfinite(x), np.diff(edges)
    table = np.where(present, np.vstack([x, curves]), 0)
    means = np.add.reduceat(table, edges[:-1], axis=1) / np.maximum(
        np.add.reduceat(1 * present, edges[:-1]), 1
    )
    table -= np.repeat(means, lengths, axis=1) * present
    products = np.einsum("in,jn->ij", table, table)
    sizes = products.diagonal()[1:] + 1e-9
    factors = np.linalg.solve(products[1:, 1:] + np.diag(1e-9 * (1 + sizes)), products[1:, 0])
    return np.repeat(means[0] - factors @ means[1:], lengths), factors, sizes


def _told_by_steps(x: Floats, penalty: float) -> tuple[float, int]:
    """The squared error about levels on one common slope, and their number."""
    t, slope = np.linspace(-0.5, 0.5, len(x)), 0.0
    for _ in range(2):
        edges = fit_steps(x - slope * t, penalty)
        levels, (slope,), _ = _beside_steps(x, edges, t[None])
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
    levels, factors, _ = _beside_steps(x, np.array([0, len(x)]), curves)
    return np.nansum((x - levels - factors @ curves) ** 2) + penalty * len(hinges)


def _beats_breaks(cycle: Cycle) -> bool:
    """Breaks that come fairly regularly make a peak too. Which tells the rows in fewer words?"""
    # What the cycle fits badly must not pass for autocorrelation.
    n, noise = len(cycle.rest), min(_long_variance(cycle.rest), 1.5 * _short_variance(cycle.rest))
    penalty, repeats = 2.5 * np.log(n) * noise, n / cycle.period
    error, count = _told_by_steps(cycle.tamed, penalty)
    error_left, count_left = _told_by_steps(cycle.tamed - cycle.values, penalty)
    is_calendar = cycle.period in CALENDAR and repeats >= 2.5
    if not is_calendar and repeats < 2.8:  # any three bends or steps would pass for two turns
        return False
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


def _is_square(cycle: Cycle) -> bool:
    """Whether one step up and one step down each turn fit as well as the cycle does."""
    present = np.isfinite(cycle.rest)
    values, rest = cycle.values[present], cycle.rest[present]
    is_high = values > (values.min() + values.max()) / 2
    if not is_high.any() or np.count_nonzero(np.diff(is_high)) > 3 * len(present) / cycle.period + 1:
        return False
    x = values + rest
    errors = x - np.where(is_high, x[is_high].mean(), x[~is_high].mean())
    leeway = 4 * cycle.harmonics * _long_variance(rest) + 0.05 * len(x) * values.var()
    return bool(errors @ errors < rest @ rest + leeway)


def _misses_the_calendar(cycle: Cycle, penalty: float) -> bool:
    """A spectrum cannot tell 2,000 rows from a week's 2,016, but the edges can."""
    if cycle.period <= LONGEST_BEAT or cycle.harmonics <= 3:
        return False
    steps = fit_steps(cycle.tamed, 3 * penalty)[1:-1]
    return len(steps) <= 2.4 * len(cycle.tamed) / cycle.period and slips_from(steps, cycle.period)


def _precision(cycle: Cycle) -> Floats:
    """Counts are noisier when they are high, and so are many sensors by day."""
    sizes = np.abs(cycle.rest)
    mean = np.nanmean(sizes) + 1e-9
    swing, harmonics, _ = Phases(np.isfinite(sizes), cycle.period).smoothed(sizes - mean, least=9)
    spread = np.maximum(1 + swing / mean, 0.2) if harmonics else np.ones(len(sizes))
    return np.mean(spread**2) / spread**2


def _arc(x: Floats, period: float) -> Floats:
    """Too little of a cycle to see it repeat: a smooth curve, with more bends the more of a turn it is."""
    tamed, degree = _without_wildest(x), 3 + int(6 * len(x) / period)
    curves = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(x)), degree).T[1:].astype(float)
    curve, noise = np.zeros(len(x)), _long_variance(tamed)
    for _ in range(_ROUNDS + 2):  # the steps that only followed the curve fall away
        edges = fit_steps(tamed - curve, 2.5 * np.log(len(x)) * noise)
        curve = _beside_steps(tamed, edges, curves)[1] @ curves
    return curve
