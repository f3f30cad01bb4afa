"""Density ratios from a random forest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.engine.models.checks import check_counts, check_grid
from cpstream.engine.models.classifier.density_ratio import TimeClassifier
from cpstream.engine.models.classifier.trees import grow_and_vote

MOST_ROWS = 2000  # that shape one tree; all rows count in its votes
MOST_CLASSES = 64
MOST_SUMS = 30


@dataclass(frozen=True)
class RandomForest(TimeClassifier):
    """A forest of `n_trees` per fold. The grid is the least number of rows in a node that votes.

    Each tree learns to tell spans of time apart, at a scale of its own. It splits on the columns and
    on random sums and differences of them (Breiman's Forest-RC), which show changes of correlation.
    """

    name = "random_forest"
    node_sizes: Sequence[int] = (5, 15, 45)
    n_trees: int = 64

    def __post_init__(self) -> None:
        check_grid(node_sizes=self.node_sizes)
        check_counts(n_trees=self.n_trees)

    @property
    def variants(self) -> Sequence[Any]:
        return tuple(self.node_sizes)

    def n_bins(self, n_rows: int) -> int:
        """Leaves can count their rows in bins far finer than the classes."""
        return 512

    def chances(self, X: Floats, bins: Rows, unseen: Floats, rng: np.random.Generator) -> Floats:
        columns, sizes = (
            np.vstack([X, unseen]).T.astype(np.float32, order="C"),
            np.array(self.node_sizes, float),
        )
        votes, shares = np.zeros((len(sizes), len(unseen), bins[-1] + 1)), np.arange(len(X)) / len(X)
        for _ in range(self.n_trees):
            n_spans = 2 * min(max(len(X) / 50, 2), MOST_CLASSES / 2) ** rng.uniform()
            spans = (shares * n_spans + rng.uniform()).astype(np.int64)
            shaping = rng.choice(len(X), min(len(X), MOST_ROWS), replace=False, shuffle=False)
            grow_and_vote(
                _with_sums(columns, rng), shaping, spans, bins, sizes, int(rng.integers(2**62)), votes
            )
        votes /= self.n_trees
        return votes.transpose(0, 2, 1)


def _with_sums(columns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The columns, and signed sums of two to four of them."""
    d = len(columns)
    n_sums = min(d * (d - 1), MOST_SUMS)
    chosen = rng.random((n_sums, d)).argsort(axis=1) < rng.integers(2, 5, (n_sums, 1))
    signs = 1 - 2 * rng.integers(2, size=chosen.shape)
    return np.vstack([columns, (chosen * signs).astype(np.float32) @ columns])
