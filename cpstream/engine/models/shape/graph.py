"""Links counted between bins of time, and what the counts say of a break."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.core.runtime.vectors import dot
from cpstream.engine.models.shape.links import Links

CELLS = 48  # stretches into which two segments are cut, to see how much their links vary by chance
ROUNDS = 3  # of fitting the bins' pulls and the lags' rates in turn


class Graph:
    """Tables are (columns, bins, bins)."""

    def __init__(self, links: list[Links], n_rows: int) -> None:
        # Bins of 8 rows; 256 of them in a window, and up to 1,024 in a series that is searched whole.
        n_bins = max(min(n_rows // 8, 256), min(n_rows // 64, 1024), 1)
        self.links, self.edges = links, np.arange(n_bins + 1) * n_rows // n_bins
        self.bin_of = np.repeat(np.arange(n_bins), np.diff(self.edges))
        cells = (self.bin_of[each.rows] * n_bins + self.bin_of[each.others] for each in links)
        counts = [np.bincount(cell, each.weights, n_bins**2) for cell, each in zip(cells, links, strict=True)]
        self.counts = np.reshape(counts, (-1, n_bins, n_bins)).astype(float)
        self.totals = np.pad(self.counts.cumsum(axis=1).cumsum(axis=2), ((0, 0), (1, 0), (1, 0)))

    def position(self, rows: Rows) -> Floats:
        """Rows in units of bins."""
        return np.interp(rows, self.edges, np.arange(len(self.edges)))

    def cohesion(self) -> Floats:
        """The share of its links that each run of bins keeps within itself, summed over the columns."""
        shares = np.zeros(self.totals.shape[1:])
        for totals in self.totals:
            within = totals.diagonal() + totals.diagonal()[:, None] - 2 * totals
            shares += within / np.maximum(totals[-1] - totals[-1][:, None], 1)
        return shares


@vector_kernel
def shortfall(counts: Floats, cut: int) -> float:
    """By how many standard deviations fewer links cross the cut than chance would have.

    Pairs of bins across the cut are compared with pairs as far apart on one side of it (Mantel and
    Haenszel's test). So a waveform that drifts, or slides slowly past the sampling clock, has no break.
    """
    n = len(counts)
    degrees, by_lag = np.zeros(n), np.zeros(n)
    for i in range(n):
        degrees[i] = counts[i].sum()
        for lag in range(n - i):
            by_lag[lag] += counts[i, i + lag]
    # A pair expects pull[i] * pull[j] * rate[lag] links.
    pull, pairs, both_ways = degrees + 1e-9, np.empty(n), np.zeros(2 * n - 1)
    for _ in range(ROUNDS):
        for lag in range(1, n):
            both_ways[n - 1 + lag] = both_ways[n - 1 - lag] = by_lag[lag] / dot(pull[lag:], pull)
        for i in range(n):
            pairs[i] = dot(pull, both_ways[n - 1 - i :])
        pull = np.sqrt(pull * degrees / (pairs + 1e-9)) + 1e-9
    missing, variance = -counts[:cut, cut:].sum(), 1e-9
    for lag in range(1, n):
        first, last = max(cut - lag, 0), min(cut, n - lag)
        across = dot(pull[first:last], pull[first + lag :]) / dot(pull[lag:], pull)
        missing += by_lag[lag] * across
        variance += by_lag[lag] * across * (1 - across)
    size = max(n / CELLS, 1.0)
    left, left_terms = _misfit(counts[:cut, :cut], size)
    right, right_terms = _misfit(counts[cut:, cut:], size)
    if left + right <= 0 or variance < 1:
        return 0.0
    return missing / np.sqrt(variance * (left + right) / (left_terms + right_terms))


@vector_kernel
def _misfit(counts: Floats, size: float) -> tuple[float, float]:
    """Pearson's statistic for links that ignore time, in cells of `size` bins, and its degrees of freedom."""
    n, n_cells = len(counts), round(len(counts) / size)
    cells, degrees = np.zeros((n_cells, n_cells)), np.zeros(n_cells)
    cell_of = np.arange(n) * n_cells // n
    for i in range(n):
        for j in range(n):
            if cell_of[i] != cell_of[j]:
                cells[cell_of[i], cell_of[j]] += counts[i, j]
                degrees[cell_of[i]] += counts[i, j]
    linked, statistic = np.count_nonzero(degrees), 0.0
    if linked < 4:
        return 0.0, 0.0
    total = degrees.sum() * (linked - 1) / linked
    for i in range(n_cells):
        for j in range(i):
            expected = degrees[i] * degrees[j] / total
            if expected > 0:
                statistic += (cells[i, j] - expected) ** 2 / expected
    return statistic, linked * (linked - 3) / 2
