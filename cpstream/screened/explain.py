"""Say what changed at each break, in which column, and by how much."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.models.columnwise.moments import TIMES
from cpstream.runtime.jit import inner, nested
from cpstream.screened.evidence import Window, family_of, top_column, weigh
from cpstream.screened.lines import Line, fit_line, height, level_variance, long_run_variance
from cpstream.screened.locate import interval

KINDS = ("level", "variance", "trend", "dependence")
LEVEL, VARIANCE, TREND, DEPENDENCE = range(4)
# The columns of the two arrays that `explain` returns.
LOW, HIGH, COLUMN, KIND, FAMILY, SMALL, BEFORE_ROW, AFTER_ROW = range(8)
GAIN, BEFORE, AFTER, EFFECT = range(4)
_RAMP = 4.0  # the variance along a line, over that about it


@nested
def explain(window: Window, edges: Rows, min_changes: Floats) -> tuple[Rows, Floats]:
    """A row of facts and one of figures per segment, on the break that starts it.

    Levels are on the scale of the cleaned values. BEFORE_ROW and AFTER_ROW are the nearest rows
    where the column has a value.
    """
    facts, figures = np.zeros((len(edges) - 1, 8), np.int64), np.zeros((len(edges) - 1, 4))
    profile, sums = np.empty(len(window.can_break) + 1), window.sums
    for k in range(len(edges) - 1):
        for j in range(len(window.gains)):
            facts[k, FAMILY] = max(facts[k, FAMILY], family_of(window, j, edges[k], edges[k + 1]))
        if k == 0:
            continue
        trio = edges[k - 1 : k + 2]
        weigh(window, trio)
        facts[k, LOW], facts[k, HIGH] = interval(window, trio, profile)
        top, changed = top_column(window)
        facts[k, COLUMN], facts[k, SMALL] = top, 1
        for j in range(len(window.gains)):
            figures[k, GAIN] += max(window.gains[j], 0.0)
            place, middle = sums.place[j], len(window.can_break) // 2
            # A column that gained a little by chance must not keep a small change of level alive.
            if j != top and window.gains[j] * window.tempers[j] < max(changed, 8.0):
                continue
            if not place[trio[0]] < place[trio[1]] < place[trio[2]]:
                continue
            left, right = _line(window, j, trio[0], trio[1]), _line(window, j, trio[1], trio[2])
            t = trio[1] - middle - 0.5
            before, after, kind = height(left, t), height(right, t), _kind(left, right, t, window.charges[j])
            if kind != LEVEL or abs(after - before) >= min_changes[j]:
                facts[k, SMALL] = 0
            if j == top:
                noise = (left.size * left.variance + right.size * right.variance) / (left.size + right.size)
                figures[k, BEFORE], figures[k, AFTER] = before + sums.centre[j], after + sums.centre[j]
                figures[k, EFFECT], facts[k, KIND] = (after - before) / np.sqrt(noise), kind
                facts[k, BEFORE_ROW] = int(sums.series[j, TIMES, place[trio[1]] - 1]) + middle
                facts[k, AFTER_ROW] = int(sums.series[j, TIMES, place[trio[1]]]) + middle
    return facts, figures


@inner
def _line(window: Window, j: int, start: int, stop: int) -> Line:
    """Lags can stand in for a smooth ramp in the loss, but a ramp is still to be told as one."""
    sloped = fit_line(window.sums, j, start, stop, True, True)
    if (window.trends and _is_ramp(sloped)) or family_of(window, j, start, stop) % 2:
        return sloped
    return fit_line(window.sums, j, start, stop, False, True)


@inner
def _is_ramp(line: Line) -> bool:
    return line.slope**2 * line.span > _RAMP * line.size * line.variance


@inner
def _kind(left: Line, right: Line, t: float, charges: Floats) -> int:
    """The aspect whose change is the most standard errors wide."""
    level_error = slope_error = variance_error = lag_error = 1e-300
    for line in (left, right):
        lag = min(abs(line.lag), 0.99)
        level_error += level_variance(line, t)
        slope_error += long_run_variance(line) / line.span
        variance_error += 2 * (1 + lag**2) / (1 - lag**2) / line.size
        lag_error += max(1 - lag**2, 10 / line.size) / line.size
    level = (height(right, t) - height(left, t)) ** 2 / level_error
    # A jump that stands out from one row to the next is a jump, however much the series wanders.
    level = max(level, (height(right, t) - height(left, t)) ** 2 / (left.variance + right.variance) * 2)
    trend = (right.slope - left.slope) ** 2 / slope_error
    variance = np.log(right.variance / left.variance) ** 2 / variance_error
    if (left.lag - right.lag) ** 2 < 4 * lag_error:
        shocks = np.log(right.shock_variance / left.shock_variance) ** 2
        variance = max(variance, shocks / (2 / left.size + 2 / right.size))
    dependence = (right.lag - left.lag) ** 2 / lag_error if charges[2] < np.inf else 0.0
    best = max(level, trend, variance, dependence)
    # A ramp brings noise and memory of its own, but the ramp is what a reader looks for.
    if level < best and trend > 9 and (_is_ramp(left) or _is_ramp(right)):
        return TREND
    return (
        LEVEL if level == best else TREND if trend == best else VARIANCE if variance == best else DEPENDENCE
    )
