"""How long the rows remember each other, measured so that breaks do not pass for memory."""

import math

import numpy as np

from cpstream.core.arrays import Floats

BLOCK = 64  # rows: most blocks hold no break, and the median over blocks ignores those that do
MOST_BLOCKS, MOST_COLUMNS = 256, 32
JUMP = 8.0  # median steps
FORGOTTEN = 0.1  # a correlation this small no longer helps a model to cheat


def measured_buffer(values: Floats) -> int:
    """The lag at which the columns' correlation has died down; at most log n, as in the paper."""
    size = min(BLOCK, len(values))
    firsts = np.linspace(0, len(values) - size, min(len(values) // size, MOST_BLOCKS)).astype(np.int64)
    columns = values[:, :: -(-values.shape[1] // MOST_COLUMNS)].T[:, firsts[:, None] + np.arange(size)]
    correlations = map(_correlation, np.where(np.isfinite(columns), columns, np.nan))
    correlation = float(np.quantile([each for each in correlations if each is not None] or [0], 0.75))
    if correlation <= FORGOTTEN:
        return 0
    lag = math.log(FORGOTTEN) / math.log(min(correlation, 0.99))
    return math.ceil(min(lag - 1, math.log(len(values))))


def _correlation(blocks: Floats) -> float | None:
    """Of neighbouring rows, in one column's blocks: (blocks, rows). None if the column is constant."""
    blocks = blocks[np.isfinite(blocks).any(axis=1)]
    steps = np.diff(blocks)
    if not len(sizes := abs(steps[abs(steps) > 0])):
        return None
    is_jump = abs(steps) > JUMP * np.median(sizes)
    if is_jump.any(axis=1).mean() > 0.4:
        # Jumps spoil too many blocks. Between them, neighbouring steps have a correlation of (φ - 1) / 2.
        steps = np.where(is_jump, np.nan, steps)
        products, squares = steps[:, 1:] * steps[:, :-1], steps[:, 1:] ** 2 + steps[:, :-1] ** 2
        return float(1 + 4 * np.nansum(products) / total) if (total := np.nansum(squares)) else None
    centred = np.nan_to_num(blocks - np.nanmean(blocks, axis=1, keepdims=True))
    products, squares = (centred[:, 1:] * centred[:, :-1]).sum(axis=1), (centred**2).sum(axis=1)
    return float(np.median(products[squares > 0] / squares[squares > 0]))
