"""Find a period from the peaks in the spectrum of the steps, where jumps and drift are faint."""

from functools import lru_cache

import numpy as np

from cpstream.core.arrays import Floats, Mask
from cpstream.core.runtime.jit import inner, nested, vector_kernel
from cpstream.engine.cycles.levels import SAMPLED, sampled, usual_size

_SIDE, _GUARD = 12, 2  # a peak is compared with this many bins on each side, past those that it leaks into
_FALSE_PEAKS = 0.002  # per column. One costs time and little else, as a cycle must also prove its worth.
_MOST_PEAKS = 24


def strongest_period(steps: Floats, ticks: Floats | None) -> tuple[float, float] | None:
    """A period in ticks, and its relative doubt."""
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
    orders = np.arange(1, max(min(int(peaks[0] / 4), 400), 1) + 1)[:, None]
    turns = peaks[0] / orders
    multiples = np.maximum(np.round(peaks[1:] / turns), 1)
    tolerance = 0.2 + 0.1 * multiples / orders
    surprise = np.log(np.maximum(turns / (2 * tolerance), 1))
    held = np.abs(peaks[1:] - multiples * turns) < tolerance
    return int(((surprise * held).sum(axis=1) - np.log(orders[:, 0])).argmax()) + 1


@vector_kernel
def steps_of(x: Floats) -> Floats:
    """In units of their usual size, with the longest clipped. One over missing values counts at its end."""
    steps, few, previous = np.zeros(len(x)), np.empty(min(len(x), SAMPLED)), np.nan
    later, out, missing = x[1:], steps[1:], 0
    for i in range(len(later)):
        out[i] = later[i] - x[i]
        missing += not abs(out[i]) < np.inf
    for i in range(len(x) if missing else 0):
        steps[i] = 0.0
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
    return np.asarray(np.bincount(np.rint(places).astype(np.int64), steps), np.float64)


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
    stands_out = _may_stand_out(power, bars)
    for k in range(1, n):
        if not stands_out[k]:
            continue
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


@nested
def _may_stand_out(power: Floats, bars: Floats) -> Mask:
    """On vectors, rule out the bins that would not top their band at twice their power."""
    reach, marks = _SIDE + _GUARD, np.empty(len(power), np.bool_)
    for k in range(len(marks)):
        marks[k] = True
    own, bar, inside = power[reach + 1 :], bars[reach + 1 :], marks[reach + 1 :]
    for k in range(len(own) - reach):
        lower, limit = 0, 2 * own[k] / bar[k]
        for i in range(2 * (_SIDE + _GUARD) + 1):
            lower += power[k + 1 + i] <= limit
        inside[k] = lower > _SIDE
    return marks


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
