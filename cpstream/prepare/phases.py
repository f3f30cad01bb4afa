"""Fold a column by its period, which need not be a whole number of rows."""

import numpy as np

from cpstream.core.arrays import Floats, Mask

_FINE_GRID = 4096  # points per turn, between which a straight line errs by a millionth of a sine's height
_WILD = 5  # standard deviations


class Phases:
    def __init__(self, present: Mask, period: float) -> None:
        self.present, self.period = present, period
        rows, is_whole = np.arange(len(present)), period == int(period)
        self._turn, within = (rows // period).astype(np.int64), rows % period
        self._slot = within.astype(np.int64)
        self._size = int(period) if is_whole else max(_FINE_GRID, 1 << int(8 * period).bit_length())
        places = within * (self._size / period)
        self._point = places.astype(np.int64) % self._size
        self._fraction = places - np.floor(places)
        # Each phase gets the same say, however often it was seen.
        bins = self._slot if is_whole else (within * (int(period) / period)).astype(np.int64)
        seen = np.bincount(bins, present)
        self._say = present / np.maximum(seen, 1)[bins] / int(period)
        self._harmonics = int(period / 2) if is_whole else int(period / 2 - period / (2 * len(rows)))
        self._coefficients = np.zeros(self._size // 2 + 1, complex)

    def tamed(self, x: Floats) -> Floats:
        """Values far from the median of their phase are replaced by it."""
        table = np.full((self._slot.max() + 1, self._turn[-1] + 1), np.nan)
        table[self._slot, self._turn] = x
        table.sort(axis=1)
        slots, counts = np.arange(len(table)), np.isfinite(table).sum(axis=1)
        usual = (0.5 * (table[slots, (counts - 1) // 2] + table[slots, counts // 2]))[self._slot]
        off = np.abs(x - usual)
        size = np.nanmean(np.minimum(off, 6 * np.nanmean(off)))
        return np.where(off > _WILD * 1.25 * max(size, 0.2), usual, x)

    def smoothed(self, x: Floats, least: float = 4) -> tuple[Floats, int, Floats]:
        """The harmonics with `least` times the noise's power: their sum, number, and rate of change."""
        orders = np.arange(len(self._coefficients))
        rest = np.where(self.present, x, 0) - self._unfold(self._coefficients)
        coefficients = self._coefficients + self._fold(rest) * (orders <= self._harmonics)
        rest = np.where(self.present, x - self._unfold(coefficients), 0)
        used = slice(1, self._harmonics + 1)
        heights = self.present.sum() * np.abs(coefficients[used]) ** 2 / self._noise(rest, orders[used])
        # A sharp edge is spread over many harmonics, none of which stands out alone.
        around = np.convolve(np.r_[np.minimum(heights, least), 0], np.ones(25) / 25)[12:][: len(heights)]
        kept = np.zeros(len(orders), bool)
        kept[used] = (heights > np.maximum(least, least - 2 + 1.3 * np.log(orders[used]))) | (
            around > 0.47 * least
        )
        self._coefficients = coefficients * kept
        rate = self._unfold(self._coefficients * 2j * np.pi * orders)
        return self._unfold(self._coefficients), int(kept.sum()), rate

    def _fold(self, x: Floats) -> np.ndarray:
        shares = x * self._say
        grid = np.bincount(self._point, shares * (1 - self._fraction), self._size)
        return np.fft.rfft(grid + np.roll(np.bincount(self._point, shares * self._fraction, self._size), 1))

    def _unfold(self, coefficients: np.ndarray) -> Floats:
        grid = np.fft.irfft(coefficients, self._size, norm="forward")
        return grid[self._point] + self._fraction * (np.roll(grid, -1) - grid)[self._point]

    def _noise(self, rest: Floats, orders: np.ndarray) -> Floats:
        """The power of what is left, in a band around each harmonic."""
        length, repeats = 1 << (len(rest) - 1).bit_length(), max(self.present.sum() / self.period, 1.5)
        power = np.r_[0, np.cumsum(np.abs(np.fft.rfft(rest, length)) ** 2)] / self.present.sum()
        middle = np.round(orders * length / self.period).astype(np.int64)
        low, high = np.maximum(middle - 16, 1), np.minimum(middle + 17, len(power) - 1)
        return (power[high] - power[low]) / (high - low) * repeats / (repeats - 1) + 1e-12
