"""The chance that stationary rows would show a break as strong as a given one."""

from collections.abc import Sequence

import numpy as np

from cpstream.arrays import Floats
from cpstream.losses.methods import MethodLoss
from cpstream.models.base import FLEXIBLE, Scorer
from cpstream.select.contrast import Contrast

# Expected false breaks per `min_size` rows, over the tail below; set by benchmarks/calibration.py.
SCAN = 0.25
# Breaks are placed where they soak up the most dependence, which hides about twice as much of it
# as the usual (1 + 4φ) / n of a correlation about a fitted mean.
HIDDEN = 8.0
RULE_RATES = np.array([0.999, 0.9, 0.5, 0.2, 0.1, 0.05, 0.02, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9])


def memories(contrasts: Sequence[Contrast]) -> Floats:
    """How many rows around each break are worth one independent row."""
    shared = _memory([side for contrast in contrasts for side in contrast.residuals])
    return np.array([max(shared, _memory(contrast.residuals)) for contrast in contrasts])


def strengths(contrasts: Sequence[Contrast]) -> Floats:
    """Each break's deviance, corrected for dependence."""
    # The step counts only at half its size, as its tails are heavier than those of ranks.
    return np.array([max(each.deviance, each.squared_step / 4) for each in contrasts]) / memories(contrasts)


def chances(strengths: Floats, loss: MethodLoss) -> Floats:
    """The chance of as strong a break anywhere, by a scan over segments' starts and stops (Siegmund).

    If a fit with d parameters gains a chi-squared Q in sample, its contrast has a deviance of about
    (Q - d)² / Q out of fold. For large d, that has twice the variance of a plain test's.
    """
    from scipy.special import chdtrc

    d = min(loss.fits.scorer.n_parameters, FLEXIBLE)
    peak = np.maximum(strengths, 6)  # below its peak, the formula would reward weakness
    tail = peak**2 * chdtrc(d, (np.sqrt(peak) + np.sqrt(peak + 4 * d)) ** 2 / 4)
    return -np.expm1(-SCAN * loss.n_rows / loss.min_size * tail * peak / strengths.clip(1e-9))


def chances_by_rule(scorer: Scorer, gains: Floats) -> Floats:
    """The smallest rates at which the model's own penalty would let these gains stand."""
    penalties = np.maximum.accumulate(np.array([scorer.penalty(rate) for rate in RULE_RATES], dtype=float))
    return np.exp(np.interp(gains, penalties, np.log(RULE_RATES)))


def _memory(residuals: Sequence[Floats]) -> float:
    """Long-run variance over variance: AR(1) on ever coarser block means, while they stay correlated."""
    n_rows, squares = sum(map(len, residuals)), sum(side @ side for side in residuals)
    length, memory, size = n_rows / max(len(residuals), 1), 1.0, 1
    while squares > 1e-12 and (size == 1 or 12 * size <= length):
        blocks = [side[: len(side) // size * size].reshape(-1, size).mean(axis=1) for side in residuals]
        count, block_squares = sum(map(len, blocks)), sum(side @ side for side in blocks)
        seen = sum(side[1:] @ side[:-1] for side in blocks) / max(block_squares, 1e-12)
        correlation = seen + (1 + HIDDEN * max(seen, 0)) * size / length
        if (seen + size / length) * count**0.5 > 2.5:
            share = float(size * block_squares / count / (squares / n_rows))
            memory = max(memory, share * (1 + correlation) / max(1 - correlation, 1e-9))
        elif size > 1:
            break
        size *= 4
    return min(memory, max(length, 1.0))
