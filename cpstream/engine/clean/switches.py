"""Starts and stops: moves from one plateau to another that dwarf the noise, however many rows they take.

A lag would explain them too, as shocks that last. So they are breaks before any model is asked.
"""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import inner, vector_kernel

PLATEAU = 10  # rows on each side
LONGEST = 30  # rows on the way
SUDDEN = 10.0  # typical steps, times the root of the rows that it takes: no walk gets there
RARE = 200  # rows to a switch: more frequent ones would pass for a walk themselves
WALKS = 1.7  # times the moves over 2 rows: a walk goes twice as far in 8, and noise no further
FEW = 3  # switches: so few may be the shocks of slow noise, which fade
FLAT = 0.1  # of the move: the most that a plateau may tilt or scatter


def switches(x: Floats) -> Rows:
    """(switches, 2): the row at which each leaves, and that at which it has arrived."""
    rows = np.flatnonzero(np.isfinite(x))
    values = x[rows]
    steps = abs(np.diff(values))
    if len(moves := steps[steps > 0]) < 2 * PLATEAU:
        return np.empty((0, 2), np.int64)
    moves = moves[:: len(moves) // 500 + 1]
    step = np.partition(moves, len(moves) // 2)[len(moves) // 2]
    ways = _switches(values, step)
    if 0 < len(ways) < len(values) / RARE:  # a walk's plateaus are chance, and its shocks stay
        near, far = (np.sort(abs(values[lag:] - values[:-lag])[:: len(values) // 1000 + 1]) for lag in (2, 8))
        if far[len(far) // 3] > WALKS * near[len(near) // 3]:
            ways = _switches(values, max(step, far[len(far) // 2]))
    return rows[ways if len(ways) > FEW else ways[_hold(values, ways)]]


def _hold(x: Floats, ways: Rows) -> Mask:
    """Which keep half of their move for LONGEST rows, or up to the next."""
    holds = np.ones(len(ways), bool)
    for k, (row, arrival) in enumerate(ways.tolist()):
        end = min(arrival + LONGEST, int(ways[k + 1, 0]) if k + 1 < len(ways) else len(x))
        before, after, last = (
            x[max(at, 0) : at + PLATEAU].mean() for at in (row - PLATEAU, arrival, end - PLATEAU)
        )
        holds[k] = (last - before) / (after - before) > 0.5
    return holds


@vector_kernel
def _switches(x: Floats, step: float) -> Rows:
    found, count, row = np.empty((len(x) // PLATEAU + 1, 2), np.int64), 0, PLATEAU
    while row <= len(x) - PLATEAU:
        arrival = -1
        if abs(x[row] - x[row - 1]) > 2.5 * step and abs(x[row + 2] - x[row - 1]) > 0.8 * SUDDEN * step:
            arrival = _arrival(x, row, step)
        if arrival >= 0:
            found[count, 0], found[count, 1], count = row, arrival, count + 1
        row = max(row, arrival + PLATEAU // 2 * (arrival >= 0)) + 1
    return found[:count]


@inner
def _arrival(x: Floats, row: int, step: float) -> int:
    """The first row of the flattest plateau to which this row sets out; -1 if there is none."""
    before, unrest = _plateau(x, row - PLATEAU)
    way, best, least = 1.0 if x[row] > x[row - 1] else -1.0, -1, np.inf
    for arrival in range(row, min(row + LONGEST, len(x) - PLATEAU) + 1):
        if arrival > row and way * (x[arrival - 1] - before) < 2 * step:
            break  # it has not left
        after, own = _plateau(x, arrival)
        move = way * (after - before)
        is_far = move > SUDDEN * step * np.sqrt(1 + (arrival - row) / 2)
        has_left = way * (x[row] - before) > min(4 * step, 0.5 * move)
        if (
            is_far
            and has_left
            and max(own, unrest) * max(0.5 + (arrival - row) / PLATEAU, 1) < FLAT * move
            and own < 0.8 * least
        ):
            best, least = arrival, own
        if best >= 0 and (least < 1.5 * step or own > 2 * least):
            break
    return best


@inner
def _plateau(x: Floats, start: int) -> tuple[float, float]:
    """The level, and the greater of its scatter and of the difference between its halves."""
    first = second = squares = 0.0
    half = PLATEAU // 2
    for i in range(half):
        a, b = x[start + i] - x[start], x[start + half + i] - x[start]
        first, second, squares = first + a, second + b, squares + a * a + b * b
    mean = (first + second) / PLATEAU
    return x[start] + mean, max(abs(first - second) / half, np.sqrt(max(squares / PLATEAU - mean**2, 0.0)))
