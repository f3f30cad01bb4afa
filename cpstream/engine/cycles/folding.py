"""Fold a column by a period, and tune the period until the turns keep in phase."""

from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.cycles.levels import tamed
from cpstream.engine.cycles.profile import Harmonics, beside_steps, harmonics, mean_profile, repeated
from cpstream.engine.cycles.turns import Turns

_STRETCHES = 16  # whose phases show a slip


class Folded(NamedTuple):
    """A column on the grid of a period."""

    turns: Turns
    raw: Floats
    grid: Floats  # tamed
    unit: float  # the size of the grid's 1
    harmonics: Harmonics

    @property
    def n_turns(self) -> float:
        """The turns' worth of values."""
        return float(self.harmonics.present.sum() / (self.harmonics.present.max() or 1.0))


def fold(x: Floats, turns: Turns) -> Folded:
    raw, slots = turns.lay(x), turns.slots
    for done in range(1 if turns.is_exact else 3):
        grid, unit = tamed(raw, slots)
        found = harmonics(grid, slots)
        if not turns.is_exact and done < 2:  # interpolation flattens a profile, so it is spared that
            profile = repeated(mean_profile(found), turns.length) * unit
            raw = profile + turns.lay(x - turns.read(profile))
    return Folded(turns, raw, grid, unit, found)


def tuned(x: Floats, ticks: Floats, folded: Folded, leeway: float | None) -> Folded:
    """At the period that keeps the turns in phase. A round one must clearly slip, by `leeway` turns."""
    for _ in range(4):
        found, period = folded.harmonics, folded.turns.period
        if leeway is None and len(found.weights) < 8:
            found = beside_steps(folded.grid, found, 16.0)  # faint steps would take up the slip
        slip, error = _slip(found)
        if abs(slip) <= (0.2 * error + 1e-5 if leeway is None else max(6 * error, leeway)):
            break
        count = np.ptp(ticks) / period
        better = max(float(period / (1 + np.clip(slip, -0.3, 0.3) / count)), 2.0)
        if abs(round(better) / better - 1) * count < min(error, abs(slip) / 4):
            better = float(round(better))
        folded, leeway = fold(x, Turns(ticks, better)), None
    return folded


def _slip(found: Harmonics) -> tuple[float, float]:
    """The turns gained from first row to last, and the error of that. One jump of phase is no slip."""
    phases = _phases(found.mean, found.deviations, found.present, found.variances, found.heights)
    if len(phases) < 3:
        return 0.0, 0.0
    lag = max(len(phases) // 4, 1)
    slips = sorted(((phases[lag:] - phases[:-lag]) * len(phases) / lag).tolist())
    slip = median(slips)
    return slip, 1.5 * fmean(abs(one - slip) for one in slips) / (len(slips) - 1) ** 0.5


@vector_kernel
def _phases(
    mean: np.ndarray, deviations: np.ndarray, present: Floats, variances: Floats, heights: Floats
) -> Floats:
    """How far each stretch of whole turns is ahead of the mean, in turns."""
    count = len(present) - (present[-1] < 0.6 * present[0])
    run = -(-count // _STRETCHES)
    phases, size = np.zeros(count // run), 0.0
    for h in range(1, len(mean)):
        # A harmonic that stands out by chance would hold the period where it is.
        if heights[h] > 3 and heights[h] > 3 + 3 * np.log(h + 1):
            size += (2 * np.pi * h) ** 2 * heights[h]
            for k in range(len(phases) * run):
                cross = deviations[k, h].imag * mean[h].real - deviations[k, h].real * mean[h].imag
                phases[k // run] += 2 * np.pi * h * cross / variances[h]
    for k in range(len(phases)):
        phases[k] /= size * run + 1e-300
    return phases
