"""What must not bend a profile: wild values, jumps, and a level that wanders."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inlined, inner, vector_kernel
from cpstream.core.runtime.vectors import median_of_few

SAMPLED = 256  # values, which tell a size within a tenth
_WILD = 3.5  # usual differences between two turns' steps: four standard deviations of a step
_LONGEST_SPIKE = 3
_LONGEST_JUMP = 2.5  # wild steps. To shorten the noise of a loud hour would set the level wandering.
_JOINTS = 160


@inlined
def sampled(k: int, n: int) -> int:
    """The kth of a few places that keep time with no cycle."""
    return k if n <= SAMPLED else int((k * 0.6180339887498949) % 1.0 * n)


@inner
def usual_size(values: Floats) -> float:
    """The mean size of those that are not 0 or NaN, with the largest clipped."""
    size = count = 0.0
    for i in range(len(values)):
        if abs(values[i]) > 0:
            size, count = size + min(abs(values[i]), 1e300), count + 1
    size /= max(count, 1.0)
    for _ in range(400):
        clip, size = 4 * size, 0.0
        for i in range(len(values)):
            size += min(abs(values[i]), clip) if abs(values[i]) > 0 else 0.0
        size /= max(count, 1.0)
        if 4 * size >= 0.9 * clip:
            break
    return size


@vector_kernel
def usual_step(x: Floats) -> float:
    few = np.empty(min(max(len(x) - 1, 0), SAMPLED))
    for k in range(len(few)):
        i = sampled(k, len(x) - 1)
        few[k] = x[i + 1] - x[i]
    return usual_size(few)


@vector_kernel
def tamed(grid: Floats, slots: int) -> tuple[Floats, float]:
    """Blank the spikes and shorten the jumps that the nearest turns lack. In units of a wild step's size."""
    n = len(grid)
    out, few = np.empty(n), np.zeros(min(max(n - slots - 1, 0), SAMPLED))
    for k in range(len(few)):
        i = sampled(k, n - slots - 1)
        few[k] = grid[i + slots + 1] - grid[i + slots] - grid[i + 1] + grid[i]
    wild = (
        max(_WILD * usual_size(few), 0.01 * usual_step(grid)) or 1.0
    )  # with no noise, only rounding differs
    last, total = -1, 0.0
    for i in range(n):
        out[i] = np.nan
        if grid[i] != grid[i]:
            continue
        step = grid[i] - grid[last] if last >= 0 else 0.0
        usual = _as_usual(grid, slots, last, i, wild) if abs(step) > wild else step
        if usual != step:
            returns = False
            for j in range(i + 1, min(last + _LONGEST_SPIKE + 2, n)):
                returns |= _as_usual(grid, slots, last, j, 0.7 * wild) == grid[j] - grid[last]
            if returns:
                continue
            usual = _as_usual(grid, slots, last, i, _LONGEST_JUMP * wild)
        total += min(max(usual / wild, -1e15), 1e15)
        last, out[i] = i, total
    return out, wild


