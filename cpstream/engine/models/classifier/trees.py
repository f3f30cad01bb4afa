"""Grow one tree by Gini's index, and let it vote as it grows.

scikit-learn's tree sorts every node and weighs every class at every cut, which takes ten times as long.
"""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, vector_kernel

_CUTS = 16  # the levels between a node's least value and its greatest, at which it may be cut
_SHAPING, _VOTING, _UNSEEN = range(3)


@vector_kernel
def grow_and_vote(
    features: np.ndarray, shaping: Rows, classes: Rows, bins: Rows, sizes: Floats, seed: int, votes: Floats
) -> None:
    """Add to votes[g, unseen row] the bins' shares of its smallest node with sizes[g] training rows.

    `features` are (features, rows): the training rows, which have `classes` and `bins`, and then the unseen.
    The `shaping` rows among them choose the cuts.
    """
    n_features, n_rows = features.shape
    groups = shaping.copy(), np.arange(len(bins)), np.arange(len(bins), n_rows)
    # A node is a run of each group, and its parent's run of the voting rows.
    stack, depth = np.zeros((len(shaping) + 1, 4, 2), np.int64), 1
    for group in range(3):
        stack[0, group, 1] = len(groups[group])
    stack[0, 3, 1] = -1
    order, work = np.arange(n_features), np.empty((2, len(shaping)), np.int64)
    counts, ends = np.empty((2, classes.max() + 1), np.int64), np.empty(_CUTS + 1, np.int64)
    least, state = max(int(sizes.min()), 1), np.uint64(seed)
    while depth:
        depth -= 1
        node = stack[depth]
        own = groups[_SHAPING][node[_SHAPING, 0] : node[_SHAPING, 1]]
        voting = groups[_VOTING][node[_VOTING, 0] : node[_VOTING, 1]]
        unseen = groups[_UNSEEN][node[_UNSEEN, 0] : node[_UNSEEN, 1]]
        best, feature, threshold, tried = 0.0, -1, 0.0, 0
        for k in range(n_features if len(own) >= 2 * least and len(unseen) else 0):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)  # Knuth's
            drawn = k + np.int64(state >> np.uint64(33)) % (n_features - k)
            order[k], order[drawn] = order[drawn], order[k]
            purity, cut = _best_cut(features[order[k]], own, classes, least, work, counts, ends)
            if purity > best:
                best, feature, threshold = purity, order[k], cut
            tried += purity > 0
            if (tried + 1) ** 2 > n_features:
                break
        parent = groups[_VOTING][node[3, 0] : node[3, 1]]
        for g in range(len(sizes)):
            is_root = node[3, 1] < 0
            if len(voting) < sizes[g] <= len(parent) and not is_root:
                _vote(parent, unseen, bins, votes[g])
            elif (feature < 0 and len(voting) >= sizes[g]) or (is_root and len(voting) < sizes[g]):
                _vote(voting, unseen, bins, votes[g])
        if feature >= 0:
            node[3, 0], node[3, 1] = node[_VOTING, 0], node[_VOTING, 1]
            other = stack[depth + 1]
            other[3, 0], other[3, 1] = node[3, 0], node[3, 1]
            for group in range(3):
                rows = groups[group][node[group, 0] : node[group, 1]]
                middle = node[group, 0] + _partition(features[feature], threshold, rows)
                other[group, 0], other[group, 1], node[group, 1] = middle, node[group, 1], middle
            depth += 2


@inner
def _best_cut(
    x: np.ndarray, rows: Rows, classes: Rows, least: int, work: Rows, counts: Rows, ends: Rows
) -> tuple[float, float]:
    """The sum over both sides of (the classes' squared counts / the side's count), 0 if none; and the cut."""
    low, high = np.inf, -np.inf
    for row in rows:
        low, high = min(low, x[np.uint64(row)]), max(high, x[np.uint64(row)])
    if not high - low > 1e-6:
        return 0.0, 0.0
    levels, ordered, left, right, scale = work[0], work[1], counts[0], counts[1], _CUTS / (high - low)
    for level in range(len(ends)):
        ends[level] = 0
    for kind in range(len(left)):
        left[kind] = right[kind] = 0
    on_left = on_right = 0
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        levels[i], kind = min(int((x[row] - low) * scale), _CUTS - 1), classes[row]
        ends[np.uint64(levels[i] + 1)] += 1
        on_right += 2 * right[np.uint64(kind)] + 1
        right[np.uint64(kind)] += 1
    if on_right == len(rows) ** 2:  # all of one class
        return 0.0, 0.0
    for level in range(_CUTS):
        ends[level + 1] += ends[level]
    for i in range(len(rows)):
        level = levels[i]
        ordered[np.uint64(ends[np.uint64(level)])] = classes[np.uint64(rows[i])]
        ends[np.uint64(level)] += 1
    best, cut, passed = 0.0, 0.0, 0
    for level in range(_CUTS - 1):
        for kind in ordered[passed : ends[level]]:
            place = np.uint64(kind)
            on_left, on_right = on_left + 2 * left[place] + 1, on_right - 2 * right[place] + 1
            left[place], right[place] = left[place] + 1, right[place] - 1
        passed = ends[level]
        if least <= passed <= len(rows) - least:
            purity = on_left / passed + on_right / (len(rows) - passed)
            if purity > best:
                best, cut = purity, low + (level + 1) / scale
    return best, cut


@inner
def _partition(x: np.ndarray, threshold: float, rows: Rows) -> int:
    """Put the rows below the threshold first, and count them."""
    count = 0
    for i in range(len(rows)):
        row, place = rows[i], np.uint64(count)
        rows[i], rows[place] = rows[place], row
        count += x[np.uint64(row)] < threshold
    return count


@inner
def _vote(voting: Rows, unseen: Rows, bins: Rows, votes: Floats) -> None:
    for row in unseen:
        own, share = votes[row - len(bins)], 1 / len(voting)
        for voter in voting:
            own[np.uint64(bins[np.uint64(voter)])] += share
