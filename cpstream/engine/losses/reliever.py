"""Reliever (Qian, Wang and Zou): a few fitted intervals serve all the segments that hold them."""

import math
import threading
from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.parallel import each
from cpstream.engine.losses.fits import Basis, Fits
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.folds import Folds

CACHE_BYTES = 2**28


class ReliefIntervals:
    """Layers of evenly shifted intervals. Every segment holds one that covers its share of it."""

    def __init__(self, n_rows: int, min_size: int, coverage: float) -> None:
        self.coverage = coverage
        growth = coverage**-0.5
        lengths = [math.ceil(min_size / growth)]
        shifts = [min_size - lengths[0] + 1]
        while (length := max(int(lengths[-1] * growth), lengths[-1] + 1)) <= n_rows:
            # The widest shift at which this layer takes over before the last one covers too little.
            shifts.append(self.longest_served(lengths[-1]) + 2 - length)
            lengths.append(length)
        self.lengths, self.shifts = np.array(lengths), np.array(shifts)
        self.offsets = (n_rows - self.lengths) % self.shifts // 2

    def longest_served(self, length: int) -> int:
        return int(length / self.coverage)

    def within(self, starts: Rows, stops: Rows) -> tuple[Rows, Rows]:
        """The longest interval inside each segment of at least `min_size` rows."""
        layers = self.lengths.searchsorted(stops - starts, side="right") - 1
        while True:
            firsts = starts + (self.offsets[layers] - starts) % self.shifts[layers]
            lasts = firsts + self.lengths[layers]
            if (lasts <= stops).all():
                return firsts, lasts
            layers -= lasts > stops


@dataclass(frozen=True)
class _Sums:
    """Losses under an interval's fits, summed outwards so that a wild row spoils no sum without it."""

    leftwards: Floats  # [k]: the interval's own rows, and the k before them
    rightwards: Floats  # [k]: the k rows after it

    @property
    def nbytes(self) -> int:
        return self.leftwards.nbytes + self.rightwards.nbytes


class Reliever(Fits):
    def __init__(self, scorer: Scorer, folds: Folds, n_rows: int, min_size: int, coverage: float) -> None:
        super().__init__(scorer, folds)
        self.n_rows = n_rows
        self.intervals = ReliefIntervals(n_rows, min_size, coverage)
        self._cache: dict[tuple[Basis, int, int], _Sums] = {}
        self._cached_bytes = 0
        self._lock = threading.Lock()

    def segments(self, basis: Basis, starts: Rows, stops: Rows) -> Floats:
        firsts, lasts = self.intervals.within(starts, stops)
        codes = firsts * (self.n_rows + 1) + lasts
        order = codes.argsort()
        groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        n_values = 1 if basis is Basis.NESTED else len(self.scorer.grid)
        losses = np.empty((len(starts), n_values, self.scorer.n_parts))

        def interval_of(group: Rows) -> tuple[Basis, int, int]:
            return basis, int(firsts[group[0]]), int(lasts[group[0]])

        def fill(group: Rows) -> None:
            _, first, last = key = interval_of(group)
            sums = self._cache.get(key) or self._fit(*key)
            losses[group] = sums.leftwards[first - starts[group]] + sums.rightwards[stops[group] - last]

        unfitted = []
        for group in groups:
            if interval_of(group) in self._cache:
                fill(group)
            else:
                unfitted.append(group)
        each(fill, unfitted)
        return losses

    def _fit(self, basis: Basis, first: int, last: int) -> _Sums:
        reach = self.intervals.longest_served(last - first)
        low, high = max(last - reach, 0), min(first + reach, self.n_rows)
        before, own, after = np.split(self.rows(basis, first, last, low, high), [first - low, last - low])
        total = own.sum(axis=0, keepdims=True)
        sums = _Sums(
            np.concatenate([total, before[::-1]]).cumsum(axis=0),
            np.concatenate([np.zeros_like(total), after]).cumsum(axis=0),
        )
        with self._lock:
            self._cache[basis, first, last] = sums
            self._cached_bytes += sums.nbytes
            while self._cached_bytes > CACHE_BYTES and self._cache:
                self._cached_bytes -= self._cache.pop(next(iter(self._cache))).nbytes
        return sums
