"""Filter X and y alike, so that a regression keeps its slopes but its errors lose their memory."""

from dataclasses import replace

import numpy as np

from cpstream.arrays import Floats
from cpstream.folds import Folds
from cpstream.models.base import Scorer
from cpstream.sample import Sample

MOST_LAGS = 4
MOST_BLOCKS = 16
WORTHWHILE = 0.05  # the least share of the residuals' variance that the filter must remove


def residual_blocks(sample: Sample, scorer: Scorer) -> Floats | None:
    """Held-out residuals of fits on short blocks, most of which hold no break: (blocks, rows).

    None if the model is not linear.
    """
    assert sample.y is not None
    size = min(max(100, 2 * scorer.min_size), len(sample))
    firsts = np.linspace(0, len(sample) - size, min(len(sample) // size, MOST_BLOCKS)).astype(np.int64)
    blocks = []
    for first in firsts:
        residuals = np.empty((size, len(scorer.grid)))
        for train, test in Folds(interleaved=True).of(first, first + size):
            if (fitted := scorer.coefficients(train)) is None:
                return None
            residuals[test - first] = sample.y[test, None] - fitted[:, 0] - sample.X[test] @ fitted[:, 1:].T
        blocks.append(residuals[:, (residuals**2).sum(axis=0).argmin()])
    return np.array(blocks)


def autoregression(blocks: Floats, forced: bool) -> Floats:
    """The blocks' AR coefficients, of the order that BIC prefers; none if they would not pay."""
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    blocks = blocks[blocks.any(axis=1)]
    if not len(blocks) or blocks.shape[1] < 5 * MOST_LAGS:
        return np.empty(0)
    lags = np.arange(MOST_LAGS + 1)
    products = np.array([(blocks[:, lag:] * blocks[:, : blocks.shape[1] - lag]).sum(axis=1) for lag in lags])
    correlations = products / products[0]
    # The middle blocks speak for all: a block with a break in it would feign dependence.
    cut = (len(blocks) + 1) // 4
    typical = correlations[:, correlations[1].argsort()[cut : len(blocks) - cut]].mean(axis=1)
    best, least = np.empty(0), np.inf if forced else min(np.log1p(-WORTHWHILE), -10 / blocks.size)
    for order in range(1, MOST_LAGS + 1):
        filter_ = np.linalg.solve(typical[abs(lags[:order, None] - lags[:order])], typical[1 : order + 1])
        cost = np.log(1 - filter_ @ typical[1 : order + 1]) + (order - 1) * np.log(blocks.size) / blocks.size
        if cost < least:
            best, least = filter_, cost
    return best


def whitened(sample: Sample, filter_: Floats) -> Sample:
    """Each row less what the rows before it predict. Rows keep their numbers."""
    assert sample.y is not None
    return replace(sample, X=_filtered(sample.X, filter_), y=_filtered(sample.y, filter_))


def _filtered(values: Floats, filter_: Floats) -> Floats:
    order = len(filter_)
    shocks = values.copy()
    for lag, weight in enumerate(filter_, 1):
        shocks[order:] -= weight * values[order - lag : len(values) - lag]
    shocks[:order] *= 1 - filter_.sum()  # as if each had always had its value, which keeps it on the line
    return shocks
