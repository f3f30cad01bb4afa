"""Changes of distribution, seen as changes of the mean in a Gaussian kernel's feature space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model, Scorer
from cpstream.engine.models.batched import BatchedScorer, next_in_fold, running_totals
from cpstream.engine.models.checks import check_counts, check_grid
from cpstream.engine.models.units import in_noise_units, workable

MOST_FEATURES = 2**25  # rows times rank: 256 MB
CHUNK = 4096  # rows at a time


@dataclass(frozen=True)
class Kernel(Model):
    """The kernel mean embedding. A row's loss is its squared distance from the segment's mean.

    `bandwidths` are in noise standard deviations, times the root of the number of columns. Their
    kernels are averaged, as losses under different kernels do not compare. Up to `rank` rows the
    loss is exact; beyond, the kernel is approximated on that many landmarks (Nyström).
    """

    name = "kernel"
    bandwidths: Sequence[float] = (0.5, 1.0, 2.0)
    rank: int = 256

    def __post_init__(self) -> None:
        check_grid(bandwidths=self.bandwidths)
        check_counts(rank=self.rank)

    def prepare(self, sample: Sample, period: Any) -> Sample:
        return in_noise_units(sample)

    def bind(self, sample: Sample, random_state: int = 0) -> Scorer:
        X, _ = workable(sample.X)
        rank = min(self.rank, len(X), max(MOST_FEATURES // len(X), 32))
        landmarks = X[np.random.default_rng(random_state).choice(len(X), rank, replace=False)]
        values, vectors = np.linalg.eigh(self._between(landmarks, landmarks))
        kept = values > 1e-10 * values[-1]
        basis = vectors[:, kept] / np.sqrt(values[kept])
        chunks = np.split(X, range(CHUNK, len(X), CHUNK))
        return _Embedding(np.concatenate([self._between(chunk, landmarks) @ basis for chunk in chunks]))

    def _between(self, rows: Floats, others: Floats) -> Floats:
        exponents = cdist(rows, others, "sqeuclidean") / (-2 * rows.shape[1])
        return np.mean([np.exp(exponents / width**2) for width in self.bandwidths], axis=0)


class _Embedding(BatchedScorer):
    def __init__(self, features: Floats) -> None:
        self.features = features
        self.totals = cache(partial(running_totals, features))
        self.n_parameters = _effective_rank(features[:: -(-len(features) // CHUNK)])

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        mean = self.features[train].mean(axis=0)
        return (1 - 2 * self.features[test] @ mean + mean @ mean)[:, None, None]

    def blockwise(self, blocks: Rows, in_sample: bool) -> Floats:
        return _blockwise(self.totals(1), blocks)[:, None]

    def interleaved(self, starts: Rows, stops: Rows, count: int) -> Floats:
        return _interleaved(self.totals(1), self.totals(count), starts, stops, count)[:, None]


def _effective_rank(features: Floats) -> int:
    """The number of equal variances whose sum of squares would vary as that of the features does."""
    centred = features - features.mean(axis=0)
    covariance = centred.T @ centred
    return int(covariance.trace() ** 2 / max((covariance**2).sum(), 1e-300)) + 1


@vector_kernel
def _blockwise(totals: Floats, blocks: Rows) -> Floats:
    losses = np.empty(len(blocks))
    for k in range(len(blocks)):
        start, stop, low, high, gap_low, gap_high = blocks[k]
        n_train, loss = stop - gap_high + gap_low - start, 0.0
        for j in range(totals.shape[1]):
            mean = (totals[stop, j] - totals[gap_high, j] + totals[gap_low, j] - totals[start, j]) / n_train
            loss += mean * ((high - low) * mean - 2 * (totals[high, j] - totals[low, j]))
        losses[k] = high - low + loss
    return losses


@vector_kernel
def _interleaved(totals: Floats, fold_totals: Floats, starts: Rows, stops: Rows, count: int) -> Floats:
    losses = np.zeros(len(starts))
    for k in range(len(starts)):
        start, stop = starts[k], stops[k]
        for fold in range(count):
            low, high = next_in_fold(start, fold, count), next_in_fold(stop, fold, count)
            n_test = (high - low) // count
            n_train, loss = stop - start - n_test, 0.0
            for j in range(totals.shape[1]):
                tested = fold_totals[high, j] - fold_totals[low, j]
                mean = (totals[stop, j] - totals[start, j] - tested) / n_train
                loss += mean * (n_test * mean - 2 * tested)
            losses[k] += n_test + loss if n_train else np.inf
    return losses
