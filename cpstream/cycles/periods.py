"""Suggest periods, cheaply: this is all that a column without a cycle costs."""

from functools import lru_cache

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.cycles.levels import SAMPLED, sampled, usual_size
from cpstream.runtime.jit import inlined, inner, vector_kernel

FEWEST_TURNS = 2.5
_SIDE, _GUARD = 12, 2  # a peak is compared with this many bins on each side, past those that it leaks into
_FALSE_PEAKS = 0.002  # per column. One costs time and little else, as a cycle must also prove its worth.
_MOST_PEAKS = 24
RISES, EDGES = 1, 2
_BLOCKS, _TURNS = 28, 6  # of a turn and of the series, whose rises are compared
_READINGS = 128  # of a block, shared between the periods
_MANY_TURNS = 12  # in a window. So many make a peak.
_EDGE, _ECHO = 4.5, 3.5  # usual steps: the size of an edge, and the least that counts as the same one
_MOST_EDGES = 64


def strongest_period(steps: Floats, ticks: Floats | None) -> tuple[float, float] | None:
    """From the spectrum of the steps, where jumps and drift are faint: a period, and its relative doubt."""
    steps = steps if ticks is None else _on_ticks(steps, ticks)
    n, length = len(steps), _fast_length(len(steps))
    spectrum = np.fft.rfft(_tapered(steps, _taper(n), length))
    peaks, heights = _peaks(spectrum, _bars(length))
    if not len(peaks):
        return None
    peaks = peaks[np.argsort(-heights, kind="stable")[:_MOST_PEAKS]] * n / length  # in turns
    order = _order(peaks)
    return max(n * order / peaks[0], 2.0), 0.3 / peaks[0]


def _order(peaks: Floats) -> int:
    """Which harmonic the first peak is: that of the cycle whose harmonics hold the other peaks best."""
    if len(peaks) == 1:
        return 1
    orders = np.arange(1, max(min(int(peaks[0] / 2), 400), 1) + 1)[:, None]
    turns = peaks[0] / orders
    multiples = np.maximum(np.round(peaks[1:] / turns), 1)
    tolerance = 0.2 + 0.1 * multiples / orders
    surprise = np.log(np.maximum(turns / (2 * tolerance), 1))
    held = np.abs(peaks[1:] - multiples * turns) < tolerance
    return int(((surprise * held).sum(axis=1) - np.log(orders[:, 0])).argmax()) + 1


@vector_kernel
def recurrences(x: Floats, times: Floats, steps: Floats, periods: Floats, peaks: int, known: float) -> Rows:
    """How the last few turns keep to each period: not, by RISES or by EDGES. So few make no clear peak.

    `steps` are those of the last rows. With no `times`, rows are the time. `x` has a cycle of `known`.
    periods[peaks:] come from a spectrum.
    """
    edges, count = np.empty(_MOST_EDGES, np.int64), 0
    for i in range(len(steps)):
        if abs(steps[i]) > _EDGE and count < _MOST_EDGES:
            edges[count], count = i + len(x) - len(steps), count + 1
    found, means = np.zeros(len(periods), np.int64), np.empty((_TURNS + 1) * _BLOCKS)
    end = _time(times, len(x) - 1)
    window = end - _time(times, len(x) - len(steps))
    for k in range(len(periods)):
        period, turns, repeated = periods[k], (end - _time(times, 0)) / periods[k], 0
        for row in edges[: count if turns >= FEWEST_TURNS and not known else 0]:
            share = _ECHO / abs(steps[row + len(steps) - len(x)])
            repeated += _had_edge(x, times, row, period, share) and _had_edge(
                x, times, row, 2 * period, share
            )
        lag = _BLOCKS // 7 if abs(period - 7 * known) < 1e-6 * known else 1  # a day, which then cancels
        if repeated > count / 12:
            found[k] = EDGES
        elif turns >= FEWEST_TURNS and (k >= peaks or window < _MANY_TURNS * period):
            blocks = means[: int(min(turns, _TURNS) * _BLOCKS)]
            _block_means(x, times, period / _BLOCKS, _READINGS // len(periods), blocks)
            found[k] = RISES * (
                _rise_alike(blocks, lag, 3 + len(periods) / 9)
                and (lag > 1 or not known or period % known > 0)
            )
    return found


@inlined
def _time(times: Floats, row: int) -> float:
    return times[row] if len(times) else float(row)


@inner
def _row_at(times: Floats, time: float) -> int:
    """The first row that is no earlier."""
    if not len(times):
        return max(int(np.ceil(time)), 0)
    low, high = 0, len(times) - 1
    guess = min(max(int(np.ceil((time - times[0]) / (times[-1] - times[0]) * high)), 1), high)
    if times[guess - 1] < time <= times[guess]:
        return guess
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] < time else (low, middle)
    return low


