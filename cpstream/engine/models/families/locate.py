"""Place a break between its neighbours: the median, and a 90% interval, of its row's posterior."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner
from cpstream.engine.models.columnwise.pooling import top_column
from cpstream.engine.models.columnwise.posterior import NEGLIGIBLE, quantiles
from cpstream.engine.models.families.gains import FEWEST_VALUES, Window, family_of, weigh, weigh_roughly
from cpstream.engine.models.families.lines import Line, fit_line, height, level_variance
from cpstream.engine.models.families.moments import TIMES, VALUES, WEIGHTS

CHOSEN, FLAT, SLOPED = range(3)  # each side takes the family that the loss chooses, or a quick guess


@inner
def locate(window: Window, edges: Rows, min_size: int, guess: int, profile: Floats) -> None:
    """Move the middle one of three `edges` to its best row."""
    first, last = edges[0] + min_size, edges[2] - min_size
    for _ in range(0 if first > last else 4 if guess == CHOSEN else 2):
        if guess == CHOSEN:
            weigh(window, edges)
        else:
            weigh_roughly(window, edges, guess == SLOPED)
        start, stop = _profile(window, edges, first, last, guess, profile)
        median = quantiles(profile[start:stop])[1]
        if median < 0:
            return
        was, edges[1] = edges[1], _next_value(window, start + median, last)
        if abs(edges[1] - was) <= 0.02 * min(was - edges[0], edges[2] - was):
            return  # the fits on either side have hardly changed


@inner
def interval(window: Window, edges: Rows, profile: Floats) -> tuple[int, int]:
    """After `weigh`: the rows that the break lies within, both ends included."""
    start, stop = _profile(window, edges, edges[0] + 1, edges[2] - 1, CHOSEN, profile)
    low, _, high = quantiles(profile[start:stop])
    return min(start + low, edges[1]), max(start + high, edges[1])


@inner
def _profile(
    window: Window, edges: Rows, first: int, last: int, guess: int, profile: Floats
) -> tuple[int, int]:
    """The loss with the break at each row, as far out as matters, on the columns that changed."""
    sums, (start, row, stop) = window.sums, (edges[0], edges[1], edges[2])
    changed, reach = top_column(window.evidence)[1], 48
    while True:
        low, high = max(min(row, last) - reach, first), min(max(row, first) + reach, last) + 1
        costs = profile[low:high]
        for i in range(len(costs)):
            costs[i] = 0.0 if window.can_break[low + i] else np.inf
        for j in range(len(window.evidence)):
            fewest = min(sums.place[j, row] - sums.place[j, start], sums.place[j, stop] - sums.place[j, row])
            if window.evidence[j] >= changed and fewest >= FEWEST_VALUES:
                before = after = 2 * window.lags + (guess == SLOPED)
                if guess == CHOSEN:
                    before, after = family_of(window, j, start, row), family_of(window, j, row, stop)
                lagged = max(before, after) >= 2
                left = fit_line(sums, j, start, row, before % 2 > sums.is_binary[j], lagged)
                right = fit_line(sums, j, row, stop, after % 2 > sums.is_binary[j], lagged)
                if sums.is_binary[j]:
                    _add_indicator(window, j, left, right, low, costs)
                else:
                    _add_column(window, j, left, right, low, costs)
        best = np.inf
        for cost in costs:
            best = min(best, cost)
        open_left = low > first and not best + NEGLIGIBLE < costs[0] < np.inf
        open_right = high <= last and not best + NEGLIGIBLE < costs[-1] < np.inf
        if not (open_left or open_right):
            return low, high
        reach *= 4


@inner
def _add_indicator(window: Window, j: int, left: Line, right: Line, low: int, costs: Floats) -> None:
    x, place, total = window.sums.series[j, VALUES], window.sums.place[j, low:], 0.0
    before, after = (
        (left.level * left.size + 0.5) / (left.size + 1),
        (right.level * right.size + 0.5) / (right.size + 1),
    )
    if_one, if_zero = np.log(after / before), np.log((1 - after) / (1 - before))
    share = window.shares[j] ** 0.5 * min(window.rules.gain_scale / window.scales[j], 1.0)
    for i in range(len(costs)):
        costs[i] += share * total
        if place[i + 1] > place[i]:
            total += if_one if x[place[i]] else if_zero


@inner
def _add_column(window: Window, j: int, left: Line, right: Line, low: int, costs: Floats) -> None:
    sums, share = window.sums, window.shares[j] ** 0.5
    x, t, weight = sums.series[j, VALUES], sums.series[j, TIMES], sums.series[j, WEIGHTS]
    place = sums.place[j, low:]
    on_left, on_right, fresh = 0.5 / left.shock_variance, 0.5 / right.shock_variance, 0.5 / right.variance
    odds = 0.5 * np.log(left.shock_variance / right.shock_variance)
    restart = 0.5 * np.log(right.variance / right.shock_variance)
    middle = low + len(costs) / 2 - len(window.can_break) // 2
    # Lines that bend usually meet, and where they cross says more than the rows near the bend do.
    at_bend = 0.5 / (level_variance(left, middle) + level_variance(right, middle))
    bends = window.rules.bend * (left.slope != right.slope)
    total, count = 0.0, sums.place[j, -1]
    for i in range(len(costs)):
        here = np.uint64(min(place[i], count - 1))
        back = np.uint64(max(min(place[i], count - 1) - 1, 0))
        was_left, was_right = x[back] - height(left, t[back]), x[back] - height(right, t[back])
        now_left, now_right = x[here] - height(left, t[here]), x[here] - height(right, t[here])
        staying = weight[here] * on_right * (now_right - right.lag * was_right - right.drift) ** 2
        # The new segment's first value goes on from the last, starts afresh, or carries the old noise over.
        carried = weight[here] * on_right * (now_right - right.lag * was_left) ** 2
        opening = min(staying, carried, restart + weight[here] * fresh * now_right**2)
        costs[i] += share * (total + opening - staying + min(at_bend * (now_left - now_right) ** 2, bends))
        if place[i + 1] > place[i]:
            total += (
                odds + weight[here] * on_left * (now_left - left.lag * was_left - left.drift) ** 2 - staying
            )


@inner
def _next_value(window: Window, row: int, last: int) -> int:
    """A break within a run of empty rows goes to the first row after them."""
    place = window.sums.place
    for later in range(row, last + 1):
        for j in range(len(place)):
            if place[j, later + 1] > place[j, later]:
                return later if window.can_break[later] else row
    return row
