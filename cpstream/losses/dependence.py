"""How long the rows remember each other, measured so that breaks do not pass for memory."""

import math

import numpy as np

from cpstream.arrays import Floats

BLOCK = 64  # rows: most blocks hold no break, and the median over blocks ignores those that do
MOST_BLOCKS, MOST_COLUMNS = 256, 32
FORGOTTEN = 0.1  # a correlation this small no longer helps a model to cheat


def measured_buffer(values: Floats) -> int:
    """The lag at which the columns' correlation has died down; at most log n, as in the paper."""
    correlation = _lag_one_correlation(values)
    if correlation <= FORGOTTEN:
        return 0
    lag = math.log(FORGOTTEN) / math.log(min(correlation, 0.99))
    return math.ceil(min(lag - 1, math.log(len(values))))


def _lag_one_correlation(values: Floats) -> float:
    size = min(BLOCK, len(values))
    firsts = np.linspace(0, len(values) - size, min(len(values) // size, MOST_BLOCKS)).astype(np.int64)
    columns = values[:, :: -(-values.shape[1] // MOST_COLUMNS)]
    blocks = columns[firsts[:, None] + np.arange(size)]
    present = np.isfinite(blocks)
    blocks = np.where(present, blocks, 0)
    means = blocks.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    blocks = (blocks - means) * present
    products, squares = (blocks[:, 1:] * blocks[:, :-1]).sum(axis=1), (blocks**2).sum(axis=1)
    medians = [np.median(p[s > 0] / s[s > 0]) for p, s in zip(products.T, squares.T, strict=True) if s.any()]
    return float(np.quantile(medians, 0.75)) if medians else 0.0
