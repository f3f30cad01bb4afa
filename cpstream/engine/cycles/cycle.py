"""Fit one cycle of a column: its profile on each side of its changes, and whether it is a cycle at all."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.engine.cycles.changes import Split, find_splits, weekends
from cpstream.engine.cycles.folding import Folded
from cpstream.engine.cycles.levels import (
    error_about,
    long_variance,
    loss_of_lines,
    run_variance,
    step_price,
    tamed,
)
from cpstream.engine.cycles.periods import LONGEST_BEAT
from cpstream.engine.cycles.profile import beside_steps, fit_profile, harmonics, repeated
from cpstream.engine.cycles.steps import fit_steps

_ON_TIME = 3  # breaks that keep to the calendar by their dates are charged so many times over
_WORTH = 20.0  # variances, that a cycle must save
_FEW_TURNS, _FEW_SLOTS, _PLAIN = 8, 600, 5  # a cycle that saves this many times that at both ends is plain


class Cycle(NamedTuple):
    folded: Folded
    expected: Floats  # on the grid, in its units
    splits: list[Split]

    @property
    def values(self) -> Floats:
        return self.folded.turns.read(self.expected) * self.folded.unit


def fit_cycle(folded: Folded, chance: float) -> Cycle:
    """Each side of a change has a profile of its own."""
    raw, grid, found, slots = folded.raw / folded.unit, folded.grid, folded.harmonics, folded.turns.slots
    if chance and (week := weekends(found)) is not None:  # they would hide a change, and bend its sides
        week = repeated(week, len(grid))
        splits = find_splits(raw - week, grid - week, harmonics(grid - week, slots), chance)
        grid = grid - week if splits else grid
    else:
        splits = find_splits(raw, grid, found, chance)
    sides = []
    for start, stop in pairwise([0, *(split.slot for split in splits), len(grid)]):
        side = grid[start:stop]
        sides.append(fit_profile(beside_steps(side, harmonics(side, slots) if splits else found), len(side)))
    return Cycle(folded, np.concatenate(sides), splits)


def beats_breaks(cycle: Cycle, is_calendar: bool, has_dates: bool) -> bool:
    """Whether breaks under the cross-fitted profile have less loss than breaks alone, each at its price."""
    turns, grid, count = cycle.folded.turns, cycle.folded.grid, cycle.folded.n_turns
    is_free = is_calendar or (turns.period <= LONGEST_BEAT and count >= 8)
    weight = (_ON_TIME if is_calendar and has_dates else 1) if is_free else None
    size = max(_FEW_TURNS * turns.slots, _FEW_SLOTS)
    if len(grid) > 4 * size and all(
        _saved(grid[end], cycle.expected[end], weight, count) > _PLAIN * _WORTH
        for end in (slice(size), slice(-size, None))
    ):
        return True
    return _saved(grid, cycle.expected, weight, count) > _WORTH


def _saved(grid: Floats, expected: Floats, weight: int | None, count: float) -> float:
    """In variances. Each break that the cycle spares counts `weight` times its price."""
    rest = grid - expected
    noise = long = long_variance(rest)
    rate = 2.5 * np.log(len(rest))
    if long > (least := 2 * run_variance(rest, 1)) and len(fit_steps(rest, rate * least)) > len(rest) / 200:
        noise = least  # frequent steps, which the cycle fits badly, must not pass for autocorrelation
    price = rate * noise
    edges, left = fit_steps(grid, price), fit_steps(rest, price)
    # With no weight they are to stay breaks, so the cycle must fit better, though all turns place its edges.
    charge = price * (weight or 1) if weight or len(left) > len(edges) else -3 * noise
    saved = (
        error_about(grid, edges, False) - error_about(rest, left, False) + charge * (len(edges) - len(left))
    )
    if saved > _WORTH * long and count < 8:  # a few bends may pass for a few turns
        price = 1.5 * rate * long
        saved = loss_of_lines(grid, price) - loss_of_lines(rest, price) - price
    return float(saved / long)


def arc(x: Floats, ticks: Floats, period: float) -> Floats:
    """Too little of a cycle to see it repeat: a smooth curve, with more bends the more of a turn it is."""
    grid, unit = tamed(x, len(x) // 2)
    there, span = np.isfinite(grid), np.ptp(ticks) or 1.0
    curves = np.polynomial.legendre.legvander(2 * (ticks - ticks[0]) / span - 1, 3 + int(6 * span / period))
    curve, penalty = np.zeros(len(x)), step_price(grid)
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
