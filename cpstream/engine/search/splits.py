"""Where an interval is best cut in two, for many intervals at once."""

from collections.abc import Callable

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, edges_of
from cpstream.core.runtime.progress import tracked
from cpstream.engine.losses import SegmentLoss
from cpstream.engine.search.goal import with_neighbours

SPLITS_AT_ONCE = 2**18
ZOOM_POINTS, ZOOM = 32, 4  # each step looks at this many splits, in a range this much narrower


def gains(loss: SegmentLoss, starts: Rows, rows: Rows, stops: Rows) -> Floats:
    """The loss saved by cutting each interval at its row."""
    return _saved(loss(starts, stops), _cut(loss, starts, rows, stops))


def break_gains(loss: SegmentLoss, breaks: Rows) -> Floats:
    """The loss that each break saves, given its neighbours."""
    edges = edges_of(breaks, loss.n_rows)
    losses = loss(np.concatenate((edges[:-2], edges[:-1])), np.concatenate((edges[2:], edges[1:])))
    return _saved(losses[: len(breaks)], losses[len(breaks) : -1] + losses[len(breaks) + 1 :])


def best_splits(
    loss: SegmentLoss, allowed: Rows, starts: Rows, stops: Rows, points: int | None = None
) -> tuple[Rows, Floats]:
    """Each interval's best split among all, or among evenly spread `points`, and its gain."""
    rows, losses = _least(loss, allowed, starts, stops, starts, stops, points or len(allowed))
    found = np.isfinite(losses)
    saved = np.full(len(starts), -np.inf)
    saved[found] = _saved(loss(starts[found], stops[found]), losses[found])
    return rows, saved


def zoom(loss: SegmentLoss, allowed: Rows, starts: Rows, rows: Rows, stops: Rows) -> Rows:
    """Improve each interval's split, looking ever more closely around the best so far."""
    rows, least, radius = rows.copy(), _cut(loss, starts, rows, stops), (stops - starts) // 2
    live = np.arange(len(rows))
    while len(live):
        near = rows[live] - radius[live], rows[live] + radius[live]
        found, losses = _least(loss, allowed, starts[live], stops[live], *near, ZOOM_POINTS + 1)
        better = losses < least[live]
        rows[live[better]], least[live[better]] = found[better], losses[better]
        live = live[2 * radius[live] > ZOOM_POINTS]
        radius = np.maximum(radius // ZOOM, ZOOM_POINTS // 2)
    return rows


def refine(loss: SegmentLoss, allowed: Rows, breaks: Rows, fixed: Rows | None = None) -> Rows:
    """Move each break to its best place between its neighbours."""
    edges = edges_of(breaks, loss.n_rows)
    for first in (1, 2):  # neighbours take turns
        moving = np.arange(first, len(edges) - 1, 2)
        moving = moving if fixed is None else moving[~np.isin(edges[moving], fixed)]
        edges[moving] = zoom(loss, allowed, edges[moving - 1], edges[moving], edges[moving + 1])
    return edges[1:-1]


def strongest(loss: SegmentLoss, edges: Rows, count: int) -> Rows:
    """Drop the inner edges that save the least, until `count` are left."""
    while (excess := len(edges) - 2 - count) > 0:
        saved = gains(loss, edges[:-2], edges[1:-1], edges[2:])
        weakest = np.flatnonzero(weaker_than_neighbours(saved))
        edges = np.delete(edges, 1 + weakest[saved[weakest].argsort(kind="stable")[: (excess + 3) // 4]])
    return edges[1:-1]


def large_enough(breaks: Rows, n_rows: int, size: Callable[[int, int, int], float]) -> Rows:
    """Drop the breaks whose `size` is under 1, smallest first, as a merger moves the levels nearby."""
    while True:
        sizes = np.array([size(*around) for around in with_neighbours(breaks, n_rows)])
        if (sizes >= 1).all():
            return breaks
        breaks = breaks[~((sizes < 1) & weaker_than_neighbours(sizes))]


def weaker_than_neighbours(strengths: Floats) -> Mask:
    """Breaks that can go together: no two are adjacent, so none relied on another one staying."""
    padded = np.concatenate([[np.inf], strengths.clip(max=np.finfo(float).max), [np.inf]])
    return (padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:])


def _least(
    loss: SegmentLoss, allowed: Rows, starts: Rows, stops: Rows, lows: Rows, highs: Rows, points: int
) -> tuple[Rows, Floats]:
    """The best of up to `points` splits from `lows` to `highs`, and the loss of its two segments."""
    firsts = allowed.searchsorted(np.maximum(lows, starts + loss.min_size))
    spans = allowed.searchsorted(np.minimum(highs, stops - loss.min_size), side="right") - firsts
    counts = spans.clip(0, points)
    rows, least = starts.copy(), np.full(len(starts), np.inf)
    live = np.flatnonzero(counts)
    if not len(live):
        return rows, least
    batches = np.split(live, np.flatnonzero(np.diff(counts[live].cumsum() // SPLITS_AT_ONCE)) + 1)
    for batch in tracked(batches, "Searching", len(batches)) if len(batches) > 1 else batches:
        heads = counts[batch].cumsum() - counts[batch]
        owner = batch.repeat(counts[batch])
        rank = np.arange(len(owner)) - heads.repeat(counts[batch])
        splits = allowed[firsts[owner] + rank * (spans[owner] - 1) // np.maximum(counts[owner] - 1, 1)]
        losses = _cut(loss, starts[owner], splits, stops[owner])
        least[batch] = np.minimum.reduceat(losses, heads)
        rows[batch] = np.minimum.reduceat(np.where(losses == least[owner], splits, loss.n_rows), heads)
    return rows, least


def _cut(loss: SegmentLoss, starts: Rows, rows: Rows, stops: Rows) -> Floats:
    return loss(np.concatenate([starts, rows]), np.concatenate([rows, stops])).reshape(2, -1).sum(axis=0)


def _saved(whole: Floats, cut: Floats) -> Floats:
    return np.subtract(whole, cut, out=np.full(len(cut), -np.inf), where=np.isfinite(cut))
