"""Binary segmentation: plain, wild (Fryzlewicz) and seeded (Kovács, Li, Bühlmann and Munk)."""

import heapq
import math
from bisect import bisect_right

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.engine.losses import SegmentLoss
from cpstream.engine.search.goal import Goal
from cpstream.engine.search.splits import best_splits, refine

WILD_INTERVALS = 500


def binseg(loss: SegmentLoss, goal: Goal) -> Rows:
    return _greedy(loss, goal, np.array([0]), np.array([loss.n_rows]))


def seedbs(loss: SegmentLoss, goal: Goal) -> Rows:
    return _greedy(loss, goal, *seeded_intervals(loss.n_rows, 2 * loss.min_size, decay=0.5**0.5))


def wbs(loss: SegmentLoss, goal: Goal) -> Rows:
    ends = np.random.default_rng(goal.random_state).integers(loss.n_rows + 1, size=(WILD_INTERVALS, 2))
    ends[0] = 0, loss.n_rows
    return _greedy(loss, goal, ends.min(axis=1), ends.max(axis=1))


def seeded_intervals(n_rows: int, shortest: int, decay: float) -> tuple[Rows, Rows]:
    """Layers of evenly shifted intervals, each layer shorter than the last by `decay`."""
    starts, stops = [], []
    for layer in range(int(math.log(shortest / n_rows, decay) + 1e-9) + 1):
        length = n_rows * decay**layer
        firsts = np.linspace(0, n_rows - length, 2 * math.ceil(decay**-layer - 1e-9) - 1)
        starts.append(np.floor(firsts))
        stops.append(np.ceil(firsts + length).clip(max=n_rows))
    return np.concatenate(starts).astype(np.int64), np.concatenate(stops).astype(np.int64)


def _greedy(loss: SegmentLoss, goal: Goal, starts: Rows, stops: Rows) -> Rows:
    """Take the best split of any interval with no break in it; its two segments become intervals too."""
    least_gain = goal.penalty if goal.n_breaks is None else -np.inf
    queue: list[tuple[float, int, int, int]] = []

    def offer(starts: Rows, stops: Rows) -> None:
        rows, gains = best_splits(loss, goal.allowed, starts, stops)
        for i in np.flatnonzero(gains > least_gain):
            heapq.heappush(queue, (-gains[i], rows[i], starts[i], stops[i]))

    offer(starts, stops)
    edges = [0, loss.n_rows]
    while queue and len(edges) - 2 != goal.n_breaks:
        _, row, start, stop = heapq.heappop(queue)
        place = bisect_right(edges, start)
        if edges[place] >= stop:
            edges.insert(place, row)
            offer(np.array(edges[place - 1 : place + 1]), np.array(edges[place : place + 2]))
    # A short interval may have had no room for the split at the right place.
    return refine(loss, goal.allowed, np.array(edges[1:-1], dtype=np.int64))
