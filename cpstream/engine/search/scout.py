"""Candidates for a slow model, from a few fits."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Rows, edges_of
from cpstream.core.runtime.parallel import each
from cpstream.engine.losses.methods import MethodLoss
from cpstream.engine.search import search
from cpstream.engine.search.goal import Goal
from cpstream.engine.search.splits import large_enough, refine, strongest

LAYERS = (3, 8, 20)  # blocks: long ones for faint changes, short ones for short segments
MISFITS = (0.9, 0.99)  # quantiles of the rows' losses: what a segment pays if no block is like it
FEWEST = 8  # candidates are offered, however weak
CLEAR = 16.0  # a squared step, in standard errors, from which all of them are


class Scout:
    """A `SegmentLoss`. A few blocks are fitted once, and each segment takes the fits that suit it best."""

    def __init__(self, loss: MethodLoss) -> None:
        n_rows = self.n_rows = loss.n_rows
        self.min_size = loss.min_size
        counts = sorted({min(count, n_rows // loss.min_size) for count in LAYERS})
        blocks = [
            ends for count in counts for ends in pairwise(k * n_rows // count for k in range(count + 1))
        ]
        losses = np.column_stack(each(lambda ends: loss.held_out(*ends, 0, n_rows), blocks, "Scouting"))
        fitted = losses[np.isfinite(losses)] if np.isfinite(losses).any() else np.zeros(1)
        ceiling, *misfits = np.quantile(fitted, [0.999, *MISFITS])
        self.losses = np.column_stack([np.fmin(losses, ceiling), np.tile(misfits, (n_rows, 1))])
        self.totals = np.vstack([np.zeros(self.losses.shape[1]), self.losses]).cumsum(axis=0)

    def __call__(self, starts: Rows, stops: Rows) -> Floats:
        return (self.totals[stops] - self.totals[starts]).min(axis=1)

    def candidates(self, goal: Goal) -> Rows:
        offers = search("auto", self, replace(goal, penalty=0.0, n_breaks=None))
        best = strongest(self, edges_of(offers, self.n_rows), FEWEST + 2 * (goal.n_breaks or 0))
        clear = large_enough(offers, self.n_rows, self._clearness)
        return np.union1d(refine(self, goal.allowed, best), refine(self, goal.allowed, clear))

    def _clearness(self, start: int, row: int, stop: int) -> float:
        by_left, by_right = np.diff(self.totals[[start, row, stop]], axis=0).argmin(axis=1)
        left, right = np.split(
            self.losses[start:stop, by_left] - self.losses[start:stop, by_right], [row - start]
        )
        variance = left.var() / len(left) + right.var() / len(right)
        return (right.mean() - left.mean()) ** 2 / max(CLEAR * variance, 1e-100)
