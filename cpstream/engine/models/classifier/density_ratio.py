"""Score segments with a classifier that all of them share.

The paper fits a classifier to tell each segment from all other rows. Its chance, over the segment's
share of the rows, estimates the ratio of the segment's density to that of the whole window. Here
one classifier per fold tells from which bin of time a row comes. A segment's chance is then the sum
over its bins, so no segment needs a fit of its own.
"""

import threading
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.core.runtime.parallel import each
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer
from cpstream.engine.models.batched import BatchedScorer, running_totals, sum_of_logs, whole_blocks
from cpstream.engine.models.folds import Folds

DOUBT = 0.05  # the weight of a ratio of 1, which bounds the loss of a row that a classifier gets wrong
ROWS_PER_BIN = 40  # enough to learn a class from
MOST_CHANCES = 2**22  # rows times bins, which bounds time and memory, down to FEWEST_BINS
FEWEST_BINS = 32
BLOCK = 10  # the least rows in a block of a blockwise fold


class TimeClassifier(Model):
    """A model that guesses a row's bin of time from its values."""

    needs_outside = True

    @property
    @abstractmethod
    def variants(self) -> Sequence[Any]:
        """The grid of hyperparameters."""

    @abstractmethod
    def chances(self, X: Floats, bins: Rows, unseen: Floats, rng: np.random.Generator) -> Floats:
        """Learn `bins`, which run from 0 up, from `X`. Predict for `unseen`: (grid, bins, rows)."""

    def n_bins(self, n_rows: int) -> int:
        """A segment much shorter than a bin does not show. `MOST_CHANCES` may allow fewer."""
        return max(n_rows // ROWS_PER_BIN, 8)

    def features(self, X: Floats) -> Floats:
        """The normal quantile of each value's rank, which no unit or wild value can upset."""
        ranks = [
            (ordered.searchsorted(column, "left") + ordered.searchsorted(column, "right")) / 2
            for ordered, column in zip(np.sort(X.T), X.T, strict=True)
        ]
        return ndtri(np.column_stack(ranks) / len(X))

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        return _DensityRatio(self, self.features(sample.X), Folds(), random_state)


def window_folds(n_rows: int, folds: Folds) -> tuple[Rows, Mask]:
    """Each row's fold, and the rows that each fold's classifier may see: (folds, rows).

    Blockwise folds take turns in short blocks, so that every segment has rows in each.
    """
    rows = np.arange(n_rows)
    buffer = 0 if folds.interleaved else folds.buffer
    block = 1 if folds.interleaved else max(4 * buffer, BLOCK)
    fold_of = rows // min(block, max(n_rows // folds.count, 1)) % folds.count
    members = running_totals((fold_of[:, None] == np.arange(folds.count)).astype(np.int64))
    nearby = members[np.minimum(rows + buffer + 1, n_rows)] - members[np.maximum(rows - buffer, 0)]
    return fold_of, nearby.T == 0


@dataclass(frozen=True)
class _Fit:
    """One classifier's guesses for the rows that it scores."""

    seen: Rows  # [row]: how many of the rows before it the classifier saw
    scored: Rows  # [row]: how many of the rows before it the classifier scores
    places: Floats  # [rows seen]: the same number, counted in bins
    before: Floats  # [grid, bin, scored row]: the chance that the row comes from an earlier bin

    def ratios(self, train: Rows, test: Rows) -> Floats:
        """The density of the `train` rows over that of all, at each `test` row: (rows, grid)."""
        seen = self.seen[train][self.seen[train + 1] > self.seen[train]]
        if not len(seen):
            return np.ones((len(test), len(self.before)))
        shares = np.bincount(self.places[seen].astype(np.int64), np.diff(self.places)[seen])
        weights = -np.diff(shares, prepend=0, append=0)  # sums by parts, as `before` is cumulative
        edges = np.flatnonzero(np.abs(weights) > 1e-12)
        chances = weights[edges] @ self.before[:, edges[:, None], self.scored[test]]
        return chances.T * self.seen[-1] / len(seen)


class _DensityRatio(BatchedScorer):
    min_size = 20

    def __init__(self, model: TimeClassifier, X: Floats, folds: Folds, random_state: int) -> None:
        self.model, self.X, self.folds, self.random_state = model, X, folds, random_state
        self.grid = model.variants
        self._fitted: dict[bool, list[_Fit]] = {}
        self._lock = threading.Lock()

    def with_folds(self, folds: Folds) -> Scorer:
        return _DensityRatio(self.model, self.X, folds, self.random_state)

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        ratios = np.empty((len(test), len(self.grid)))
        for fit in self._fits(in_sample=bool(np.isin(test, train).any())):
            own = fit.scored[test + 1] > fit.scored[test]
            ratios[own] = fit.ratios(train, test[own])
        return -np.log(DOUBT + (1 - DOUBT) * ratios)[..., None]

    def blockwise(self, blocks: Rows, in_sample: bool) -> Floats:
        fits = self._fits(in_sample)
        return np.sum([_losses(f.seen, f.scored, f.places, f.before, blocks) for f in fits], axis=0)

    def interleaved(self, starts: Rows, stops: Rows, count: int) -> Floats:
        if not (self.folds.interleaved and self.folds.count == count):
            return Scorer.cross_fitted(self, starts, stops, Folds(count, interleaved=True))[..., 0]
        losses = self.blockwise(whole_blocks(starts, stops), in_sample=False)  # each fit lacks its fold
        losses[stops - starts == 1] = np.inf
        return losses

    def _fits(self, in_sample: bool) -> list[_Fit]:
        with self._lock:
            if in_sample not in self._fitted:
                fold_of, seen = window_folds(len(self.X), self.folds)
                every = np.ones(len(self.X), dtype=bool)
                tasks = [(every, every)] if in_sample else [(s, fold_of == k) for k, s in enumerate(seen)]
                self._fitted[in_sample] = each(lambda task: self._fit(*task), tasks, "Fitting classifiers")
            return self._fitted[in_sample]

    def _fit(self, seen: Mask, scored: Mask) -> _Fit:
        rows = np.flatnonzero(seen)
        # Equal shares of the rows seen, so that no bin is empty.
        affordable = max(MOST_CHANCES // len(self.X), FEWEST_BINS)
        n_bins = max(min(self.model.n_bins(len(self.X)), affordable, len(rows)), 1)
        bins = np.arange(len(rows)) * n_bins // max(len(rows), 1)
        before = np.zeros((len(self.grid), n_bins + 1, scored.sum()))
        if n_bins == 1 or not scored.any():
            before[:, 1:] = 1
        else:
            rng = np.random.default_rng([self.random_state, int(scored.argmax())])
            np.cumsum(self.model.chances(self.X[rows], bins, self.X[scored], rng), axis=1, out=before[:, 1:])
        sizes = np.bincount(bins)[bins]
        places = np.append(bins + (np.arange(len(rows)) - bins.searchsorted(bins)) / sizes, n_bins)
        return _Fit(np.r_[0, seen.cumsum()], np.r_[0, scored.cumsum()], places, before)


@vector_kernel
def _losses(seen: Rows, scored: Rows, places: Floats, before: Floats, blocks: Rows) -> Floats:
    losses, ratios = np.zeros((len(blocks), len(before))), np.empty(before.shape[2])
    for k in range(len(blocks)):
        start, stop, low, high, gap_low, gap_high = blocks[k]
        n_train = seen[stop] - seen[gap_high] + seen[gap_low] - seen[start]
        first, last = scored[low], scored[high]
        if n_train == 0 or first == last:
            continue
        scale = (1 - DOUBT) * seen[-1] / n_train
        for g in range(len(before)):
            ratios[: last - first] = DOUBT
            for row, weight in ((stop, scale), (start, -scale), (gap_high, -scale), (gap_low, scale)):
                place = places[seen[row]]
                edge = min(int(place), before.shape[1] - 2)
                below, above = before[g, edge, first:last], before[g, edge + 1, first:last]
                for i in range(last - first):
                    ratios[i] += weight * (below[i] + (place - edge) * (above[i] - below[i]))
            losses[k, g] = -sum_of_logs(ratios[: last - first])
    return losses
