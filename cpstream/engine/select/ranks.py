"""The evidence for a break under any model, from the ranks of its rows' losses."""

from collections.abc import Sequence

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.parallel import each
from cpstream.engine.losses.methods import MethodLoss
from cpstream.engine.models.base import FLEXIBLE
from cpstream.engine.models.evidence import Details, Evidence, least_evidence
from cpstream.engine.search.splits import refine
from cpstream.engine.select.contrast import Contrast, Contrasts, recentred
from cpstream.engine.select.memory import memories

# Expected false breaks per `min_size` rows, over the tail below; set by benchmarks/calibration.py.
SCAN = 0.25
SLACK = 1.4  # the saving is the noisier measure of the two
LENIENCY = 1.5  # how much stronger a break may become in its right place


class RankEvidence(Evidence):
    def __init__(self, loss: MethodLoss, allowed: Rows, fixed: Rows) -> None:
        self.loss, self.allowed, self.fixed, self.contrasts = loss, allowed, fixed, Contrasts(loss)

    def weigh(self, breaks: Rows) -> Floats:
        return _evidence(_strengths(self.contrasts(breaks), self.loss), self.loss)

    def at_best(self, breaks: Rows) -> Floats:
        return _evidence(LENIENCY * np.array([one.deviance for one in self.contrasts(breaks)]), self.loss)

    def place(self, breaks: Rows) -> Rows:
        if self.loss.is_relieved:
            return recentred(self.contrasts, self.allowed, breaks, self.fixed)
        return refine(self.loss, self.allowed, breaks, self.fixed)

    def describe(self, breaks: Rows) -> Details:
        contrasts = self.contrasts(breaks)
        lengths = memories([contrast.sides for contrast in contrasts])
        intervals = [contrast.interval(memory) for contrast, memory in zip(contrasts, lengths, strict=True)]
        lows, highs = np.array(intervals, dtype=np.int64).reshape(-1, 2).T
        return Details(lows, highs, np.full(len(breaks), -1))


def _strengths(contrasts: Sequence[Contrast], loss: MethodLoss) -> Floats:
    """Each break's deviance, corrected for dependence."""
    memory = memories([contrast.sides for contrast in contrasts])
    # The squared step counts only half, as its tails are heavier than those of ranks.
    strength = np.array([max(one.deviance, one.squared_step / 2) for one in contrasts]) / memory
    if loss.fits.scorer.extrapolates:
        # If only the regressors moved, each side's fit fails on the other side. But one fit on both
        # does not, so the loss that the break saves sets a ceiling. It is about Q - 2d ± 2 √Q.
        likely, d = np.flatnonzero(_evidence(strength, loss) > least_evidence(0.9)), _n_parameters(loss)
        savings = np.array(each(lambda i: contrasts[i].saving, likely.tolist(), "Weighing breaks"))
        savings = savings / np.sqrt(memory[likely])
        gains = np.maximum((savings + np.sqrt(savings**2 + 2 * d)) ** 2, d)
        strength[likely] = np.minimum(strength[likely], SLACK * (gains - d) ** 2 / gains)
    return strength


def _evidence(strengths: Floats, loss: MethodLoss) -> Floats:
    """Minus the log of the number of breaks as strong, by a scan over segments' starts and stops (Siegmund).

    If a fit with d parameters gains a chi-squared Q in sample, its contrast has a deviance of about
    (Q - d)² / Q out of fold. For large d, that has twice the variance of a plain test's.
    """
    from scipy.special import chdtrc

    d = _n_parameters(loss)
    peak = np.maximum(strengths, 6)  # below its peak, the formula would reward weakness
    tail = peak**2 * chdtrc(d, (np.sqrt(peak) + np.sqrt(peak + 4 * d)) ** 2 / 4)
    return -np.log(SCAN * loss.n_rows / loss.min_size * tail * peak / strengths.clip(1e-9) + 1e-300)


def _n_parameters(loss: MethodLoss) -> int:
    return min(loss.fits.scorer.n_parameters, FLEXIBLE)