@inner
def _had_edge(x: Floats, times: Floats, row: int, earlier: float, share: float) -> bool:
    then = _row_at(times, _time(times, row) - earlier)
    for i in range(max(then - 1, 1), min(then + 2, row)):
        if share < (x[i] - x[i - 1]) / (x[row] - x[row - 1]) < 2:
            return True
    return False


@inner
def _block_means(x: Floats, times: Floats, span: float, readings: int, means: Floats) -> None:
    """Of a few readings each, from the last block backwards."""
    stop = len(x)
    for block in range(len(means)):
        start, total, seen = _row_at(times, _time(times, len(x) - 1) - (block + 1) * span), 0.0, 0.0
        for i in range(start, stop, (stop - start) // readings + 1):
            if abs(x[i]) < np.inf:
                total, seen = total + x[i], seen + 1
        means[block], stop = total / seen, start


@inner
def _rise_alike(means: Floats, lag: int, errors: float) -> bool:
    """Whether the rises over `lag` blocks are much like those of a turn before, by so many errors."""
    rises, count = means[:-lag], len(means) - lag
    for block in range(count):
        rise = means[block] - means[block + lag]
        rises[block] = rise if abs(rise) < np.inf else 0.0
    clip, drift = _ranked(rises, lag * (count // _BLOCKS + 1)), 0.0  # what comes less than once a turn is cut
    for block in range(count):
        rises[block] = min(max(rises[block] / clip, -1.0), 1.0)
        drift += rises[block] / count
    alike, size = 0.0, 1e-9
    for block in range(count - _BLOCKS):
        a, b = rises[block] - drift, rises[block + _BLOCKS] - drift
        alike, size = alike + a * b, size + 0.5 * (a * a + b * b)
    return bool(alike / size > max(0.4, errors / np.sqrt(count - _BLOCKS)))


@inner
def _ranked(values: Floats, rank: int) -> float:
    """The size of the value that is so many from the largest."""
    above = np.inf
    for _ in range(rank):
        largest = 0.0
        for i in range(len(values)):
            largest = max(largest, abs(values[i]) if abs(values[i]) < above else 0.0)
        above = largest if largest else above
    return above


@vector_kernel
def steps_of(x: Floats) -> Floats:
    """In units of their usual size, with the longest clipped. One over missing values counts at its end."""
    steps, few, previous = np.zeros(len(x)), np.empty(min(len(x), SAMPLED)), np.nan
    for i in range(len(x)):
        if abs(x[i]) < np.inf:
            steps[i], previous = x[i] - previous if previous == previous else 0.0, x[i]
    for k in range(len(few)):
        few[k] = steps[sampled(k, len(x))]
    size = usual_size(few) or usual_size(steps) or 1.0
    for i in range(len(x)):
        steps[i] = min(max(steps[i] / size, -6.0), 6.0)
    return steps


def _on_ticks(steps: Floats, ticks: Floats) -> Floats:
    """Long silences are shortened, which blurs the peaks but keeps them in place."""
    gaps, longest = np.diff(ticks, prepend=ticks[0]), len(ticks) / 2
    while (places := np.minimum(gaps, longest).cumsum())[-1] > 8 * len(ticks):
        longest /= 4
    return np.bincount(np.rint(places).astype(np.int64), steps)


@vector_kernel
def _tapered(steps: Floats, taper: Floats, length: int) -> Floats:
    out, drift = np.zeros(length), 0.0
    for i in range(len(steps)):
        drift += steps[i] * taper[i] / (0.9 * len(steps))
    for i in range(len(steps)):
        out[i] = (steps[i] - drift) * taper[i]
    return out


@lru_cache(32)
def _taper(n: int) -> Floats:
    taper, ramp = np.ones(n), np.sin(5 * np.pi / n * np.arange(-(-n // 10))) ** 2
    taper[: len(ramp)], taper[n - len(ramp) :] = ramp, ramp[::-1]
    return taper


@lru_cache(32)
def _fast_length(n: int) -> int:
    return min(odd << ((n - 1) // odd).bit_length() for odd in (2, 6, 10, 18, 30, 50))


@lru_cache(32)
def _bars(length: int) -> Floats:
    """By what factor each bin must top its neighbours' median. Each octave gets the same chance."""
    bins = np.maximum(np.arange(length // 2 + 1), 1)
    chance = _FALSE_PEAKS / (np.maximum(bins, length / 200) * np.log(length))
    worth = 0.48 * min(2 * _SIDE, length // 2)  # a median is as steady as a mean of this many
    bars = worth * (chance ** (-1 / worth) - 1) / np.log(2)
    bars *= np.clip(bins / 100, 1, 2)  # a cycle this faint and this quick misleads no search
    bars *= min(1 + 100 / length, 1.5)  # a short spectrum bends within a band, which lowers the median
    return np.where(bins < 2, np.inf, bars)


@vector_kernel
def _peaks(spectrum: np.ndarray, bars: Floats) -> tuple[Floats, Floats]:
    """Where each peak is, in bins, and how far it stands above the mean of its neighbours."""
    n, count = len(spectrum), 0
    power, places, heights = np.empty(n), np.empty(n), np.empty(n)
    for k in range(n):
        power[k] = spectrum[k].real ** 2 + spectrum[k].imag ** 2
    for k in range(1, n):
        after, near = (
            min(k + 1, n - 1),
            min(power[max(k - 4, 0)], power[max(k - 7, 0)], power[min(k + 5, n - 1)]),
        )
        if not (2 * power[k] > bars[k] * near) & (power[k] >= power[k - 1]) & (power[k] >= power[after]):
            continue
        between = spectrum[k] - spectrum[after if power[after] > power[k - 1] else k - 1]
        top = max(power[k], 0.5 * (between.real**2 + between.imag**2)) - 1e-6  # a peak between two bins
        first = max(min(k - _SIDE - _GUARD, n - 2 * (_SIDE + _GUARD) - 1), 1)
        band, lower, logs = power[first : first + 2 * (_SIDE + _GUARD) + 1], 0, 0.0
        for i in range(len(band)):
            lower += band[i] * bars[k] < top
        if 2 * lower >= len(band) - 2 * _GUARD + 1:
            for i in range(len(band)):
                logs += np.log(band[i] + 1e-6) / len(band)
            places[count], heights[count] = _summit(spectrum, k), top / np.exp(logs)
            count += 1
    return places[:count], heights[:count]


@inner
def _summit(spectrum: np.ndarray, k: int) -> float:
    """Between its bins, a spectrum is their sum under a sinc."""
    best, most = float(k), 0.0
    for tried in range(32 if k < len(spectrum) - 1 else 0):
        shift, real, imaginary = (tried - 15.5) / 24, 0.0, 0.0
        for j in range(max(k - 8, 0), min(k + 9, len(spectrum))):
            real += spectrum[j].real / (k + shift - j)
            imaginary += spectrum[j].imag / (k + shift - j)
        power = (real**2 + imaginary**2) * np.sin(np.pi * shift) ** 2
        if power > most:
            best = k + shift
        most = max(most, power)
    return best
