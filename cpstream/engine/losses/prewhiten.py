"""Filter X and y alike, so that a regression keeps its slopes but its errors lose their memory."""

from dataclasses import replace

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.folds import Folds

MOST_LAGS = 4
BLOCK, MOST_BLOCKS = 200, 12
MOST_STEPS, STEP_PRICE = 3, 15.0  # in one block; the price is in deviance
WORTHWHILE = 0.05  # the least share of the residuals' variance that the filter must remove


def lagged_residuals(sample: Sample, scorer: Scorer) -> Floats | None:
    """Held-out residuals in short blocks, most of which hold no break: (blocks, rows, 1 + lags).

    The scorer may be bound to a filtered copy of the sample. None if the model is not linear.
    """
    assert sample.y is not None
    size = min(max(BLOCK, 5 * scorer.min_size), len(sample))
    firsts = np.linspace(0, len(sample) - size, min(len(sample) // size, MOST_BLOCKS)).astype(np.int64)
    blocks = []
    for first in firsts:
        X, y = (values[first : first + size] for values in (sample.X, sample.y))
        X, y = X - X.mean(axis=0), y - y.mean()
        block = np.zeros((size, len(scorer.grid), 1 + MOST_LAGS))
        for train, test in Folds().of(0, size):
            if (fitted := scorer.coefficients(first + train)) is None:
                return None
            block[test] = _lagged(y[:, None] - X @ fitted[:, 1:].T)[test]
        blocks.append(_without_steps(block[:, block[..., 0].var(axis=0).argmin()]))
    return np.array(blocks)


def _without_steps(block: Floats) -> Floats:
    """A step would feign dependence. Take out those that explain the residuals better than it does."""
    n_rows, residuals = len(block), block[:, 0]
    edges, best, least = [0, n_rows], block, np.inf
    for count in range(min(MOST_STEPS, n_rows // 20) + 1):
        levels = (np.add.reduceat(residuals, edges[:-1]) / np.diff(edges)).repeat(np.diff(edges))
        flat = block - _lagged(levels)
        now, last = flat[:, 0], flat[:, 1]
        shocks = now - last * (now @ last) / max(float(last @ last), 1e-300)
        if (cost := n_rows * np.log(shocks @ shocks + 1e-300) + STEP_PRICE * count) < least:
            best, least = flat, cost
        edges = sorted({*edges, int(abs(now.cumsum()).argmax()) + 1})
    return best


def _lagged(values: Floats) -> Floats:
    """Adds a last axis: each row's value, and those of the rows before it."""
    return np.moveaxis(values[(np.arange(len(values))[:, None] - np.arange(1 + MOST_LAGS)).clip(0)], 1, -1)


def autoregression(blocks: Floats, forced: bool) -> Floats:
    """The residuals' AR coefficients, of the least order that does well; none if they would not pay."""
    blocks = blocks[:, MOST_LAGS:]
    if blocks.shape[1] < 5 * MOST_LAGS:
        return np.empty(0)
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    products = blocks.mT @ blocks
    products = products[products[:, 0, 0] > 0]
    if not len(products):
        return np.empty(0)
    products /= products.trace(axis1=1, axis2=2)[:, None, None]
    # The middle blocks speak for all: a break or a wild value may still mislead one.
    cut, n_rows = (len(products) + 1) // 4, len(products) * blocks.shape[1]
    typical = products[products[:, 0, 1].argsort()[cut : len(products) - cut]].mean(axis=0)
    best, least = np.empty(0), np.inf if forced else min(np.log1p(-WORTHWHILE), -10 / n_rows)
    for order in range(1, MOST_LAGS + 1):
        lags = slice(1, order + 1)
        filter_ = np.linalg.lstsq(typical[lags, lags], typical[0, lags])[0]
        left = max(1 - filter_ @ typical[0, lags] / typical[0, 0], 1e-12)
        if (cost := np.log(left) + (order - 1) * 2 * np.log(n_rows) / n_rows) < least:
            best, least = filter_, cost
    if len(best) and 0 < (total := best.sum()) < 1:
        # Short blocks understate the memory, and what the filter leaves of it would pass for breaks.
        bias, doubt = (len(best) + 3 * total) / blocks.shape[1], np.sqrt((1 - total**2) / n_rows)
        best += min(bias + doubt, 0.6 * (1 - total)) / len(best)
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
