"""Rates of counts, from running totals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer, Steps
from cpstream.engine.models.batched import running_totals
from cpstream.engine.models.checks import check_grid
from cpstream.engine.models.columnwise.count_evidence import CountEvidence
from cpstream.engine.models.evidence import Evidence, NoEvidence, Terms
from cpstream.engine.models.folds import Folds


@dataclass(frozen=True)
class Poisson(Model):
    """Each column's rate, scored by half the Poisson deviance.

    The grid is a number of imagined counts at the window's mean rate. They keep a rate above 0, so
    that a count after a run of zeros has a finite loss.
    """

    name = "poisson"
    kinds = ("level",)
    unasked = Steps(counters=True, counts=True)
    prior_counts: Sequence[float] = (4.0, 0.5)

    def __post_init__(self) -> None:
        check_grid(prior_counts=self.prior_counts)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        if (least := sample.X.min()) < 0:
            raise InputError(
                f"the model 'poisson' needs counts, but a value is {least:g}. "
                "Declare it as missing, or use the model 'robust'."
            )
        return _PoissonScorer(sample.X, self.prior_counts)


class _PoissonScorer(Scorer):
    buffer = 0

    def __init__(self, counts: Floats, prior_counts: Sequence[float]) -> None:
        self.counts = counts
        self.grid, self.n_parts = list(prior_counts), counts.shape[1]
        self.prior_counts = np.array(self.grid, dtype=float)[:, None]
        self.mean_rates = np.where(counts.any(axis=0), counts.mean(axis=0), 1e-9)
        # Per row and column: 1, the count, and the loss at the mean rate. All three add up over rows.
        at_mean = xlogy(counts, counts / self.mean_rates) - counts + self.mean_rates
        self.terms = np.stack([np.ones_like(counts), counts, at_mean], axis=1)
        self.totals = running_totals(self.terms)
        self._fold_totals: dict[int, Floats] = {}

    def evidence(self, terms: Terms) -> Evidence:
        if not np.ptp(self.counts, axis=0).any():
            return NoEvidence()
        return CountEvidence(self.counts, lambda counts: _PoissonScorer(counts, self.grid), terms)

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        return self._loss(self.terms[train].sum(axis=0, keepdims=True), self.terms[test])

    def in_sample(self, starts: Rows, stops: Rows) -> Floats:
        whole = self.totals[stops] - self.totals[starts]
        return self._loss(whole, whole)

    def cross_fitted(self, starts: Rows, stops: Rows, folds: Folds) -> Floats:
        totals, count = self.totals, folds.count
        whole = totals[stops] - totals[starts]
        losses = np.zeros((len(starts), len(self.grid), self.n_parts))
        if folds.interleaved and count not in self._fold_totals:
            self._fold_totals[count] = running_totals(self.terms, count)
        for fold in range(count):
            if folds.interleaved:
                low, high = (rows + (fold - rows) % count for rows in (starts, stops))
                test = unseen = self._fold_totals[count][high] - self._fold_totals[count][low]
            else:
                low, high = (starts + edge * (stops - starts) // count for edge in (fold, fold + 1))
                test = totals[high] - totals[low]
                before, after = np.maximum(low - folds.buffer, starts), np.minimum(high + folds.buffer, stops)
                unseen = totals[after] - totals[before]
            losses += self._loss(whole - unseen, test)
            losses[(high > low) & (unseen[:, 0, 0] == whole[:, 0, 0])] = np.inf
        return losses

    def _loss(self, train: Floats, test: Floats) -> Floats:
        """From sums of terms, (segments, 3, columns), to (segments, grid, columns)."""
        ratios = (train[:, 1:2] + self.prior_counts) / (train[:, :1] * self.mean_rates + self.prior_counts)
        return test[:, 2:] + test[:, :1] * self.mean_rates * (ratios - 1) - test[:, 1:2] * np.log(ratios)
