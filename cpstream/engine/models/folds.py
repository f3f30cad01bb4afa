"""How a segment is cut into the rows that train a model and the rows that it scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.core.runtime.jit import kernel


@dataclass(frozen=True)
class Folds:
    count: int = 5
    interleaved: bool = False
    buffer: int = 0  # rows on each side of a blockwise fold that its model does not see

    def of(self, start: int, stop: int) -> Iterator[tuple[Rows, Rows]]:
        """The training rows and the scored rows of each fold of [start, stop) that has rows."""
        return self.extended(start, stop, start, stop)

    def extended(self, start: int, stop: int, low: int, high: int) -> Iterator[tuple[Rows, Rows]]:
        """The same folds, repeated outwards to score all of [low, high). Only [start, stop) trains."""
        for fold in range(self.count):
            train, test = _fold(start, stop, low, high, fold, self.count, self.interleaved, self.buffer)
            if len(test):
                yield train, test


@kernel
def _fold(
    start: int, stop: int, low: int, high: int, fold: int, count: int, interleaved: bool, buffer: int
) -> tuple[Rows, Rows]:
    length, reach = stop - start, 0 if interleaved else buffer
    first, last = fold * length // count, (fold + 1) * length // count
    train, test = np.empty(length, np.int64), np.empty(high - low, np.int64)
    n_train = n_test = 0
    for row in range(low, high):
        if row % count == fold if interleaved else first <= (row - start) % length < last:
            while n_train and train[n_train - 1] >= row - reach:
                n_train -= 1
            test[n_test] = row
            n_test += 1
        elif start <= row < stop and not (n_test and row <= test[n_test - 1] + reach):
            train[n_train] = row
            n_train += 1
    return train[:n_train], test[:n_test]
