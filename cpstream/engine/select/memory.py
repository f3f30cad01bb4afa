"""How many rows around a break are worth one independent row."""

from collections.abc import Sequence

import numpy as np

from cpstream.core.arrays import Floats

# Breaks are placed where they soak up the most dependence, which hides about twice as much of it
# as the usual (1 + 4φ) / n of a correlation about a fitted mean.
HIDDEN = 8.0
# A change that was missed looks like memory, but only in its own segment. Dependence shows in all.
CLEAN_SHARE, CLEAN_FACTOR = 0.7, 2.0


class Sides:
    """The residuals on the two sides of a break."""

    def __init__(self, residuals: Sequence[Floats]) -> None:
        self.residuals = residuals
        self.memories = [_memory([side]) for side in residuals]
        self.memory = min(_memory(residuals), CLEAN_FACTOR * min(self.memories))


def memories(breaks: Sequence[Sides]) -> Floats:
    """Each break's own memory, or that of the whole window if it is longer."""
    sides = [side for pair in breaks for side in pair.residuals]
    order = np.argsort([memory for pair in breaks for memory in pair.memories], kind="stable")
    rows = np.cumsum([0] + [len(sides[place]) for place in order])
    cleanest = [sides[place] for place in order[: rows.searchsorted(CLEAN_SHARE * rows[-1])]]
    shared = min(_memory(sides), CLEAN_FACTOR * _memory(cleanest))
    return np.array([max(shared, pair.memory) for pair in breaks])


def _memory(residuals: Sequence[Floats]) -> float:
    """Long-run variance over variance: AR(1) on ever coarser block means, while they stay correlated."""
    n_rows, squares = sum(map(len, residuals)), sum(side @ side for side in residuals)
    length, memory, size = n_rows / max(len(residuals), 1), 1.0, 1
    while squares > 1e-12 and (size == 1 or 12 * size <= length):
        blocks = [side[: len(side) // size * size].reshape(-1, size).sum(axis=1) / size for side in residuals]
        count, block_squares = sum(map(len, blocks)), sum(side @ side for side in blocks)
        seen = sum(side[1:] @ side[:-1] for side in blocks) / max(block_squares, 1e-12)
        correlation = seen + (1 + HIDDEN * max(seen, 0)) * size / length
        if (seen + size / length) * count**0.5 > 2.5:
            share = float(size * block_squares / count / (squares / n_rows))
            memory = max(memory, share * (1 + correlation) / max(1 - correlation, 1e-9))
        elif size > 1:
            break
        size *= 4
    return min(memory, max(length, 1.0))
