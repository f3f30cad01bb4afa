"""Density ratios from a random forest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from cpstream.core.arrays import Floats, Rows
from cpstream.models.checks import check_counts, check_grid
from cpstream.models.classifier.density_ratio import TimeClassifier
from cpstream.runtime.jit import vector_kernel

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
    n_trees: int = 40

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
        rows, sizes = np.vstack([X, unseen]), np.array(self.node_sizes, dtype=float)
        votes = np.zeros((len(sizes), len(unseen), bins[-1] + 1))
        for _ in range(self.n_trees):
            features = _with_sums(rows, rng)
            tree = self._grow(features[: len(X)], rng)
            _vote(tree.children_left, tree.children_right, tree.apply(features), bins, sizes, votes)
        return votes.transpose(0, 2, 1) / self.n_trees

    def _grow(self, features: np.ndarray, rng: np.random.Generator) -> Any:
        rows = rng.permutation(len(features))[:MOST_ROWS]
        n_spans = 2 * np.clip(len(features) / 50, 2, MOST_CLASSES / 2) ** rng.uniform()
        spans = (rows / len(features) * n_spans + rng.uniform()).astype(np.int64)
        learner = DecisionTreeClassifier(
            min_samples_leaf=max(int(min(self.node_sizes)), 1),
            max_features="sqrt",
            random_state=rng.integers(2**31),
        )
        return learner.fit(features[rows], spans, check_input=False).tree_


def _with_sums(X: Floats, rng: np.random.Generator) -> np.ndarray:
    """The columns, and signed sums of two to four of them, in the type that trees take."""
    d = X.shape[1]
    n_sums = min(d * (d - 1), MOST_SUMS)
    chosen = rng.random((d, n_sums)).argsort(axis=0) < rng.integers(2, 5, n_sums)
    return np.hstack([X, X @ (chosen * rng.choice([-1.0, 1.0], chosen.shape))], dtype=np.float32)


@vector_kernel
def _vote(lefts: Rows, rights: Rows, leaves: Rows, bins: Rows, sizes: Floats, votes: Floats) -> None:
    """Add each bin's share of the training rows near each unseen row, whose leaves follow theirs."""
    counts, totals = np.zeros((len(lefts), votes.shape[2])), np.zeros(len(lefts))
    parents = np.zeros(len(lefts), np.int64)
    for i in range(len(bins)):
        counts[leaves[i], bins[i]] += 1
        totals[leaves[i]] += 1
    for node in range(len(lefts) - 1, -1, -1):  # children are numbered after their parents
        left, right = lefts[node], rights[node]
        if left >= 0:
            parents[left] = parents[right] = node
            totals[node] = totals[left] + totals[right]
            for b in range(counts.shape[1]):
                counts[node, b] = counts[left, b] + counts[right, b]
    for g in range(len(sizes)):
        for i in range(votes.shape[1]):
            node = leaves[len(bins) + i]
            while node and totals[node] < sizes[g]:
                node = parents[node]
            share = 1 / totals[node]
            for b in range(counts.shape[1]):
                votes[g, i, b] += share * counts[node, b]
