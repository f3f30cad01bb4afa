"""Whether a series' newest rows are plain noise, in which neither a search nor an alert would find anything.

Plain noise is white or AR(1), evenly spaced, with light tails. At a hint of anything else, the answer is no.
Evidence is a log likelihood ratio, of which a break takes about 10 and an alert 16.
"""

import math

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.core.runtime.vectors import dot, sum_of

FEWEST = 64  # calm rows before the mark
_HINT = 6.5  # noise shows so much in about one column of 20. With 7.5, faint breaks wait 4 times as often
_SURE = 25.0  # a step with so much is found, with or without the rows after the mark
_LEAD = 16  # rows before the mark in which an episode may have begun
_RECENT = 160  # rows, in which the test for alerts looks for a jump
_MOST_MEMORY = 0.97
_MOST_HOLDS = 7  # repeats of a value, one fewer than can be stuck
_UNEVEN = 4.0  # times the shortest spacing; a silence has at least 5
_RELATED = 0.6  # the correlation from which the engine looks at two columns' relation


@vector_kernel
def is_calm(columns: Floats, times: Floats, first: int, mark: int, stop: int) -> bool:
    """Of the rows from `first` to `stop`. A column may have one sure step, well before the `mark`."""
    if mark - first < FEWEST or (len(times) and not _is_even(times[mark - _LEAD : stop])):
        return False
    values, shocks = np.empty(stop - first), np.empty(stop - first)
    for j in range(len(columns)):
        x, n, n_newest = columns[j, first:stop], 0, stop - mark + _LEAD
        for i in range(len(x)):
            values[n] = x[i]
            n += abs(x[i]) < np.inf
        if n and not (_is_whole(x[-n_newest:]) and _is_steady(values[:n], stop - mark, shocks)):
            return False
        for k in range(j if n else 0):
            if _are_related(columns[j, stop - FEWEST : stop], columns[k, stop - FEWEST : stop]):
                return False
    return True


@inner
def _is_even(times: Floats) -> bool:
    least, most = np.inf, 0.0
    for i in range(1, len(times)):
        least, most = min(least, times[i] - times[i - 1]), max(most, times[i] - times[i - 1])
    return most < _UNEVEN * least


@inner
def _is_whole(x: Floats) -> bool:
    n_values = 0
    for i in range(len(x)):
        n_values += abs(x[i]) < np.inf
    return n_values == len(x)


@inner
def _are_related(x: Floats, y: Floats) -> bool:
    xx = yy = xy = 0.0
    for i in range(1, len(x)):
        u, v = x[i] - x[i - 1], y[i] - y[i - 1]
        if abs(u * v) < np.inf:
            xx, yy, xy = xx + u * u, yy + v * v, xy + u * v
    return abs(xy) > _RELATED * math.sqrt(xx) * math.sqrt(yy)


@inner
def _is_steady(x: Floats, n_tail: int, shocks: Floats) -> bool:
    """Of one column's values, which it rescales."""
    origin, size = x[0], 0.0
    for i in range(len(x)):
        size += abs(x[i] - origin)
    if size == 0:
        return True
    fewest = n_tail + max(FEWEST, 2 * n_tail)  # the findings rest on two thirds of their segment
    if len(x) < fewest:
        return False
    holds = _longest_hold(x[-n_tail - _LEAD :])
    if holds and holds > min(_longest_hold(x[: -n_tail - _LEAD]), _MOST_HOLDS):
        return False
    for i in range(len(x)):
        x[i] = (x[i] - origin) / size
    if _noise(x, shocks, _HINT)[1] < np.inf:
        return True
    step = _likeliest_step(x)
    if step < FEWEST // 2 or len(x) - step < fewest:
        return False
    # The rows beside the step may belong to either side.
    after, later_error = _noise(x[step + 3 :], shocks, _HINT)
    before, earlier_error = _noise(x[: step - 3], shocks, _SURE)
    return (after - before) ** 2 > 2 * _SURE * (earlier_error + later_error)


