"""Dynamic programming over given edges: optimal partitioning, exact or pruned."""

from collections.abc import Iterable

import numpy as np

from cpstream.core.arrays import Floats, Rows, edges_of
from cpstream.core.errors import InputError
from cpstream.core.runtime.progress import tracked
from cpstream.engine.losses import SegmentLoss
from cpstream.engine.search.goal import Goal

BLOCK = 32  # stops whose segments are scored in one batch
MOST_CELLS = 2**26  # of the table for a known number of breaks: under 1 GB


def op(loss: SegmentLoss, goal: Goal) -> Rows:
    edges = edges_of(goal.allowed, loss.n_rows)
    return (
        penalised(loss, edges, goal.penalty) if goal.n_breaks is None else counted(loss, edges, goal.n_breaks)
    )


def pelt(loss: SegmentLoss, goal: Goal) -> Rows:
    if goal.n_breaks is not None:  # the pruning rule needs a penalty
        return op(loss, goal)
    edges = edges_of(goal.allowed, loss.n_rows)
    return penalised(loss, edges, goal.penalty, most_starts=len(edges))


def penalised(loss: SegmentLoss, edges: Rows, penalty: float, most_starts: int | None = None) -> Rows:
    """The inner edges that minimise loss plus penalties. Starts are pruned if `most_starts` is given."""
    best = np.full(len(edges), np.inf)
    best[0] = 0
    previous = np.zeros(len(edges), dtype=np.int64)
    expiry = np.full(len(edges), np.inf)
    starts = np.zeros(1, dtype=np.int64)
    for stops in _blocks(edges):
        starts = np.concatenate([starts, stops])
        for stop, losses in zip(stops, _table(loss, edges[starts], edges[stops]), strict=True):
            totals = best[starts] + losses
            winner = totals.argmin()
            best[stop], previous[stop] = totals[winner] + penalty, starts[winner]
        if most_starts is not None and np.isfinite(best[stop]):
            # Splitting can raise a cross-fitted loss, so a start is dropped only once it has trailed
            # by a margin of one more penalty, and gone on doing so while its segment grew by half.
            lengths = edges[stop] - edges[starts]
            behind = np.where(lengths < loss.min_size, -np.inf, totals - best[stop])
            deadlines = edges[stop] + np.maximum(lengths // 2, loss.min_size)
            expiry[starts] = np.where(behind > penalty, np.minimum(expiry[starts], deadlines), np.inf)
            alive = expiry[starts] > edges[stop]
            starts = np.sort(starts[alive][behind[alive].argsort(kind="stable")[:most_starts]])
    breaks = [len(edges) - 1]
    while breaks[-1]:
        breaks.append(previous[breaks[-1]])
    return edges[breaks[-2:0:-1]]


def counted(loss: SegmentLoss, edges: Rows, n_breaks: int) -> Rows:
    """The `n_breaks` inner edges that minimise the loss; none if no such choice has a finite loss."""
    if n_breaks * len(edges) > MOST_CELLS:
        raise InputError(
            f"an exact search for {n_breaks:,} breaks in {loss.n_rows:,} rows needs too much memory. "
            "Use search='auto' or 'seedbs'."
        )
    best = np.full((n_breaks + 2, len(edges)), np.inf)  # [k, j]: k segments that end at edge j
    best[0, 0] = 0
    previous = np.zeros(best.shape, dtype=np.int32)
    for stops in _blocks(edges):
        for stop, losses in zip(stops, _table(loss, edges[: stops[-1]], edges[stops]), strict=True):
            totals = best[:-1, :stop] + losses[:stop]
            best[1:, stop], previous[1:, stop] = totals.min(axis=1), totals.argmin(axis=1)
    if not np.isfinite(best[-1, -1]):
        return edges[:0]
    breaks = [len(edges) - 1]
    for n_segments in range(n_breaks + 1, 1, -1):
        breaks.append(previous[n_segments, breaks[-1]])
    return edges[breaks[:0:-1]]


def _blocks(edges: Rows) -> Iterable[Rows]:
    blocks = np.split(np.arange(1, len(edges)), range(BLOCK, len(edges) - 1, BLOCK))
    return tracked(blocks, "Searching", len(blocks))


def _table(loss: SegmentLoss, starts: Rows, stops: Rows) -> Floats:
    """(stops, starts), infinite where a segment would be too short."""
    table = np.full((len(stops), len(starts)), np.inf)
    stop, start = np.nonzero(stops[:, None] - starts >= loss.min_size)
    table[stop, start] = loss(starts[start], stops[stop])
    return table
