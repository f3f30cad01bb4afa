"""A kernel density estimate for long series, in which each row stands at its cell's centre."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.spatial.distance import cdist

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.models.batched import BatchedScorer, running_totals

PARAMETERS_PER_COLUMN = 10  # about how many bandwidths a column's values span
CLUSTERED_ROWS = 4096
BATCH = 128  # folds at a time, so that their counts stay in the processor's cache


class CellDensity(BatchedScorer):
    """A segment is its count of rows in each cell, so a fit costs the same at any length."""

    min_size = 30

    def __init__(
        self, X: Floats, log_unit: float, bandwidths: Sequence[float], n_cells: int, random_state: int
    ) -> None:
        self.grid, self.n_parameters = tuple(bandwidths), PARAMETERS_PER_COLUMN * X.shape[1]
        centres, self.cells = _cells(X, n_cells, np.random.default_rng(random_state))
        shares = np.bincount(self.cells) / len(X)
        distances, widths = cdist(centres, centres, "sqeuclidean"), np.array(bandwidths)[:, None]
        # A row spreads a chance of exactly 1 over the cells. Were it left to the kernel's own
        # constant, the narrowest would always win, as the rows of a cell coincide.
        spread = np.exp(-distances[:, None] / (2 * widths**2)) * shares
        spread /= spread.sum(axis=2, keepdims=True)
        spread[spread < 1e-12] = 0  # far under the floor, and so small that it slows the processor
        self.spread = np.ascontiguousarray(spread.transpose(2, 1, 0))  # (to a cell, bandwidth, from a cell)
        self.floors = shares / len(X)
        self.log_volumes = _log_volumes(X - centres[self.cells], self.cells, min(bandwidths)) + log_unit
        members = np.eye(len(centres), dtype=np.int32)
        self.counts = cache(lambda step: running_totals(members[self.cells], step))

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        tested, places = np.unique(self.cells[test], return_inverse=True)
        chances = (
            self.spread[tested] @ np.bincount(self.cells[train], minlength=len(self.floors)) / len(train)
        )
        losses = self.log_volumes[tested, None] - np.log(np.maximum(chances, self.floors[tested, None]))
        return losses[places, :, None]

    def blockwise(self, blocks: Rows, in_sample: bool) -> Floats:
        losses = np.empty((len(blocks), len(self.grid)))
        for k in range(0, len(blocks), BATCH):
            start, stop, low, high, gap_low, gap_high = self.counts(1)[blocks[k : k + BATCH].T]
            losses[k : k + BATCH] = self._losses(stop - gap_high + gap_low - start, high - low)
        return losses

    def interleaved(self, starts: Rows, stops: Rows, count: int) -> Floats:
        losses = np.zeros((len(starts), len(self.grid)))
        for k in range(0, len(starts), BATCH):
            ends = np.array([starts[k : k + BATCH], stops[k : k + BATCH]])
            start, stop = self.counts(1)[ends]
            for fold in range(count):
                low, high = self.counts(count)[ends + (fold - ends) % count]
                losses[k : k + BATCH] += self._losses(stop - start - (high - low), high - low)
        losses[stops - starts == 1] = np.inf
        return losses

    def _losses(self, trained: Rows, tested: Rows) -> Floats:
        """The loss of each fold, given its counts of rows in each cell: (folds, grid)."""
        shares = trained / np.maximum(trained.sum(axis=1, keepdims=True), 1)
        return (tested @ self.log_volumes)[:, None] - _log_chances(self.spread, self.floors, shares, tested)


@vector_kernel
def _log_chances(spread: Floats, floors: Floats, shares: Floats, tested: Rows) -> Floats:
    """Most folds are short, and have rows in few cells. Only those cells are worked out."""
    totals = np.zeros((len(shares), spread.shape[1]))
    for cell in range(len(spread)):
        for k in range(len(shares)):
            for g in range(spread.shape[1] if tested[k, cell] else 0):
                chance = 0.0
                for source in range(len(spread)):
                    chance += spread[cell, g, source] * shares[k, source]
                totals[k, g] += tested[k, cell] * np.log(max(chance, floors[cell]))
    return totals


def _cells(X: Floats, n_cells: int, rng: np.random.Generator) -> tuple[Floats, Rows]:
    """The centres that k-means finds, and the nearest to each row."""
    rows = X[rng.choice(len(X), min(len(X), CLUSTERED_ROWS), replace=False)]
    distinct = np.unique(rows, axis=0)
    centres, _ = kmeans(rows, rng.permutation(distinct)[:n_cells], thresh=1e-3)
    used, cells = np.unique(vq(X, centres)[0], return_inverse=True)
    return centres[used], cells


def _log_volumes(offsets: Floats, cells: Rows, narrowest: float) -> Floats:
    """Each cell as a cube with its rows' spread. This turns chances into densities, and moves no break."""
    variances = np.bincount(cells, (offsets**2).mean(axis=1)) / np.bincount(cells)
    return offsets.shape[1] / 2 * np.log(np.maximum(12 * variances, narrowest**2))
