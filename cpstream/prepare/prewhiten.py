"""Filter X and y alike, so that a regression keeps its slopes but its errors lose their memory."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cpstream.arrays import Floats
from cpstream.folds import Folds
from cpstream.models.base import Scorer
from cpstream.sample import Sample

MOST_LAGS = 4
MOST_BLOCKS = 16
WORTHWHILE = 0.05  # the least share of the residuals' variance that the filter must remove


def lagged_residuals(sample: Sample, scorer: Scorer) -> Floats | None:
    """Held-out residuals in short blocks, most of which hold no break: (blocks, rows, 1 + lags).

    The scorer may be bound to a filtered copy of the sample. None if the model is not linear.
    """
    assert sample.y is not None
    size = min(max(100, 5 * scorer.min_size), len(sample))
    firsts = np.linspace(0, len(sample) - size, min(len(sample) // size, MOST_BLOCKS)).astype(np.int64)
    blocks = []
    for first in firsts:
        X, y = (values[first : first + size] for values in (sample.X, sample.y))
        X, y = X - X.mean(axis=0), y - y.mean()
        block = np.zeros((size, len(scorer.grid), 1 + MOST_LAGS))
        for train, test in Folds().of(0, size):
            if (fitted := scorer.coefficients(first + train)) is None:
                return None
            residuals = np.pad(y[:, None] - X @ fitted[:, 1:].T, [(MOST_LAGS, 0), (0, 0)], mode="edge")
            block[test] = sliding_window_view(residuals, 1 + MOST_LAGS, axis=0)[test, :, ::-1]
        blocks.append(block[:, (block[..., 0] ** 2).sum(axis=0).argmin()])
    return np.array(blocks)


def autoregression(blocks: Floats, forced: bool) -> Floats:
    """The residuals' AR coefficients, of the order that BIC prefers; none if they would not pay."""
    blocks = blocks[:, MOST_LAGS:]
    if blocks.shape[1] < 5 * MOST_LAGS:
        return np.empty(0)
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    products = blocks.mT @ blocks
    products = products[products[:, 0, 0] > 0]
    if not len(products):
        return np.empty(0)
    products /= products.trace(axis1=1, axis2=2)[:, None, None]
    # The middle blocks speak for all: a block with a break in it would feign dependence.
    cut, n_rows = (len(products) + 1) // 4, len(products) * blocks.shape[1]
    typical = products[products[:, 0, 1].argsort()[cut : len(products) - cut]].mean(axis=0)
    best, least = np.empty(0), np.inf if forced else min(np.log1p(-WORTHWHILE), -10 / n_rows)
    for order in range(1, MOST_LAGS + 1):
        lags = slice(1, order + 1)
        filter_ = np.linalg.lstsq(typical[lags, lags], typical[0, lags])[0]
        left = max(1 - filter_ @ typical[0, lags] / typical[0, 0], 1e-12)
        if (cost := np.log(left) + (order - 1) * np.log(n_rows) / n_rows) < least:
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
