"""Fit one cycle of a column: its period, its scaling, its changes, and whether it is a cycle at all."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.cycles.changes import Split, find_splits
from cpstream.cycles.levels import (
    error_about_levels,
    long_variance,
    loss_of_lines,
    run_variance,
    tamed,
)
from cpstream.cycles.profile import Harmonics, fit_profile, harmonics, mean_profile, without_steps
from cpstream.cycles.steps import fit_steps
from cpstream.cycles.turns import Turns

_LONGEST_BEAT = 150  # ticks. Regular steps up and down that take longer stay breaks, unless on the calendar.
_WORTH = 20.0  # variances, that a cycle must save
_STRETCHES = 16  # whose phases show a slip


class Folded(NamedTuple):
    """A column on the grid of a period."""

    turns: Turns
    raw: Floats
    grid: Floats  # tamed
    unit: float  # the size of the grid's 1
    harmonics: Harmonics


class Cycle(NamedTuple):
    folded: Folded
    expected: Floats  # on the grid, in its units
    splits: list[Split]

    @property
    def values(self) -> Floats:
        return self.folded.turns.read(self.expected) * self.folded.unit


def fold(x: Floats, turns: Turns) -> Folded:
    raw, slots = turns.lay(x), turns.slots
    for done in range(1 if turns.is_exact else 3):
        grid, unit = tamed(raw, slots)
        found = harmonics(grid, slots)
        if not turns.is_exact and done < 2:  # interpolation flattens a profile, so it is spared that
            profile = np.resize(mean_profile(found), turns.length) * unit
            raw = profile + turns.lay(x - turns.read(profile))
    return Folded(turns, raw, grid, unit, found)


def tuned(x: Floats, ticks: Floats, folded: Folded, leeway: float | None) -> Folded:
    """At the period that keeps the turns in phase. A round one must clearly slip, by `leeway` turns."""
    for _ in range(4):
        (slip, error), period = _slip(folded), folded.turns.period
        if abs(slip) <= (0.2 * error + 1e-5 if leeway is None else max(6 * error, leeway)):
            break
        count = np.ptp(ticks) / period
        better = max(period / (1 + np.clip(slip, -0.3, 0.3) / count), 2.0)
        if abs(round(better) / better - 1) * count < min(error, abs(slip) / 4):
            better = float(round(better))
        folded, leeway = fold(x, Turns(ticks, better)), None
    return folded


def _slip(folded: Folded) -> tuple[float, float]:
    """The turns gained from first row to last, and the error of that. One jump of phase is no slip."""
    found = folded.harmonics
    whole = found.deviations[found.present > 0.6 * found.present.max()]
    orders = np.arange(len(found.mean))
    # A harmonic that stands out by chance would hold the period where it is.
    rates = 2j * np.pi * orders * found.mean * (found.heights > 3 + 3 * np.log(orders + 1))
    weighted = rates.conj() / found.variances
    if len(whole) < 3 or not (size := (rates @ weighted).real):
        return 0.0, 0.0
    run = -(-len(whole) // _STRETCHES)
    phases = (whole[: len(whole) // run * run] @ weighted).real.reshape(-1, run).mean(axis=1) / size
    lag = max(len(phases) // 4, 1)
    slips = np.sort(phases[lag:] - phases[:-lag]) * len(found.present) / (lag * run)
    slip = 0.5 * (slips[len(slips) // 2] + slips[(len(slips) - 1) // 2])
    return float(slip), float(np.abs(slips - slip).mean() * 1.5 / np.sqrt(len(slips) - 1))


def origin(folded: Folded) -> float | None:
    """Where the cycle would vanish, if its size follows the level: Tukey's test of a two-way table.

    It is taken from the data, not assumed to be 0, so that an offset changes nothing.
    """
    found, slots = folded.harmonics, folded.turns.slots
    count, shape = len(folded.grid) // slots, found.mean * found.kept
    whole = found.present[:count] > 0.8 * found.present.max()
    if whole.sum() < 4 or not shape.any():
        return None
    gains = 1 + (found.deviations[:count][whole] @ shape.conj()).real / (shape @ shape.conj()).real
    table = folded.raw[: count * slots].reshape(count, slots)[whole]
    there = np.isfinite(folded.grid[: count * slots]).reshape(count, slots)[whole]
    levels = np.where(there, table - mean_profile(found) * folded.unit, 0).sum(axis=1) / there.sum(axis=1)
    weights = np.ones(len(gains))
    for _ in range(3):  # a turn that holds a step lies off the line
        level, gain = weights @ levels / weights.sum(), weights @ gains / weights.sum()
        slope = weights @ ((levels - level) * gains) / (weights @ (levels - level) ** 2 + 1e-300)
        misses = (gains - gain - slope * (levels - level)) ** 2
        error = weights @ misses + 1e-12
        told = weights @ (gains - gain) ** 2 - error
        if told < 0.3 * error:
            return None
        weights = 1 / (1 + misses * weights.sum() / (3 * error))
    if told < max(2, 60 / (len(gains) - 2)) * error:
        return None
    zero = float(level - gain / slope)
    above = (table[there] - zero) / (level - zero)
    return zero if np.mean(above < 0.04) < 0.002 else None


def fit_cycle(folded: Folded, chance: float) -> Cycle:
    """Each side of a change has a profile of its own."""
    grid, slots = folded.grid, folded.turns.slots
    splits = find_splits(folded.raw / folded.unit, grid, slots, folded.harmonics, chance)
    sides = []
    for start, stop in pairwise([0, *(split.slot for split in splits), len(grid)]):
        side = without_steps(grid[start:stop], slots)
        is_whole = not splits and side.base is grid
        sides.append(fit_profile(folded.harmonics if is_whole else harmonics(side, slots), len(side)))
    return Cycle(folded, np.concatenate(sides), splits)


def beats_breaks(cycle: Cycle, is_calendar: bool) -> bool:
    """Whether breaks under the cross-fitted profile have less loss than breaks alone, each at its price."""
    turns, grid = cycle.folded.turns, cycle.folded.grid
    rest = grid - cycle.expected
    # What the cycle fits badly must not pass for autocorrelation.
    short, long = run_variance(rest, 1), long_variance(rest)
    noise = min(long, 2 * short)
    price = 2.5 * np.log(len(rest)) * noise
    edges, left = fit_steps(grid, price), fit_steps(rest, price)
    spared = len(edges) - len(left)
    if not (is_calendar or (turns.period <= _LONGEST_BEAT and turns.count >= 8)):
        spared -= min(max(spared, 0), int(2.4 * turns.count))  # a step up and down each turn is free
    saved = error_about_levels(grid, edges) - error_about_levels(rest, left) + price * spared
    if saved > _WORTH * long and turns.count < 8:  # a few bends may pass for a few turns
        price *= 1.5 * long / noise
        saved = loss_of_lines(grid, price) - loss_of_lines(rest, price) - price
    return bool(saved > _WORTH * long)


def arc(x: Floats, ticks: Floats, period: float) -> Floats:
    """Too little of a cycle to see it repeat: a smooth curve, with more bends the more of a turn it is."""
    grid, unit = tamed(x, len(x) // 2)
    there, span = np.isfinite(grid), np.ptp(ticks) or 1.0
    curves = np.polynomial.legendre.legvander(2 * (ticks - ticks[0]) / span - 1, 3 + int(6 * span / period))
    curve, penalty = np.zeros(len(x)), 2.5 * np.log(len(x)) * long_variance(grid)
    table = np.column_stack([curves[:, 1:], np.nan_to_num(grid)]) * there[:, None]
    for _ in range(5):  # the steps that only followed the curve fall away
        edges = fit_steps(grid - curve, penalty)
        means = (
            np.add.reduceat(table, edges[:-1])
            / np.maximum(np.add.reduceat(1 * there, edges[:-1]), 1)[:, None]
        )
        about = (table - np.repeat(means, np.diff(edges), axis=0))[there]
        curve = curves[:, 1:] @ np.linalg.lstsq(about[:, :-1], about[:, -1], rcond=1e-6)[0]
    return curve * unit
