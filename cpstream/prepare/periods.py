"""Find a column's period from the peaks in the spectrum of its steps, where jumps and drift are faint."""

from functools import lru_cache

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.runtime.jit import inner, vector_kernel

# Rows per hour, day, week or year at the usual sampling rates.
CALENDAR = (
    4, 7, 12, 24, 48, 52, 60, 72, 96, 120, 144, 168, 240,
    288, 336, 360, 365, 480, 672, 720, 1008, 1440, 2016, 2880, 3600,
)  # fmt: skip
_LONG = np.array([period for period in CALENDAR if period >= 288])
FEWEST_REPEATS = 2
_SIDE, _GUARD = 12, 2  # a peak is compared with this many bins on each side, past those that it leaks into
_FALSE_PEAKS = 0.002  # per column. One costs time and little else, as a cycle must also prove its worth.
_ZOOM = 8
_MOST_PEAKS, _MOST_HARMONICS = 24, 128


def ringing(columns: Floats) -> Mask:
    """Which columns have a peak. This is all the work that a column without a cycle costs."""
    n = columns.shape[1]
    spectra = np.fft.rfft(_steps(columns, _taper(n)), _fast_length(n))
    return np.asarray(_peaks(spectra, _bars(_fast_length(n))).any(axis=1))


def find_period(x: Floats) -> tuple[float, int | None] | None:
    """The likeliest period, and a whole number of rows that it may be; None if there is no peak."""
    steps, length = _steps(x[None], _taper(len(x))), _fast_length(len(x))
    spectrum = np.fft.rfft(steps, length)
    bins = np.flatnonzero(_peaks(spectrum, _bars(length))[0])
    if not len(bins):
        return None
    background = _background(np.abs(spectrum[0]) ** 2)
    power = np.abs(np.fft.rfft(steps[0], _ZOOM * length)) ** 2
    near = np.minimum(_ZOOM * bins[:, None] + np.arange(-_ZOOM // 2, _ZOOM + 1), len(power) - 1)
    tops = np.unique(near[np.arange(len(bins)), power[near].argmax(axis=1)])
    heights = power / np.interp(np.arange(len(power)) / _ZOOM, np.arange(len(background)), background)
    tops = tops[np.argsort(-heights[tops], kind="stable")[: 4 * _MOST_PEAKS]]
    leaks = power[tops] / (0.5 + (np.subtract.outer(tops, tops) / _ZOOM) ** 2)  # a strong peak has side lobes
    np.fill_diagonal(leaks, 0)
    tops = tops[(power[tops] > 0.4 * leaks.max(axis=1)) | (tops == tops[power[tops].argmax()])][:_MOST_PEAKS]
    frequency, doubt = _fundamental(tops / (_ZOOM * length), len(x))
    return _sharpened(frequency, doubt, heights, len(x))


def period_of_breaks(breaks: Rows, n_rows: int) -> int | None:
    """A long calendar period at which breaks recur. A few sharp edges make no peak in a spectrum."""
    if len(breaks) < 4 or n_rows < 2.5 * _LONG[0]:
        return None
    distances = np.sort(np.subtract.outer(breaks, breaks), axis=None)
    slack = 2 + _LONG // 500
    pairs = distances.searchsorted(_LONG + slack, "right") - distances.searchsorted(_LONG - slack)
    turns = n_rows / _LONG
    recurs = (turns >= 2.5) & (pairs >= np.maximum(0.5 * (turns - 1), max(len(breaks) / 5, 3)))
    fitting = (int(period) for period in _LONG[recurs] if not slips_from(breaks, period))
    return next(fitting, None)


def slips_from(breaks: Rows, period: float) -> bool:
    """Whether the breaks that lie about a period apart are, on the whole, further or nearer than that."""
    misses = np.subtract.outer(breaks, breaks).ravel() - period
    misses = misses[np.abs(misses) < 0.03 * period]
    return (
        len(misses) > 1 and abs(misses.mean()) > 1 + period / 1000 + 1.5 * misses.std() / len(misses) ** 0.5
    )


def _fundamental(peaks: Floats, n: int) -> tuple[float, float]:
    """The fraction of the first peak whose multiples hold the others best, and how far off it may be."""
    orders = np.arange(1, max(min(int(peaks[0] * n / FEWEST_REPEATS), 400), 1) + 1)
    tries = peaks[0] / orders[:, None]
    multiples = np.maximum(np.round(peaks[1:] / tries), 1)
    tolerance = (0.2 + 0.1 * multiples / orders[:, None]) / n
    surprise = np.log(np.maximum(tries / (2 * tolerance), 1))
    scores = (surprise * (np.abs(peaks[1:] - multiples * tries) < tolerance)).sum(axis=1) - np.log(orders)
    order = orders[scores.argmax()]
    return peaks[0] / order, 0.3 / (n * order)


def _sharpened(frequency: float, doubt: float, heights: Floats, n: int) -> tuple[float, int | None]:
    """A sharp cycle needs its period to within a row, which only its high harmonics can tell."""
    harmonics = np.arange(1, max(min(int(0.5 / frequency), _MOST_HARMONICS), 1) + 1)

    def strength(frequencies: Floats) -> Floats:
        places = np.clip(np.outer(frequencies, harmonics) * 2, 0, 1 - 1e-12) * (len(heights) - 1)
        below = places.astype(np.int64)  # np.interp would search for each place
        between = heights[below] + (places - below) * (heights[below + 1] - heights[below])
        return np.maximum(between - 2, 0).sum(axis=1)

    tries = frequency + doubt * np.linspace(-1, 1, 4 * len(harmonics) + 13)
    period = max(1 / tries[strength(tries).argmax()], 2.0)
    whole = np.arange(np.ceil(1 / (frequency + doubt) - 1e-6), 1 / (frequency - doubt) + 1e-6)
    if not len(whole):
        return period, None
    return period, int(whole[(strength(1 / whole) * (1 + 0.25 * np.isin(whole, CALENDAR))).argmax()])


def _background(power: Floats) -> Floats:
    """The mean power between the peaks, from medians of bands."""
    width = min(2 * _SIDE + 1, len(power))
    bands = np.lib.stride_tricks.sliding_window_view(power, width)[::_SIDE]
    medians = np.partition(bands, width // 2)[:, width // 2] / np.log(2) + 1e-12 * power.max()
    return np.interp(np.arange(len(power)), _SIDE * np.arange(len(bands)) + width // 2, medians)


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
    return np.where(bins < FEWEST_REPEATS, np.inf, bars)


@vector_kernel
def _steps(columns: Floats, taper: Floats) -> Floats:
    """Centred and tapered, with the longest clipped. A step over missing values counts where it ends."""
    steps = np.zeros(columns.shape)
    for j in range(len(columns)):
        x, out, previous = columns[j], steps[j], np.nan
        for i in range(len(x)):
            if x[i] == x[i]:
                out[i], previous = x[i] - previous if previous == previous else 0.0, x[i]
        size = drift = 0.0
        for i in range(len(x)):
            size += min(abs(out[i]), 10.0) / len(x)
        clip = max(6 * size, 2.0)
        for i in range(len(x)):
            out[i] = min(max(out[i], -clip), clip)
            drift += out[i] * taper[i] / (0.9 * len(x))
        for i in range(len(x)):
            out[i] = (out[i] - drift) * taper[i]
    return steps


@vector_kernel
def _peaks(spectra: np.ndarray, bars: Floats) -> Mask:
    peaks, power = np.zeros(spectra.shape, np.bool_), np.empty(spectra.shape[1])
    for j in range(len(spectra)):
        spectrum = spectra[j]
        for k in range(len(power)):
            power[k] = spectrum[k].real ** 2 + spectrum[k].imag ** 2
        for k in range(1, len(power)):
            # A peak between two bins shows in their difference.
            between = spectrum[k] - spectrum[min(k + 1, len(power) - 1)]
            top = max(power[k], 0.5 * (between.real**2 + between.imag**2)) - 1e-9
            peaks[j, k] = top > bars[k] * min(
                power[max(k - 4, 0)], power[max(k - 7, 0)], power[min(k + 5, len(power) - 1)]
            ) and _tops_median(power, k, top / bars[k])
    return peaks


@inner
def _tops_median(power: Floats, k: int, height: float) -> bool:
    first = max(min(k - _SIDE - _GUARD, len(power) - 2 * (_SIDE + _GUARD) - 1), 1)
    band, lower = power[first : first + 2 * (_SIDE + _GUARD) + 1], 0
    for i in range(len(band)):
        lower += band[i] < height
    return 2 * lower >= len(band) - 2 * _GUARD + 1 and power[k] >= max(
        power[k - 1], power[min(k + 1, len(power) - 1)] * 0.25
    )
