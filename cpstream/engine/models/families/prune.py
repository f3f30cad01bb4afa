"""Remove the breaks that the cross-fitted loss does not bear out."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner
from cpstream.engine.models.families.gains import Window, weigh

_FEW = 10  # breaks that lend each other no credit
_TIE = 1e-9  # keeps the order of the breaks within a run
_CROWDED = 1e9  # ranks a break that leaves too short a segment below all others


@inner
def prune(window: Window, edges: Rows, count: int, least: float, share: float, strengths: Floats) -> int:
    """Drop the weakest breaks until all have this share of the `least` evidence. Returns the count left.

    `edges[:count]` runs from 0 to the number of rows.
    `strengths` is left with the most that `least` could be before each break would fall.
    """
    for k in range(1, count - 1):
        strengths[k] = _alone(window, edges, k)
    while count > 2:
        first = 1
        for k in range(2, count - 1):
            if strengths[k] < strengths[first]:
                first = k
        bar = share * max(least - discount(window, _faint(strengths, count, least)), 0.5)
        if strengths[first] < bar:
            count = _drop(window, edges, count, first, strengths)
            continue
        first, length = _weakest_run(window, edges[:count], bar, strengths)
        if length == 0:
            break
        for k in range(1, count - 1):
            strengths[k] = _alone(window, edges, k)
        # A few true breaks may hide among the false ones, so the stronger half gets another try.
        for left in range(length, length // 2, -1):
            weakest = first
            for k in range(first + 1, first + left):
                weakest = k if strengths[k] < strengths[weakest] else weakest
            count = _drop(window, edges, count, weakest, strengths)
    credit = discount(window, _faint(strengths, count, least))
    for k in range(1, count - 1):
        strengths[k] += credit
    return count


@inner
def assess(window: Window, edges: Rows, least: float, strengths: Floats) -> None:
    """Fill in `strengths` as `prune` does, but drop nothing."""
    weakest = np.inf
    for k in range(1, len(edges) - 1):
        strengths[k] = _alone(window, edges, k)
        weakest = min(weakest, strengths[k])
    credit = discount(window, _faint(strengths, len(edges), least))
    if weakest >= least - credit:
        _weakest_run(window, edges, max(least - credit, 0.5), strengths)
    for k in range(1, len(edges) - 1):
        strengths[k] += credit


@inner
def discount(window: Window, breaks: int) -> float:
    """Among many breaks, one more needs less evidence, as in Benjamini and Hochberg's rule."""
    return window.rules.discovery * np.log(max(breaks / _FEW, 1.0))


@inner
def _faint(strengths: Floats, count: int, least: float) -> int:
    """A pump's plain starts and stops make a faint break among them no likelier, so they do not count."""
    faint = 0
    for k in range(1, count - 1):
        faint += strengths[k] < 6 * least
    return faint


@inner
def _drop(window: Window, edges: Rows, count: int, place: int, strengths: Floats) -> int:
    for k in range(place, count - 1):
        edges[k], strengths[k] = edges[k + 1], strengths[k + 1]
    for k in range(max(place - 1, 1), min(place + 1, count - 2)):
        strengths[k] = _alone(window, edges, k)
    return count - 1


@inner
def _alone(window: Window, edges: Rows, k: int) -> float:
    if window.is_fixed[edges[k]]:
        return np.inf
    evidence = weigh(window, edges[k - 1 : k + 2])
    if min(edges[k] - edges[k - 1], edges[k + 1] - edges[k]) < window.min_size:
        return min(evidence, 0.5 * _CROWDED) - _CROWDED
    return evidence


@inner
def _weakest_run(window: Window, edges: Rows, least: float, strengths: Floats) -> tuple[int, int]:
    """The start and length of the run of breaks that falls furthest short; length 0 if none does.

    Breaks can prop each other up: cut into short pieces, a slow wander looks like steps, and only
    the whole shows that one model explains it.
    """
    weakest, lowest, breaks, rules = (0, 0), least, len(edges) - 2, window.rules
    for first in range(1, breaks):
        strongest, next_length = strengths[first], 2
        for length in range(2, breaks - first + 2):
            strongest = max(strongest, strengths[first + length - 1])
            if strongest > least * rules.run_limit:
                break
            ends = first + length > breaks or strengths[first + length] > least * rules.run_limit
            if length == next_length or ends:
                next_length = max(length + 1, length * 3 // 2)
                total, further = weigh(window, edges[first - 1 : first + length + 1]), length - 1
                strength = max(total / (1 + rules.run_share * further), total - rules.run_most * further)
                if strength < lowest:
                    weakest, lowest = (first, length), strength
                for k in range(first, first + length):
                    strengths[k] = min(strengths[k], strength + _TIE * min(strengths[k], least))
    return weakest
