"""Remove cycles of any shape."""

from typing import Any

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.prepare.cycle_fit import ROUNDS, Cycle, beside_steps, fit_cycle, long_variance, without_wildest
from cpstream.prepare.cycle_or_breaks import LONGEST_BEAT, beats_breaks, rang_with_steps
from cpstream.prepare.periods import CALENDAR, FEWEST_REPEATS, find_period, ringing
from cpstream.prepare.phases import Phases
from cpstream.prepare.steps import fit_steps

FEWEST_ROWS = 16
_MOST_CYCLES = 3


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
            cycle = _found(x) if period == "auto" else fit_cycle(x, period)
            if cycle is None:
                break
            x -= cycle.values
            precisions[j] = _precision(cycle)
    return columns, precisions


def _found(x: Floats) -> Cycle | None:
    if (guess := find_period(x)) is None:
        return None
    period, whole = guess
    if period > LONGEST_BEAT and whole not in CALENDAR and rang_with_steps(x, period):
        return None
    cycle = None if whole is None else fit_cycle(x, whole)
    if cycle is None or cycle.slips:
        free = fit_cycle(x, period, adjust=True)
        if cycle is None or np.nanvar(free.rest) * (1 + 16 / len(x)) < np.nanvar(cycle.rest):
            cycle = free
    return cycle if cycle.harmonics and beats_breaks(cycle) else None


def _precision(cycle: Cycle) -> Floats:
    """Counts are noisier when they are high, and so are many sensors by day."""
    sizes = np.abs(cycle.rest)
    mean = np.nanmean(sizes) + 1e-9
    swing, harmonics, _ = Phases(np.isfinite(sizes), cycle.period).smoothed(sizes - mean, least=9)
    spread = np.maximum(1 + swing / mean, 0.2) if harmonics else np.ones(len(sizes))
    return np.mean(spread**2) / spread**2


def _arc(x: Floats, period: float) -> Floats:
    """Too little of a cycle to see it repeat: a smooth curve, with more bends the more of a turn it is."""
    tamed, degree = without_wildest(x), 3 + int(6 * len(x) / period)
    curves = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(x)), degree).T[1:].astype(float)
    curve, noise = np.zeros(len(x)), long_variance(tamed)
    for _ in range(ROUNDS + 2):  # the steps that only followed the curve fall away
        edges = fit_steps(tamed - curve, 2.5 * np.log(len(x)) * noise)
        curve = beside_steps(tamed, edges, curves)[1] @ curves
    return curve
