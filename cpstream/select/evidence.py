"""The chance that stationary rows would show a break as strong as a given one."""

from collections.abc import Sequence

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.losses.methods import MethodLoss
from cpstream.models.base import FLEXIBLE
from cpstream.runtime.parallel import each
from cpstream.select.contrast import Contrast
from cpstream.select.memory import memories

# Expected false breaks per `min_size` rows, over the tail below; set by benchmarks/calibration.py.
SCAN = 0.25
SLACK = 1.4  # the saving is the noisier measure of the two


def strengths(contrasts: Sequence[Contrast], loss: MethodLoss) -> Floats:
    """Each break's deviance, corrected for dependence."""
    memory = memories([contrast.sides for contrast in contrasts])
    if loss.is_tuned:
        memory = np.minimum(memory, loss.fits.scorer.longest_memory)
    if loss.fits.scorer.is_likelihood:
        # Twice the loss that a break saves is itself about Q - 2d; see `chances`.
        saved, d = np.array([one.saved.sum() for one in contrasts]) / memory, _n_parameters(loss)
        gains = 2 * (saved.clip(0) / SLACK + d)
        return (gains - d) ** 2 / gains
    # The squared step counts only half, as its tails are heavier than those of ranks.
    strength = np.array([max(one.deviance, one.squared_step / 2) for one in contrasts]) / memory
    if loss.fits.scorer.extrapolates:
        # If only the regressors moved, each side's fit fails on the other side. But one fit on both
        # does not, so the loss that the break saves sets a ceiling. It is about Q - 2d ± 2 √Q.
        likely, d = np.flatnonzero(chances(strength, loss) < 0.9), _n_parameters(loss)
        savings = np.array(each(lambda i: contrasts[i].saving, likely.tolist(), "Weighing breaks"))
        savings = savings / np.sqrt(memory[likely])
        gains = np.maximum((savings + np.sqrt(savings**2 + 2 * d)) ** 2, d)
        strength[likely] = np.minimum(strength[likely], SLACK * (gains - d) ** 2 / gains)
    return strength


def chances(strengths: Floats, loss: MethodLoss) -> Floats:
    """The chance of as strong a break anywhere, by a scan over segments' starts and stops (Siegmund).

    If a fit with d parameters gains a chi-squared Q in sample, its contrast has a deviance of about
    (Q - d)² / Q out of fold. For large d, that has twice the variance of a plain test's.
    """
    from scipy.special import chdtrc

    d = _n_parameters(loss)
    peak = np.maximum(strengths, 6)  # below its peak, the formula would reward weakness
    tail = peak**2 * chdtrc(d, (np.sqrt(peak) + np.sqrt(peak + 4 * d)) ** 2 / 4)
    return -np.expm1(-SCAN * loss.n_rows / loss.min_size * tail * peak / strengths.clip(1e-9))


def _n_parameters(loss: MethodLoss) -> int:
    return min(loss.fits.scorer.n_parameters, FLEXIBLE)
