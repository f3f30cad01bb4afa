"""A feed's times as ticks: 64-bit integers in the same order, whatever the times' own type."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import polars as pl

from cpstream.core.arrays import Rows
from cpstream.core.durations import Duration
from cpstream.core.errors import InputError

EARLIEST, LATEST = -(2**63), 2**63 - 1  # the open ends of a range of ticks


@dataclass(frozen=True)
class Clock:
    dtype: pl.DataType | None  # None where rows are in file order: a row's number is then its time

    @property
    def per_second(self) -> int:
        """The ticks in a second, where times are timestamps."""
        return 10**9 if getattr(self.dtype, "time_unit", None) == "ns" else 10**6

    def ticks(self, times: pl.Series) -> pl.Series:
        if self.dtype == pl.Float64:
            return pl.Series(times.name, _reordered((times.to_numpy() + 0.0).view(np.int64)))  # -0.0 is 0.0
        return times.to_physical()

    def tick(self, time: object) -> int:
        return self.ticks(pl.Series([time]).cast(self.dtype or pl.Int64)).item()

    def times(self, ticks: pl.Series) -> pl.Series:
        if self.dtype == pl.Float64:
            numbers = pl.Series(ticks.name, self.numbers(ticks.fill_null(0).to_numpy()))
            return numbers.scatter(ticks.is_null().arg_true(), None)
        return ticks.cast(self.dtype or pl.Int64)

    def numbers(self, ticks: Rows) -> np.ndarray:
        """Times that can be subtracted from each other."""
        return _reordered(ticks).view(np.float64) if self.dtype == pl.Float64 else ticks

    def length(self, duration: Duration, flag: str) -> float:
        """A duration in the units of `numbers`."""
        if self.dtype is None:
            raise InputError(f"{flag} needs times, and this feed has none. Name their column with --time.")
        if self.dtype.is_temporal() != isinstance(duration, timedelta):
            remedy = "a unit, as in 90s, 2h or 7d" if self.dtype.is_temporal() else "a plain number"
            raise InputError(f"{flag} must be measured as the feed's times are: give {remedy}.")
        if isinstance(duration, timedelta):
            return duration // timedelta(microseconds=1) * (self.per_second // 10**6)
        return duration

    def earlier(self, ticks: pl.Series, length: float) -> pl.Series:
        if self.dtype == pl.Float64:
            return self.ticks(self.times(ticks) - length)
        steps = min(int(length), LATEST)
        return ticks.clip(EARLIEST + steps) - steps


def _reordered(bits: Rows) -> Rows:
    """As integers, the bits of negative floats run backwards. This turns them round, and back again."""
    return bits ^ ((bits >> 63) & LATEST)
