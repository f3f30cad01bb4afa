"""The paper's forest, which tells one segment from all other rows. It is far slower than cpstream's."""

# ruff: noqa: NPY002 - the kernels draw from the generator that numba keeps for each thread

import numpy as np

from cpstream.core.runtime.jit import kernel
from cpstream.engine.models.classifier.density_ratio import DOUBT
from cpstream.models import Model, Scorer

TREES, NODE_SIZES = np.array([25, 50]), np.array([15, 10, 5])  # the paper also has 100 trees
LEVELS = 64  # quantiles of a column, at which a tree may cut it


class SegmentForest(Model):
    """For five interleaved folds only."""

    name, needs_outside = "segment forest", True

    def bind(self, sample, random_state=0):
        ranks = sample.X.argsort(axis=0).argsort(axis=0)
        return _Scorer(np.ascontiguousarray(ranks.T * LEVELS // len(ranks), np.uint8), random_state)


class _Scorer(Scorer):
    grid, costly, min_size = [(trees, size) for trees in TREES for size in NODE_SIZES], True, 20

    def __init__(self, levels, random_state):
        self.levels, self.random_state = levels, random_state

    def score_rows(self, train, test):
        rows = np.arange(self.levels.shape[1])
        is_inside = np.isin(rows, train)
        seen = rows if is_inside[test].any() else rows[rows % 5 != test[0] % 5]
        seed = hash((self.random_state, train[0], train[-1], len(seen))) % 2**32
        ratios = _chances(self.levels, is_inside, seen, test, seed) * len(seen) / len(train)
        return -np.log(DOUBT + (1 - DOUBT) * ratios).reshape(len(test), -1, 1)


@kernel
def _chances(levels, is_inside, seen, test, seed):
    """(test rows, trees, node sizes). As in ranger, a node that has no more rows than the size is a leaf."""
    np.random.seed(seed)
    votes = np.zeros((len(test), len(TREES), len(NODE_SIZES)))
    for tree in range(TREES[-1]):
        nodes = [(seen[np.random.randint(0, len(seen), len(seen))], np.arange(len(test)), len(seen) + 1)]
        while nodes:
            rows, asked, parent_size = nodes.pop()
            share = is_inside[rows].mean()
            is_open = 0 < share < 1 and len(rows) > NODE_SIZES[-1]
            column, cut = _best_cut(levels, is_inside, rows) if is_open else (-1, 0)
            for k, size in enumerate(NODE_SIZES):
                if parent_size > size and (column < 0 or len(rows) <= size):
                    for t, trees in enumerate(TREES):
                        for i in asked:
                            votes[i, t, k] += (tree < trees) * share / trees
            if column >= 0:
                is_low, goes_low = levels[column][rows] <= cut, levels[column][test[asked]] <= cut
                if goes_low.any():
                    nodes.append((rows[is_low], asked[goes_low], len(rows)))
                if not goes_low.all():
                    nodes.append((rows[~is_low], asked[~goes_low], len(rows)))
    return votes


@kernel
def _best_cut(levels, is_inside, rows):
    """By Gini's impurity, among the root of the number of columns. The column is -1 if none has a cut."""
    best, most = (-1, 0), 0.0
    for column in np.random.permutation(len(levels))[: int(len(levels) ** 0.5)]:
        counts, values = np.zeros((LEVELS, 2)), levels[column]
        for row in rows:
            counts[values[row], np.int64(is_inside[row])] += 1
        inside, n_low, inside_low = counts[:, 1].sum(), 0.0, 0.0
        for cut in range(LEVELS):
            n_low, inside_low = n_low + counts[cut, 0] + counts[cut, 1], inside_low + counts[cut, 1]
            if 0 < n_low < len(rows):
                purity = inside_low**2 / n_low + (inside - inside_low) ** 2 / (len(rows) - n_low)
                if purity > most:
                    best, most = (column, cut), purity
    return best
