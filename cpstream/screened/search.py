"""Search a window: place the screen's candidates, prune them, and look again in what is left."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.models.columnwise.families import N_FAMILIES
from cpstream.runtime.jit import inner, nested, scratch
from cpstream.screened.calibration import SLOW_TEMPER, UNNEEDED
from cpstream.screened.evidence import FEWEST_VALUES, Window, family_of, slot_of, weigh_roughly
from cpstream.screened.lines import fit_line
from cpstream.screened.locate import CHOSEN, FLAT, SLOPED, locate
from cpstream.screened.prune import in_company, prune

CANDIDATE, FIXED = 1, 2
# Shares of the evidence needed in the end. At first a break is some rows off, and shows only part of its
# gain; then it must hold out until the charges have adapted to what the segments need.
_GLIMPSED, _LENIENT = 0.45, 0.72
_ROUNDS = 6
_GRID = 12


@nested
def search(window: Window, candidates: Rows, least: float) -> tuple[Rows, Floats]:
    """The edges of the segments, and the strength of each."""
    n = len(window.can_break)
    edges, strengths = np.empty(n + 2, np.int64), np.empty(n + 2)
    taken, fixed, profile = np.zeros(n + 1, np.bool_), np.zeros(n + 1, np.bool_), np.empty(n + 1)
    searched, trio = np.zeros(n + 1, np.int64), np.empty(3, np.int64)
    glimpse = _GLIMPSED * (least - in_company(len(candidates) // 2))  # a break is offered at several scales
    for k in range(len(candidates)):
        _place(window, candidates[k, 0], candidates[k, 1], glimpse, trio, taken, profile)
    count = _edges(taken, edges)
    for attempt in range(_ROUNDS):
        count = prune(window, edges, fixed, count, least, _GLIMPSED, strengths)
        _relocate(window, edges[:count], profile)
        count = prune(window, edges, fixed, count, least, 1.0 if attempt > 1 else _LENIENT, strengths)
        if attempt == 1:
            adapt_charges(window, edges[:count])
        taken[:] = False
        proposed = False
        for k in range(count - 1):
            taken[edges[k]] = True
            if searched[edges[k]] != edges[k + 1] and attempt < _ROUNDS - 1:
                searched[edges[k]] = edges[k + 1]
                proposed |= _propose(window, edges[k], edges[k + 1], least, trio, taken, profile)
        if proposed:
            count = _edges(taken, edges)
        elif attempt >= 2:
            break
    return edges[:count], strengths[:count]


@nested
def settled(window: Window, roles: Rows, least: float) -> tuple[Rows, Floats]:
    """Like `search`, among given rows: `roles` has CANDIDATE, FIXED or 0 for each row and for the end."""
    n = len(roles)
    edges, strengths = np.empty(n, np.int64), np.empty(n)
    taken, fixed = np.empty(n, np.bool_), np.empty(n, np.bool_)
    for row in range(n):
        taken[row], fixed[row] = roles[row] > 0, roles[row] == FIXED
    count = prune(window, edges, fixed, _edges(taken, edges), least, _LENIENT, strengths)
    adapt_charges(window, edges[:count])
    count = prune(window, edges, fixed, count, least, 1.0, strengths)
    return edges[:count], strengths[:count]


@inner
def _place(
    window: Window, row: int, reach: int, least: float, trio: Rows, taken: Mask, profile: Floats
) -> None:
    """Take up a candidate, unless a finer scale has one nearby."""
    n = len(window.can_break)
    if _crowded(taken, row, reach // 2):
        return
    if reach:
        trio[0], trio[1], trio[2] = max(row - reach - 4, 0), row, min(row + reach + 4, n)
        locate(window, trio, FEWEST_VALUES, FLAT, profile)
        if weigh_roughly(window, trio, False) < least:
            return
        row = trio[1]
    while row < n and not window.can_break[row]:
        row += 1
    row = min(max(row, FEWEST_VALUES), n - FEWEST_VALUES)
    if window.can_break[row] and not _crowded(taken, row, FEWEST_VALUES - 1):
        taken[row] = True


@inner
def _crowded(taken: Mask, row: int, reach: int) -> bool:
    near = taken[max(row - reach, 0) : row + reach + 1]
    count = 0
    for i in range(len(near)):
        count += near[i]
    return count > 0


@inner
def _edges(taken: Mask, edges: Rows) -> int:
    taken[0] = taken[-1] = True
    count = 0
    for row in range(len(taken)):
        if taken[row]:
            edges[count] = row
            count += 1
    return count


@inner
def _relocate(window: Window, edges: Rows, profile: Floats) -> None:
    for k in range(1, len(edges) - 1):
        locate(window, edges[k - 1 : k + 2], window.min_size, CHOSEN, profile)


@inner
def adapt_charges(window: Window, edges: Rows) -> None:
    """Make free what a column's segments need on the whole, and dear what they do not.

    A lag or a trend can mimic a step. Where no segment needs one, the mimicry is the less likely story.
    """
    for j in range(len(window.gains)):
        totals, charges = scratch(N_FAMILIES), window.charges[j]
        for k in range(len(edges) - 1):
            losses = window.losses[slot_of(window, edges[k], edges[k + 1])][j]
            for family in range(N_FAMILIES):
                totals[family] += losses[family]
        usual = 0
        for family in range(N_FAMILIES):
            if totals[family] + charges[family] < totals[usual] + charges[usual]:
                usual = family
        if usual >= 6:
            window.tempers[j] /= SLOW_TEMPER
        for family in range(N_FAMILIES):
            if charges[family] < np.inf:
                lags = max(UNNEEDED[family - family % 2] - UNNEEDED[usual - usual % 2], 0.0)
                charges[family] = lags + (UNNEEDED[1] if family % 2 > usual % 2 else 0.0)


@inner
def _propose(
    window: Window, start: int, stop: int, least: float, trio: Rows, taken: Mask, profile: Floats
) -> bool:
    """Cut a segment where straight lines fit it best. This finds bends, and steps on a slope."""
    wanders = False
    for j in range(len(window.gains)):
        wanders |= family_of(window, j, start, stop) >= 1
    proposed = False
    for _ in range(3 if wanders else 1):
        low = start
        for high in range(start + 1, stop + 1):
            if high == stop or taken[high]:
                row = _best_cut(window, low, high, _LENIENT * least)
                if row > 0:
                    trio[0], trio[1], trio[2] = low, row, high
                    locate(window, trio, window.min_size, SLOPED if window.trends else FLAT, profile)
                    if window.can_break[trio[1]]:
                        taken[trio[1]] = proposed = True
                low = high
        if not proposed:
            break
    return proposed


@inner
def _best_cut(window: Window, start: int, stop: int, least: float) -> int:
    first, last = start + window.min_size, stop - window.min_size
    if first > last:
        return 0
    best, gains = 0, scratch(_GRID)
    for j in range(len(window.gains)):
        place, trend = window.sums.place[j], window.trends
        if place[stop] - place[start] < 2 * FEWEST_VALUES:
            continue
        whole = fit_line(window.sums, j, start, stop, trend, True)
        for k in range(_GRID):
            row = first + (2 * k + 1) * (last - first) // (2 * _GRID)
            if min(place[row] - place[start], place[stop] - place[row]) >= FEWEST_VALUES:
                left = fit_line(window.sums, j, start, row, trend, True)
                right = fit_line(window.sums, j, row, stop, trend, True)
                gain = left.size * np.log(whole.variance / left.variance)
                gain += right.size * np.log(whole.variance / right.variance)
                lag = max(min(left.lag, right.lag, window.correlations[j]), 0.0)
                gains[k] += max(0.5 * gain * max((1 - lag) / (1 + lag), 0.02) - 1.0, 0.0)
    for k in range(_GRID):
        if gains[k] > gains[best]:
            best = k
    if gains[best] < least - 2 + 0.3 * len(window.gains):
        return 0
    return first + (2 * best + 1) * (last - first) // (2 * _GRID)
