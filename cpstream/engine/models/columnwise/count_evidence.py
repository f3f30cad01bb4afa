"""The evidence for a change of rate: the Poisson gain over the counts' own dispersion (quasi-likelihood)."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Rows, by_column, edges_of
from cpstream.core.runtime.jit import vector_kernel
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.batched import running_totals
from cpstream.engine.models.columnwise.pooling import pooled, shares_of
from cpstream.engine.models.columnwise.posterior import quantiles
from cpstream.engine.models.columnwise.steps import fit_steps
from cpstream.engine.models.evidence import Details, Evidence, Terms
from cpstream.engine.models.families.columns import cleaned
from cpstream.engine.models.families.evidence import log_tries, pilot_edges
from cpstream.engine.models.families.memory import noise_between
from cpstream.engine.models.families.rules import Cleaning, Rules
from cpstream.engine.models.families.scorer import sums_of

_RULES = Rules()
_LEAST_DISPERSION = 1e-3


class CountEvidence(Evidence):
    """The dispersion, and the memory that widens it, are measured between the default's breaks."""

    def __init__(self, counts: Floats, bind: Callable[[Floats], Scorer], terms: Terms) -> None:
        columns, self.terms = cleaned(Sample(counts), Cleaning()).columns, terms
        assert columns is not None
        self.pilot = pilot_edges(columns, sums_of(columns), terms)
        self.counts, residuals = counts.copy(), np.empty(counts.shape)
        for start, stop in pairwise(self.pilot):
            part = self.counts[start:stop]
            np.minimum(part, 3 * np.quantile(part, 0.95, axis=0) + 3, out=part)  # a wild count is no rate
            rates = part.mean(axis=0)
            residuals[start:stop] = (part - rates) / np.sqrt(np.where(rates > 0, rates, np.nan))
        self.dispersions, self.memories = noise_between(residuals.T, self.pilot, modelled_lags=0)
        self.residuals, self.scorer = by_column(np.nan_to_num(residuals)), bind(self.counts)
        self.totals, self.squares = running_totals(self.counts), running_totals(self.counts**2)

    def propose(self) -> Rows:
        """The default's breaks, and the steps of least squares once the variance is made even."""
        noise = np.sqrt(np.maximum(self.dispersions, _LEAST_DISPERSION) * self.memories)
        penalty = 1.4 * (self.terms.least + log_tries(len(self.counts), _RULES)) + 2
        steps = [fit_steps(x, max(penalty, 4.0)) for x in by_column(2 * np.sqrt(self.counts + 3 / 8) / noise)]
        return self.place(np.unique(np.concatenate([self.pilot, *steps]))[1:-1])

    def weigh(self, breaks: Rows) -> Floats:
        evidence = self._by_column(breaks)[0]
        return _pool(evidence, self.residuals, _RULES.gainers) - log_tries(len(self.counts), _RULES)

    def place(self, breaks: Rows) -> Rows:
        edges, (evidence, scales) = edges_of(breaks, len(self.counts)), self._by_column(breaks)
        for k in np.flatnonzero(~np.isin(breaks, self.terms.fixed)):
            edges[k + 1] = self._quantiles(edges[k : k + 3], evidence[k], scales[k], self.terms.min_size)[1]
        return edges[1:-1]

    def describe(self, breaks: Rows) -> Details:
        edges, (evidence, scales) = edges_of(breaks, len(self.counts)), self._by_column(breaks)
        found = [self._quantiles(edges[k : k + 3], evidence[k], scales[k], 1) for k in range(len(breaks))]
        lows, _, highs = np.array(found, np.int64).reshape(-1, 3).T
        return Details(np.minimum(lows, breaks), np.maximum(highs, breaks), evidence.argmax(axis=1))

    def _by_column(self, breaks: Rows) -> tuple[Floats, Floats]:
        """The evidence and the dispersion: (breaks, columns). High counts are often the more dispersed."""
        edges, count = edges_of(breaks, len(self.counts)), len(breaks)
        starts, stops = np.r_[edges[:-2], edges[:-1]], np.r_[edges[2:], edges[1:]]
        losses = self.scorer.cross_fitted(starts, stops, self.terms.folds).min(axis=1)
        losses[~np.isfinite(losses)] = np.nan
        gains = np.nan_to_num(losses[:count] - losses[count:-1] - losses[count + 1 :])
        totals, sizes = np.diff(self.totals[edges], axis=0), np.diff(edges)[:, None]
        own = (np.diff(self.squares[edges], axis=0) - totals**2 / sizes) / np.maximum(totals, 1e-9)
        scales = (
            np.maximum(np.maximum(own[1:], own[:-1]), self.dispersions + _LEAST_DISPERSION) * self.memories
        )
        return gains / (_RULES.gain_scale * scales), scales

    def _quantiles(self, edges: Rows, evidence: Floats, scales: Floats, room: int) -> list[int]:
        """The low, middle and high quantile of the break's row, from the columns that changed."""
        start, row, stop = edges.tolist()
        rows, costs = np.arange(start + room, stop - room + 1), 0.0
        changed = evidence >= min(evidence.max(), 2.5)
        for first, last in (np.full_like(rows, start), rows), (rows, np.full_like(rows, stop)):
            totals = (self.totals[last] - self.totals[first])[:, changed]
            costs -= (totals * np.log(totals / (last - first)[:, None] + 1e-300) / scales[changed]).sum(
                axis=1
            )
        places = _quantiles(np.where(self.terms.can_break[rows], costs, np.inf))
        return [row if place < 0 else start + room + place for place in places]


@vector_kernel
def _pool(evidence: Floats, residuals: Floats, gainers: float) -> Floats:
    shares, out = shares_of(residuals), np.empty(len(evidence))
    for k in range(len(evidence)):
        out[k] = pooled(evidence[k], shares, gainers)
    return out


@vector_kernel
def _quantiles(costs: Floats) -> tuple[int, int, int]:
    return quantiles(costs)
