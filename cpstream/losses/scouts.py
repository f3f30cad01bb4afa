"""A cheap stand-in for the loss of a slow model, to find candidates with."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from cpstream.arrays import Floats, Rows
from cpstream.losses.methods import MethodLoss
from cpstream.parallel import each

LAYERS = (3, 8, 20)  # blocks: long ones for faint changes, short ones for short segments
MISFITS = (0.9, 0.99)  # quantiles of the rows' losses: what a segment pays if no block is like it


class ScoutLoss:
    """A `SegmentLoss`. A few blocks are fitted once, and each segment takes the fits that suit it best."""

    def __init__(self, loss: MethodLoss) -> None:
        self.loss, self.n_rows, self.min_size = loss, loss.n_rows, loss.min_size

    def __call__(self, starts: Rows, stops: Rows) -> Floats:
        return (self._totals[stops] - self._totals[starts]).min(axis=1)

    @cached_property
    def _totals(self) -> Floats:
        """Running totals of the rows' losses: (1 + rows, blocks)."""
        n_rows = self.n_rows
        counts = sorted({min(count, n_rows // self.min_size) for count in LAYERS})
        blocks = [ends for count in counts for ends in pairwise(np.arange(count + 1) * n_rows // count)]
        losses = np.column_stack(each(lambda ends: self.loss.held_out(*ends, 0, n_rows), blocks, "Scouting"))
        fitted = losses[np.isfinite(losses)] if np.isfinite(losses).any() else np.zeros(1)
        ceiling, *misfits = np.quantile(fitted, [0.999, *MISFITS])
        losses = np.column_stack([np.fmin(losses, ceiling), np.tile(misfits, (n_rows, 1))])
        return np.vstack([np.zeros(losses.shape[1]), losses]).cumsum(axis=0)