@inner
def _longest_hold(x: Floats) -> int:
    holds = longest = 0
    for i in range(1, len(x)):
        holds = holds + 1 if x[i] == x[i - 1] else 0
        longest = max(longest, holds)
    return longest


@inner
def _likeliest_step(x: Floats) -> int:
    n, mean = len(x), _mean(x)
    step, most, total = 0, 0.0, 0.0
    for i in range(1, n):
        total += x[i - 1] - mean
        if total * total > most * (i * (n - i)):
            step, most = i, total * total / (i * (n - i))
    return step


@inner
def _noise(x: Floats, shocks: Floats, limit: float) -> tuple[float, float]:
    """The mean and its variance, which is infinite if some evidence against plain noise passes the limit."""
    n, mean, later = len(x) - 1, _mean(x), x[1:]
    z, squares, products = shocks[:n], 0.0, 0.0
    for i in range(n):
        squares += (x[i] - mean) ** 2
        products += (x[i] - mean) * (later[i] - mean)
    memory = products / squares
    for i in range(n):
        z[i] = later[i] - mean - memory * (x[i] - mean)
    variance, n_wild = dot(z, z) / n, 0
    wild = variance * (2 * limit + math.log(n))
    for i in range(n):
        n_wild += z[i] * z[i] > wild
    if n_wild or not (abs(memory) < _MOST_MEMORY and variance > 0):
        return mean, np.inf
    evidence = max(_pattern(z, variance), _change(z, variance), _jump(z, variance, memory))
    return mean, variance / (1 - memory) ** 2 / n if evidence < limit else np.inf


@inner
def _pattern(z: Floats, variance: float) -> float:
    """The most evidence for a cycle, a drift or a longer memory: at a few lags, and in sums of blocks."""
    n, most = len(z), 0.0
    for power in range(6):
        most = max(most, dot(z[min(2**power, n // 2) :], z) ** 2 / (2 * n * variance**2))
    for size in (8, 32, 128):
        count, squares = n // size, 0.0
        for block in range(count):
            squares += size * _mean(z[block * size : (block + 1) * size]) ** 2 / variance
        if squares > count:
            most = max(most, (squares - count - count * math.log(squares / count)) / 2)
    return most


@inner
def _jump(z: Floats, variance: float, memory: float) -> float:
    """The most evidence for a recent jump. With a long memory, most of it lies in the first shock."""
    later, most = 0.0, 0.0
    for age in range(min(_RECENT, len(z) // 2)):
        shock = z[len(z) - 1 - age]
        most = max(most, (shock + (1 - memory) * later) ** 2 / (1 + (1 - memory) ** 2 * age))
        later += shock
    return most / (2 * variance) - math.log(_RECENT) / 2  # each row is a chance of its own


@inner
def _change(z: Floats, variance: float) -> float:
    """The most evidence for a change in the shocks' level, size or memory, at ages an eighth apart."""
    n, later = len(z) - 1, z[1:]
    all_sums, all_squares, all_products = n * _mean(later), dot(later, later), dot(later, z)
    age, sums, squares, products, most = 0, 0.0, 0.0, 0.0, 0.0
    while age < n - 4:
        more = 1 + min(age, n - age) // 9
        these, earlier = later[n - age - more : n - age], z[n - age - more :]
        sums, squares = sums + more * _mean(these), squares + dot(these, these)
        age, products = age + more, products + dot(these, earlier)
        spread = 2 * variance * age * (n - age) / n
        level = (sums - all_sums * age / n) ** 2 / spread
        memory = (products - all_products * age / n) ** 2 / (spread * variance)
        size = age * math.log(all_squares / squares * age / n)
        size += (n - age) * math.log(all_squares / (all_squares - squares) * (n - age) / n)
        most = max(most, level)
        if age > 3:
            most = max(most, size / 2)
        if min(age, n - age) >= _LEAD:  # the sum of fewer products is far from normal
            most = max(most, memory)
    return most


@inner
def _mean(x: Floats) -> float:
    return sum_of(x) / len(x)
