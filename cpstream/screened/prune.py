"""Remove the breaks that the cross-fitted loss does not bear out."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.runtime.jit import inner
from cpstream.screened.evidence import Window, weigh

_FURTHER = 0.55  # each further break of a run needs this share of the evidence, as the first has shown unrest
_MOST_FURTHER = 3.0  # and at most this, as it has few rows to choose from however long the series
_FEW = 10  # breaks that lend each other no credit
_BEYOND_DOUBT = 5  # a break with this many times the evidence needed is not tried in runs
_CROWDED = 1e9  # ranks a break that leaves too short a segment below all others


@inner
def prune(
    window: Window, edges: Rows, fixed: Mask, count: int, least: float, share: float, strengths: Floats
) -> int:
    """Drop the weakest breaks until all have this share of the `least` evidence. Returns the count left.

    `edges[:count]` runs from 0 to the number of rows, and `fixed` marks rows that must stay.
    `strengths` is left with the most that `least` could be before each break would fall.
    """
    for k in range(1, count - 1):
        strengths[k] = _alone(window, edges, fixed, k)
    while count > 2:
        first = 1
        for k in range(2, count - 1):
            if strengths[k] < strengths[first]:
                first = k
        bar = share * max(least - in_company(count - 2), 0.5)
        if strengths[first] < bar:
            count = _drop(window, edges, fixed, count, first, strengths)
            continue
        first, length = _weakest_run(window, edges[:count], fixed, bar, strengths)
        if length == 0:
            break
        for k in range(1, count - 1):
            strengths[k] = _alone(window, edges, fixed, k)
        # A few true breaks may hide among the false ones, so the stronger half gets another try.
        for left in range(length, length // 2, -1):
            weakest = first
            for k in range(first + 1, first + left):
                weakest = k if strengths[k] < strengths[weakest] else weakest
            count = _drop(window, edges, fixed, count, weakest, strengths)
    for k in range(1, count - 1):
        strengths[k] += in_company(count - 2)
    return count


@inner
def in_company(breaks: int) -> float:
    """Among many breaks, one more needs less evidence, as in Benjamini and Hochberg's rule."""
    return 1.5 * np.log(max(breaks / _FEW, 1.0))


@inner
def _drop(window: Window, edges: Rows, fixed: Mask, count: int, place: int, strengths: Floats) -> int:
    for k in range(place, count - 1):
        edges[k], strengths[k] = edges[k + 1], strengths[k + 1]
    for k in range(max(place - 1, 1), min(place + 1, count - 2)):
        strengths[k] = _alone(window, edges, fixed, k)
    return count - 1


@inner
def _alone(window: Window, edges: Rows, fixed: Mask, k: int) -> float:
    if fixed[edges[k]]:
        return np.inf
    evidence = weigh(window, edges[k - 1 : k + 2])
    if min(edges[k] - edges[k - 1], edges[k + 1] - edges[k]) < window.min_size:
        return min(evidence, 0.5 * _CROWDED) - _CROWDED
    return evidence


@inner
def _weakest_run(
    window: Window, edges: Rows, fixed: Mask, least: float, strengths: Floats
) -> tuple[int, int]:
    """The start and length of the run of breaks that falls furthest short; length 0 if none does.

    Breaks can prop each other up: cut into short pieces, a slow wander looks like steps, and only
    the whole shows that one model explains it.
    """
    weakest, lowest, breaks = (0, 0), least, len(edges) - 2
    for first in range(1, breaks):
        strongest, next_length = strengths[first], 2
        for length in range(2, breaks - first + 2):
            strongest = max(strongest, strengths[first + length - 1])
            if strongest > least * _BEYOND_DOUBT:
                break
            ends = first + length > breaks or strengths[first + length] > least * _BEYOND_DOUBT
            if length == next_length or ends:
                next_length = max(length + 1, length * 3 // 2)
                total, further = weigh(window, edges[first - 1 : first + length + 1]), length - 1
                strength = max(total / (1 + _FURTHER * further), total - _MOST_FURTHER * further)
                if strength < lowest:
                    weakest, lowest = (first, length), strength
                for k in range(first, first + length):
                    strengths[k] = min(strengths[k], strength)
    return weakest
