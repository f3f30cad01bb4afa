"""Search a window: place the screen's candidates, prune them, and look again in what is left."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import inner, nested, scratch
from cpstream.core.runtime.vectors import dot, next_marked
from cpstream.engine.models.families.gains import FEWEST_VALUES, Window, family_of, slot_of, weigh_roughly
from cpstream.engine.models.families.lines import fit_line, height
from cpstream.engine.models.families.locate import CHOSEN, FLAT, SLOPED, locate
from cpstream.engine.models.families.moments import TIMES, VALUES
from cpstream.engine.models.families.prune import discount, prune
from cpstream.engine.models.families.regressions import N_FAMILIES
from cpstream.engine.models.families.screen import lag_of_steps

_ROUNDS = 6
_GRID = 12
_SHORT = 10  # times `short_rows`, beyond which a wander shows as what it is
_STEP_ERROR = 0.1  # of the correlation that the steps of a short series imply
_LAGS, _PLACES = 4, 5  # the correlations that are looked at, and room for lag 0


@nested
def search(window: Window, candidates: Rows, least: float) -> tuple[Rows, Floats]:
    """The edges of the segments, and the strength of each."""
    n = len(window.can_break)
    edges, strengths = np.empty(n + 2, np.int64), np.empty(n + 2)
    taken, profile, rules = window.is_fixed.copy(), np.empty(n + 1), window.rules
    searched, trio = np.zeros(n + 1, np.int64), np.empty(3, np.int64)
    # A break is offered at several scales.
    lenient = rules.first_share * (least - discount(window, len(candidates) // 2))
    for k in range(len(candidates)):
        _place(window, candidates[k, 0], candidates[k, 1], lenient, trio, taken, profile)
    count = _edges(taken, edges)
    for attempt in range(_ROUNDS):
        count = prune(window, edges, count, least, rules.first_share, strengths)
        relocate(window, edges[:count], profile)
        count = prune(window, edges, count, least, 1.0 if attempt > 1 else rules.second_share, strengths)
        if attempt == 1:
            _adapt_charges(window, edges[:count])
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
    if count > 2 and n < _SHORT * rules.short_rows:
        _allow_for_wander(window, edges[:count], profile)
        count = prune(window, edges, count, least, 1.0, strengths)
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
    stop = min(row + reach + 1, len(taken))
    return next_marked(taken, max(row - reach, 0), stop) < stop


@inner
def _edges(taken: Mask, edges: Rows) -> int:
    taken[0] = taken[-1] = True
    count = row = 0
    while row < len(taken):
        edges[count], count, row = row, count + 1, next_marked(taken, row + 1, len(taken))
    return count


@inner
def relocate(window: Window, edges: Rows, profile: Floats) -> None:
    for k in range(1, len(edges) - 1):
        if not window.is_fixed[edges[k]]:
            locate(window, edges[k - 1 : k + 2], window.min_size, CHOSEN, profile)


@inner
def _adapt_charges(window: Window, edges: Rows) -> None:
    """Make free what a column's segments need on the whole, and dear what they do not.

    A lag or a trend can mimic a step. Where no segment needs one, the mimicry is the less likely story.
    """
    for j in range(len(window.evidence)):
        totals, charges = scratch(N_FAMILIES), window.charges[j]
        for k in range(len(edges) - 1):
            losses = window.losses[slot_of(window, edges[k], edges[k + 1])][j]
            for family in range(N_FAMILIES):
                totals[family] += losses[family]
        usual = 0
        for family in range(N_FAMILIES):
            if totals[family] + charges[family] < totals[usual] + charges[usual]:
                usual = family
        for family in range(N_FAMILIES):
            if charges[family] < np.inf:
                charges[family] = window.rules.unusual_lag * max(family // 2 - usual // 2, 0)
                charges[family] += window.rules.unusual_trend * (family % 2 > usual % 2)


@inner
def _allow_for_wander(window: Window, edges: Rows, rest: Floats) -> None:
    """Raise each column's scale by the signs of a slow wander in what its segments leave."""
    sums, rules, n = window.sums, window.rules, edges[-1]
    for j in range(len(window.evidence)):
        excess = 0.0
        for k in range(0 if sums.is_binary[j] else len(edges) - 1):
            low, size = sums.place[j, edges[k]], sums.place[j, edges[k + 1]] - sums.place[j, edges[k]]
            if size < 3 * _LAGS:
                continue
            sloped = family_of(window, j, edges[k], edges[k + 1]) % 2 == 1
            line, lags = fit_line(sums, j, edges[k], edges[k + 1], sloped, False), scratch(_PLACES)
            for i in range(size):
                rest[i] = sums.series[j, VALUES, low + i] - height(line, sums.series[j, TIMES, low + i])
            squares, total = dot(rest[:size], rest[:size]) + size * sums.floor[j], 0.0
            for lag in range(1, _LAGS + 1):
                lags[lag] = dot(rest[lag:size], rest[: size - lag]) / squares
                total += lags[lag]
            for lag in range(1, _LAGS + 1):  # the fitted line takes this much from each correlation
                lags[lag] += (1 + sloped + 2 * max(total, 0.0)) / size * (1 - lags[lag])
                excess += size / n * (lags[lag] - max(lags[1], 0.0) * lags[lag - 1]) / (_LAGS - 1) * (lag > 1)
        # By one lag alone, each correlation would be the one before it times the first.
        slow = min(rules.slow_scale * max(excess - 0.5 / np.sqrt(n * _LAGS), 0.0), rules.slow_most)
        correlation = min(max(window.correlations[j], 0.0), 1.0)
        of_steps = lag_of_steps(sums.series[j, VALUES, : sums.place[j, n]]) - _STEP_ERROR
        unexplained, top = 4 * max(correlation - max(of_steps, 0.0), 0.0), rules.short_correlation
        raised = rules.short_scale * max(top - correlation, 0.0) / top**2 + slow * (1 - correlation)
        window.scales[j] *= 1 + min(rules.short_rows / n, 1.0) * unexplained * raised


@inner
def _propose(
    window: Window, start: int, stop: int, least: float, trio: Rows, taken: Mask, profile: Floats
) -> bool:
    """Cut a segment where straight lines fit it best. This finds bends, and steps on a slope."""
    wanders = False
    for j in range(len(window.evidence)):
        wanders |= family_of(window, j, start, stop) >= 1
    proposed = False
    for _ in range(int(window.rules.cuts if wanders else min(window.rules.cuts, 1.0))):
        low = start
        while low < stop:
            high = next_marked(taken, low + 1, stop)
            row = _best_cut(window, low, high, window.rules.second_share * least)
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
    for j in range(len(window.evidence)):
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
    if gains[best] < least - 2 + 0.3 * len(window.evidence):
        return 0
    return first + (2 * best + 1) * (last - first) // (2 * _GRID)
