"""Lay rows on an even grid with a whole number of slots per turn, and read them back from it."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.cycles.clock import keeps_beat

_FEWEST_SLOTS = 12  # between rows. Fewer are too coarse to interpolate.
_WIDEST_GAP = 4.0  # ticks or slots. No value is made up within a longer one.


class Turns:
    """A cycle's grid. It is flat, turn after turn, and NaN where nothing was read."""

    def __init__(self, ticks: Floats, period: float) -> None:
        self.period = period
        self.is_rows = period == round(period) <= len(ticks) and keeps_beat(ticks, 1.0, 1e-3)
        # It is exact if each row has a slot of its own, and none lies between two.
        if self.is_rows:
            self.slots, self.places, self.is_exact = round(period), np.arange(float(len(ticks))), True
        else:
            self.slots, self.places, self.is_exact = _laid_out(ticks, period, _FEWEST_SLOTS)
        self.length = len(ticks) if self.is_rows else int(self.places.max()) + (1 if self.is_exact else 2)

    def lay(self, x: Floats) -> Floats:
        if self.is_rows:
            return x
        widest = 0.0 if self.is_exact else _WIDEST_GAP * max(self.slots / self.period, 1.0)
        return _lay(x, self.places, self.length, widest)

    def read(self, grid: Floats) -> Floats:
        """The rows' values on a grid that has no NaN."""
        return grid if self.is_rows else _read(grid, self.places, self.slots)


@vector_kernel
def _laid_out(ticks: Floats, period: float, fewest: int) -> tuple[int, Floats, bool]:
    """Turns without a row are left out, and few rows get few slots, so the grid is never much longer."""
    places, skipped, is_exact = np.empty(len(ticks)), ticks[0], abs(period - np.rint(period)) < 1e-9
    for i in range(len(ticks)):
        if i and ticks[i] - ticks[i - 1] > 2 * period:
            skipped += (np.floor((ticks[i] - ticks[i - 1]) / period) - 1) * period
        places[i] = max(ticks[i] - skipped, 0.0)
        is_exact &= abs(places[i] - np.rint(places[i])) < 1e-3
    most = max(int(8 * len(ticks) / (places[-1] / period + 1)), 2)
    is_exact &= period <= most
    slots = int(np.rint(period)) if is_exact else min(max(int(period + 0.5), fewest), most)
    for i in range(len(ticks)):
        places[i] = np.rint(places[i]) if is_exact else places[i] * slots / period
    return slots, places, is_exact


@vector_kernel
def _lay(x: Floats, places: Floats, length: int, widest: float) -> Floats:
    grid = np.empty(length)
    for slot in range(length):
        grid[slot] = np.nan
    for i in range(len(x)):
        gap = places[i] - places[max(i - 1, 0)]
        if 0 < gap <= widest:
            for slot in range(int(places[i - 1]) + 1, int(places[i]) + 1):
                grid[slot] = x[i] + (x[i - 1] - x[i]) * (places[i] - slot) / gap
        if places[i] == int(places[i]):
            grid[int(places[i])] = x[i]
    return grid


@vector_kernel
def _read(grid: Floats, places: Floats, slots: int) -> Floats:
    """By a cubic through four slots. Those past an end are taken from a turn further in."""
    x, n = np.empty(len(places)), len(grid)
    for i in range(len(places)):
        k, f = int(places[i]), places[i] - int(places[i])
        a, b = grid[k - 1 if k else min(slots, n) - 1], grid[k]
        c, d = grid[k + 1 if k + 1 < n else k + 1 - slots], grid[k + 2 if k + 2 < n else k + 2 - slots]
        x[i] = b + 0.5 * f * (c - a + f * (2 * a - 5 * b + 4 * c - d + f * (3 * (b - c) + d - a)))
    return x
