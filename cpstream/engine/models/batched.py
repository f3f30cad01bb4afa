"""A base for scorers that keep running totals over the rows, and so need no fit per segment."""

from abc import abstractmethod

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import kernel
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.folds import Folds


class BatchedScorer(Scorer):
    """Gets its folds as row ranges, for a compiled loop to go through."""

    @abstractmethod
    def blockwise(self, blocks: Rows, in_sample: bool) -> Floats:
        """The loss of each block: (blocks, grid).

        A block is (start, stop, low, high, gap_low, gap_high). Rows [low, high) are scored, and
        rows [start, stop) train, but for those of [gap_low, gap_high).
        """

    @abstractmethod
    def interleaved(self, starts: Rows, stops: Rows, count: int) -> Floats:
        """The loss of each segment over `count` interleaved folds: (segments, grid)."""

    def cross_fitted(self, starts: Rows, stops: Rows, folds: Folds) -> Floats:
        if folds.interleaved:
            return self.interleaved(starts, stops, folds.count)[..., None]
        start, stop = starts[:, None], stops[:, None]
        edges = start + np.arange(folds.count + 1) * (stop - start) // folds.count
        low, high = edges[:, :-1], edges[:, 1:]
        gap = np.maximum(low - folds.buffer, start), np.minimum(high + folds.buffer, stop)
        blocks = np.stack(np.broadcast_arrays(start, stop, low, high, *gap), axis=-1)
        scored = high > low
        trained = scored & (gap[1] - gap[0] < stop - start)
        losses = np.zeros((*scored.shape, len(self.grid)))
        losses[scored] = np.inf
        losses[trained] = self.blockwise(blocks[trained], in_sample=False)
        return losses.sum(axis=1)[..., None]

    def in_sample(self, starts: Rows, stops: Rows) -> Floats:
        return self.blockwise(whole_blocks(starts, stops), in_sample=True)[..., None]


def whole_blocks(starts: Rows, stops: Rows) -> Rows:
    """Blocks in which every row of a segment both trains and is scored."""
    return np.column_stack([starts, stops, starts, stops, starts, starts])


def running_totals(values: np.ndarray, step: int = 1) -> np.ndarray:
    """totals[i] is the sum of the rows before row i that are a multiple of `step` away from it."""
    totals = np.zeros((len(values) + step, *values.shape[1:]), values.dtype)
    for phase in range(step):
        np.cumsum(values[phase::step], axis=0, out=totals[phase + step :: step])
    return totals


@kernel
def next_in_fold(row: int, fold: int, count: int) -> int:
    """The first row of an interleaved fold that is not before `row`."""
    return row + (fold - row) % count


@kernel
def sum_of_logs(values: Floats) -> float:
    """Multiplies as far as is safe, as a logarithm per value would take most of a search's time."""
    total, product = 0.0, 1.0
    for value in values:
        if not (1e-150 < product < 1e150 and 1e-150 < value < 1e150):
            total, product = total + np.log(product), 1.0
        product *= value
    return total + np.log(product)