@inner
def _as_usual(grid: Floats, slots: int, start: int, stop: int, wild: float) -> float:
    """The step from start to stop, brought within `wild` of 0 or of that in the two nearest turns."""
    low = high = 0.0
    seen = 0
    for k in range(2, 14):
        shift = (k // 2) * slots * (1 if k % 2 else -1)
        if seen < 2 and start + shift >= 0 and stop + shift < len(grid):
            other = grid[stop + shift] - grid[start + shift]
            if other == other:
                low, high, seen = min(low, other), max(high, other), seen + 1
    step = grid[stop] - grid[start]
    return low - wild if step < low - wild else high + wild if step > high + wild else step


@vector_kernel
def wander(x: Floats, slots: int) -> Floats:
    """Straight lines through the means of stretches of one turn, which no cycle moves."""
    n, count = len(x), max(int(len(x) / slots + 0.5), 1)
    middles, means, out, m = np.zeros(count + 1), np.zeros(count + 1), np.empty(n), 0
    for k in range(count):
        start = k * n // count
        stretch, total, where, seen = x[start : (k + 1) * n // count], 0.0, 0.0, 0.0
        for i in range(len(stretch)):
            there = stretch[i] == stretch[i]
            total, where, seen = total + (stretch[i] if there else 0.0), where + i * there, seen + there
        if seen:
            middles[m], means[m], m = start + where / seen, total / seen, m + 1
    start = 0
    for k in range(max(m - 1, 1)):
        stop = n if k >= m - 2 else int(middles[k + 1])
        slope = (means[k + 1] - means[k]) / max(middles[k + 1] - middles[k], 0.5 * slots) if m > 1 else 0.0
        part, first = out[start:stop], means[k] + slope * (start - middles[k])
        for i in range(len(part)):
            part[i] = first + slope * i
        start = stop
    return out


@vector_kernel
def jumps(rest: Floats, grid: Floats, edges: Rows, slots: int, turns: int) -> Floats:
    """Levels that step at each edge of `rest` by as much more than at that slot of the usual turn.

    That is the median of so many `turns` to each side, or with none the profile already taken from `rest`.
    Only values near the edge count, so a profile's slow errors do not.
    """
    out, level, reach, others = np.zeros(len(rest)), 0.0, max(slots // 8, 4), np.empty(2 * turns + 1)
    for k in range(1, len(edges) - 1):
        at, seen, flattest, flat = edges[k], 0, np.inf, 0.0
        before, after = min(at - edges[k - 1], reach), min(edges[k + 1] - at, reach)
        for turn in range(at - turns * slots, at + turns * slots + 1, slots):
            rise = jump(rest, turn, before, after) if 0 < turn < len(rest) else np.nan
            if rise == rise:
                others[seen], seen = rise, seen + 1
                size = abs(jump(grid, turn, before, after))
                flat, flattest = rise if size < flattest else flat, min(size, flattest)
        if seen % 2 == 0:  # the turn that is flattest here breaks a tie
            others[seen], seen = flat, seen + 1
        own = jump(rest, at, before, after) - (median_of_few(others[:seen]) if turns else 0.0)
        level += own if own == own else 0.0
        for i in range(at, edges[k + 1]):
            out[i] = level
    return out


@inner
def jump(x: Floats, at: int, before: int, after: int) -> float:
    return _first_mean(x[at:], after) - _first_mean(x[at - 1 :: -1], before)


@inner
def _first_mean(x: Floats, count: int) -> float:
    total = seen = 0.0
    for i in range(min(count, len(x))):
        total += x[i]
    if total == total:
        return total / min(count, len(x))
    total = 0.0
    for i in range(len(x)):
        if x[i] == x[i]:
            total, seen = total + x[i], seen + 1
            if seen == count:
                break
    return total / seen


def long_variance(x: Floats) -> float:
    """What a value adds to the variance of a sum, which autocorrelation makes more than its own."""
    return max(run_variance(x, 1), run_variance(x, min(max(len(x) // 40, 1), 16)))


@vector_kernel
def run_variance(x: Floats, run: int) -> float:
    """The same within runs of so many values, from the steps between their means."""
    steps = np.empty(max(min(len(x) // run - 1, 2 * SAMPLED), 0))
    for k in range(len(steps)):
        i = int((k * (len(x) // run - 1) + 0.5) / len(steps)) * run
        steps[k] = _first_mean(x[i + run : i + 2 * run], run) - _first_mean(x[i : i + run], run)
    return float(np.pi / 4 * run * usual_size(steps) ** 2) + 1e-8


@vector_kernel
def is_white(x: Floats) -> bool:
    """Whether runs of values differ, near and far, about as much as independent noise would make them."""
    run, few = 16, np.empty(SAMPLED)
    if len(x) < 64 * run:
        return False
    for k in range(SAMPLED):
        few[k] = jump(x, run + sampled(k // 2, len(x) - 10 * run) + 2 * (k % 2), 1, 1)
    quartile = 1.44 * usual_size(few) / np.sqrt(run)
    for lag in (run, 8 * run):
        beyond = 0
        for k in range(SAMPLED // 2):
            i = run + sampled(k, len(x) - 10 * run)
            beyond += abs(_first_mean(x[i + lag :], run) - _first_mean(x[i:], run)) > quartile
        if not 0.1 < beyond / (SAMPLED // 2) < 0.48:  # a quarter, and more where steps fall between
            return False
    return True


def step_price(x: Floats) -> float:
    return float(2.5 * np.log(len(x)) * long_variance(x))


@vector_kernel
def error_about(x: Floats, edges: Rows, has_slopes: bool) -> float:
    """The squared error about a level between each two edges, or about a straight line."""
    error = 0.0
    for k in range(len(edges) - 1):
        part = x[edges[k] : edges[k + 1]]
        n, level, moment = len(part), _first_mean(part, len(part)), 0.0
        for i in range(n):
            off = part[i] - level if part[i] == part[i] else 0.0
            error, moment = error + off**2, moment + off * i
        error -= 12 * moment**2 / (n**3 - n) if has_slopes and n > 1 else 0.0
    return error


@vector_kernel
def loss_of_lines(x: Floats, price: float) -> float:
    """The least squared error about straight pieces, at `price` each, that meet at evenly spaced rows."""
    count = min(len(x) // 3, _JOINTS)
    sums, best, energy = np.zeros((count + 1, 5)), np.zeros(count + 1), 0.0
    for k in range(count):
        n, t, tt, y, ty = sums[k, 0], sums[k, 1], sums[k, 2], sums[k, 3], sums[k, 4]
        for i in range(k * len(x) // count, (k + 1) * len(x) // count):
            if x[i] == x[i]:
                n, t, tt, y, ty, energy = (
                    n + 1,
                    t + i,
                    tt + i * i,
                    y + x[i],
                    ty + i * x[i],
                    energy + x[i] ** 2,
                )
        sums[k + 1, 0], sums[k + 1, 1], sums[k + 1, 2], sums[k + 1, 3], sums[k + 1, 4] = n, t, tt, y, ty
        best[k + 1] = np.inf
        for j in range(k + 1):
            m, dt, dy = n - sums[j, 0] + 1e-9, t - sums[j, 1], y - sums[j, 3]
            slope = (ty - sums[j, 4] - dt * dy / m) ** 2 / max(tt - sums[j, 2] - dt * dt / m, 0.5)
            best[k + 1] = min(best[k + 1], best[j] + price - dy * dy / m - slope)
    return float(energy + best[count])
