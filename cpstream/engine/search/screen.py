"""The default search, near-linear: screen candidates, run the programme on them, refine."""

from bisect import bisect_right

import numpy as np

from cpstream.core.arrays import Rows, edges_of
from cpstream.engine.losses import SegmentLoss
from cpstream.engine.search.binary import seeded_intervals
from cpstream.engine.search.goal import Goal, tightest
from cpstream.engine.search.programme import counted, penalised
from cpstream.engine.search.splits import best_splits, refine, strongest, zoom

GRID = 160  # a short series needs no screen: this many even candidates miss nothing
SCREEN_POINTS = 5
MOST_STARTS = 96  # caps the programme's work per candidate
MOST_COUNTED = 600  # candidates; the programme for a known number of breaks is quadratic in them
MOST_ROUNDS = 8


def auto(loss: SegmentLoss, goal: Goal) -> Rows:
    breaks = refine(loss, goal.allowed, choose(loss, goal, _candidates(loss, goal)))
    for _ in range(MOST_ROUNDS):
        # A faint break may show only now that its neighbours are in place.
        edges = edges_of(breaks, loss.n_rows)
        chosen = choose(loss, goal, np.union1d(breaks, _promising(loss, goal, edges[:-1], edges[1:])))
        if np.array_equal(chosen, breaks):
            break
        breaks = refine(loss, goal.allowed, chosen)
    return breaks


def choose(loss: SegmentLoss, goal: Goal, candidates: Rows) -> Rows:
    """The best breaks among the candidates, with others only if `n_breaks` cannot be met without."""
    if goal.n_breaks is None:
        return penalised(loss, edges_of(candidates, loss.n_rows), goal.penalty, MOST_STARTS)
    if len(tightest(candidates, loss.min_size, goal.n_breaks)) < goal.n_breaks:
        even = goal.nearest_allowed(np.arange(goal.n_breaks + 1) * loss.n_rows // (goal.n_breaks + 1))
        packed = tightest(goal.allowed, loss.min_size, goal.n_breaks)
        candidates = np.unique(np.concatenate([candidates, even, packed]))
    if len(candidates) <= MOST_COUNTED:
        return counted(loss, edges_of(candidates, loss.n_rows), goal.n_breaks)
    breaks = penalised(loss, edges_of(candidates, loss.n_rows), 0.0, MOST_STARTS)
    if len(breaks) < goal.n_breaks:
        breaks = tightest(candidates, loss.min_size, len(candidates))
    return strongest(loss, edges_of(breaks, loss.n_rows), goal.n_breaks)


def _candidates(loss: SegmentLoss, goal: Goal) -> Rows:
    if 2 * loss.n_rows <= GRID * loss.min_size:
        return goal.nearest_allowed(np.arange(GRID) * loss.n_rows // GRID)
    return _promising(loss, goal, *seeded_intervals(loss.n_rows, 3 * loss.min_size, decay=0.5))


def _promising(loss: SegmentLoss, goal: Goal, starts: Rows, stops: Rows) -> Rows:
    """The best splits of the best intervals, leaving out those that hold a better one's split."""
    rows, gains = best_splits(loss, goal.allowed, starts, stops, SCREEN_POINTS)
    # A coarse split in an interval that fits the break badly shows only a part of its gain.
    least_gain, most = (
        (goal.penalty / 4, len(rows)) if goal.n_breaks is None else (-np.inf, 2 * goal.n_breaks + 50)
    )
    taken, splits = [], [loss.n_rows]
    for i in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > least_gain)].tolist():
        place = bisect_right(splits, starts[i])
        if splits[place] >= stops[i]:
            splits.insert(place, rows[i])
            taken.append(i)
            if len(taken) == most:
                break
    return np.unique(zoom(loss, goal.allowed, starts[taken], rows[taken], stops[taken]))
