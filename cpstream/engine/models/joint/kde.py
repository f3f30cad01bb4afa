"""Changes of distribution, by the log loss of a Gaussian kernel density estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import kernel, vector_kernel
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer
from cpstream.engine.models.batched import BatchedScorer, next_in_fold, sum_of_logs, whole_blocks
from cpstream.engine.models.checks import check_counts, check_grid
from cpstream.engine.models.joint.kde_cells import PARAMETERS_PER_COLUMN, CellDensity
from cpstream.engine.models.units import in_noise_units, workable

MOST_PAIRS = 2**25  # rows squared times bandwidths: 256 MB
MOST_COUNTS = 2**26  # rows times cells: 256 MB
# The paper's floor of 1/n² at 1,000 rows, as a share of the typical density of noise three times as wide.
FLOOR = 1e-6


@dataclass(frozen=True)
class KDE(Model):
    """A kernel density estimate, whose bandwidth each segment chooses.

    `bandwidths` are in noise standard deviations. The loss is exact while all pairs of rows fit in
    256 MB, about 1,600 rows. In longer series each row moves to the nearest of `cells` centres.
    """

    name = "kde"
    bandwidths: Sequence[float] = (0.1, 0.14, 0.19, 0.25, 0.33, 0.44, 0.58, 0.75, 1.0, 1.3, 1.8, 2.5)
    cells: int = 128

    def __post_init__(self) -> None:
        check_grid(bandwidths=self.bandwidths)
        check_counts(cells=self.cells)

    def prepare(self, sample: Sample, period: Any) -> Sample:
        return in_noise_units(sample)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        X, log_unit = workable(sample.X)
        if len(X) ** 2 * len(self.bandwidths) <= MOST_PAIRS:
            return _PairDensity(X, log_unit, self.bandwidths)
        n_cells = min(self.cells, max(MOST_COUNTS // len(X), 16))
        return CellDensity(X, log_unit, self.bandwidths, n_cells, random_state)


class _PairDensity(BatchedScorer):
    """One kernel matrix per bandwidth, summed along its rows, serves every segment."""

    min_size = 15

    def __init__(self, X: Floats, log_unit: float, bandwidths: Sequence[float]) -> None:
        d = X.shape[1]
        self.grid, self.n_parameters = tuple(bandwidths), PARAMETERS_PER_COLUMN * d
        widths = np.array(bandwidths, dtype=float)
        self.log_peaks = -d * np.log(np.sqrt(2 * np.pi) * widths) - log_unit
        self.log_floor = np.log(FLOOR) - d * np.log(3 * np.sqrt(2 * np.pi * np.exp(1))) - log_unit
        distances = cdist(X, X, "sqeuclidean")
        self.sums = cache(lambda count: _kernel_sums(distances, widths, count))

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        ends = np.flatnonzero(np.diff(train) > 1)
        starts, stops = train[np.r_[0, ends + 1]], train[np.r_[ends, -1]] + 1
        with np.errstate(divide="ignore"):
            densities = np.log(_over_runs(self.sums(0), starts, stops, test) / len(train)) + self.log_peaks
        return -np.maximum(densities, self.log_floor)[..., None]

    def blockwise(self, blocks: Rows, in_sample: bool) -> Floats:
        return _losses(self.sums(0), blocks, 0, self.log_peaks, self.log_floor)

    def interleaved(self, starts: Rows, stops: Rows, count: int) -> Floats:
        return _losses(self.sums(count), whole_blocks(starts, stops), count, self.log_peaks, self.log_floor)


def _kernel_sums(distances: Floats, widths: Floats, count: int) -> Floats:
    """(bandwidths, rows + 2, rows), as `_between` reads it. With a `count`, a row's own fold is left out.

    Sums run from both ends towards the row itself. Its neighbours' terms can be vastly larger than
    the rest, which would vanish in a sum that had passed them.
    """
    n = len(distances)
    phases = np.arange(n) % (count or 1)
    counted = phases[:, None] != phases if count else np.True_
    sums = np.zeros((len(widths), n + 2, n))
    for table, width in zip(sums, widths, strict=True):
        _accumulate(np.exp(distances / (-2 * width**2)) * counted, table)
    return sums


@kernel
def _accumulate(terms: Floats, table: Floats) -> None:
    n = len(terms)
    for j in range(1, n):
        for i in range(j, n):
            table[j, i] = table[j - 1, i] + terms[j - 1, i]
    for j in range(n - 1, 0, -1):
        for i in range(j):
            table[j, i] = table[j + 1, i] - terms[j, i]
    for i in range(n):
        table[n + 1, i] = table[i, i] + terms[i, i] - table[i + 1, i]


@kernel
def _between(table: Floats, start: int, stop: int, row: int) -> float:
    """The sum of the kernel between a row and the rows [start, stop)."""
    return table[stop, row] - table[start, row] + (table[-1, row] if start <= row < stop else 0.0)


@kernel
def _over_runs(sums: Floats, starts: Rows, stops: Rows, test: Rows) -> Floats:
    totals = np.zeros((len(sums), len(test)))
    for g in range(len(sums)):
        table = sums[g]
        for run in range(len(starts)):
            for k, row in enumerate(test):
                totals[g, k] += _between(table, starts[run], stops[run], row)
    return np.maximum(totals.T, 0.0)


@vector_kernel
def _losses(sums: Floats, blocks: Rows, count: int, log_peaks: Floats, log_floor: float) -> Floats:
    losses, means = np.zeros((len(blocks), len(sums))), np.empty(sums.shape[2])
    for g in range(len(sums)):
        table, floor = sums[g], np.exp(log_floor - log_peaks[g])
        for k in range(len(blocks)):
            start, stop, low, high, gap_low, gap_high = blocks[k]
            step, kept = max(count, 1), 0
            for first in range(low, min(low + step, high)):
                n_train = stop - gap_high + gap_low - start
                if count:
                    n_train -= (next_in_fold(stop, first, count) - first) // count
                if n_train == 0:
                    losses[k, g] = np.inf
                for row in range(first, high, step):
                    total = _between(table, start, gap_low, row) + _between(table, gap_high, stop, row)
                    means[kept] = total / n_train
                    kept += means[kept] > floor
            losses[k, g] -= sum_of_logs(means[:kept]) + kept * log_peaks[g] + (high - low - kept) * log_floor
    return losses
