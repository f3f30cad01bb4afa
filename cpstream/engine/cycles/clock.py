"""The time of each row in ticks, a tick being the usual time between rows, and the calendar in ticks."""

from functools import cached_property, lru_cache

import numpy as np

from cpstream.core.arrays import Floats, compiled_type
from cpstream.core.runtime.jit import vector_kernel
from cpstream.core.sample import Sample
from cpstream.core.wording import duration, number

MINUTE, HOUR, DAY, WEEK, YEAR = 60.0, 3600.0, 86400.0, 604800.0, 31556952.0
_TIMERS = (*(MINUTE * m for m in (1, 5, 10, 15, 20, 30)), *(HOUR * h for h in (2, 3, 4, 6, 8, 12)))
_NAMES = {HOUR: "hourly", DAY: "daily", WEEK: "weekly", YEAR: "yearly"}
_SPANS = tuple(sorted((*_TIMERS, *_NAMES)))
# Without timestamps: the rows per hour, day, week or year at the usual sampling rates.
_USUAL_ROWS = (
    4, 7, 12, 24, 48, 52, 60, 72, 96, 120, 144, 168, 240,
    288, 336, 360, 365, 480, 672, 720, 1008, 1440, 2016, 2880, 3600, 8760, 10080,
)  # fmt: skip
_LONG_ROWS = np.array([rows for rows in _USUAL_ROWS if rows >= 288], float)
_SCREENED = 11_000  # the rows at a window's end in which short cycles are looked for
_PUNCTUAL = 0.1  # ticks. Rows this near an even beat are on it, as the firsts of the months are.


class Clock:
    """The window alone sets the tick, so that its past has no say until a cycle needs it."""

    def __init__(self, rows: Sample, start: int) -> None:
        self.n_rows, self.start, self._times, self._local = len(rows), start, rows.times, rows.local_times
        self.tick, self.is_even, self.screened = 1.0, True, max(start, len(rows) - _SCREENED)
        if rows.times is not None:
            times = compiled_type(rows.times[start:])
            self.tick = (times.item(-1) - times.item(0)) / (len(times) - 1)
            self.is_even = keeps_beat(times, self.tick, _PUNCTUAL)
            if not self.is_even:
                gaps = np.diff(times)
                self.tick = float(np.median(gaps[gaps > 0]))
            if not self.tick > 0:  # all at one time
                self.tick, self._times, self._local = 1.0, None, None
        self.has_dates = self._local is not None
        self.times = compiled_type(np.empty(0) if self._times is None else self._times)
        self.long_periods = (  # those of the calendar that may turn only a few times, or be an edge or two
            _periods(tuple(_NAMES), self.tick, self.n_rows, 24) if self.has_dates else _LONG_ROWS
        )
        self.steadiest = self._steadiest()

    @cached_property
    def ticks(self) -> Floats:
        """Of all the rows, counted from the window's first."""
        beats = np.arange(-self.start, self.n_rows - self.start, dtype=np.float64)
        if self._times is None:
            return beats
        ticks = (self._times - self._times[self.start]) / self.tick
        return beats if keeps_beat(ticks, 1.0, _PUNCTUAL) else ticks

    @cached_property
    def summer_time(self) -> Floats | None:
        """The ticks by which the wall clock has been put forward, if it moves within these rows."""
        if self._times is None or self._local is None:
            return None
        ahead = self._local - self._times
        return np.round(ahead - ahead[self.start]) / self.tick if np.ptp(ahead) > 1 else None

    @cached_property
    def calendar(self) -> Floats:
        """The periods that people and the sun keep to."""
        if not self.has_dates:
            return np.array(_USUAL_ROWS, float)
        return _periods(_SPANS, self.tick, self.n_rows, 2)

    def _steadiest(self) -> slice:
        """The longer part of the window, if the wall clock moves in it: that would split a peak."""
        if self._local is None:
            return slice(None)
        local, times = self._local[self.screened :], self.times[self.screened :]
        middle = len(local) // 2
        ahead = [local.item(row) - times.item(row) for row in (0, middle, -1)]
        if abs(ahead[0] - ahead[1]) + abs(ahead[2] - ahead[1]) < 1:
            return slice(None)
        moved = np.flatnonzero(np.abs(local - times - ahead[1]) > 1)
        return slice(moved[moved < middle].max(initial=-1) + 1, moved[moved > middle].min(initial=len(local)))

    def period(self, seconds: float) -> float:
        return _in_ticks(seconds, self.tick, self.n_rows)

    def name(self, period: float) -> str:
        names = [name for span, name in _NAMES.items() if self.has_dates and period == self.period(span)]
        return f"{names[0]} cycle" if names else f"cycle of {self.duration(period, 4)}"

    def duration(self, ticks: float, digits: int = 2) -> str:
        return duration(ticks * self.tick) if self.has_dates else f"{number(ticks, digits)} rows"


def _in_ticks(seconds: float, tick: float, n_rows: int) -> float:
    """A whole number of them, if that slips by less than a third of a row."""
    ticks = float(seconds / tick)
    return float(round(ticks)) if abs(ticks - round(ticks)) * n_rows < 0.3 * ticks else ticks


@lru_cache(32)
def _periods(spans: tuple[float, ...], tick: float, n_rows: int, least: int) -> Floats:
    return np.array([period for span in spans if (period := _in_ticks(span, tick, n_rows)) >= least])


@vector_kernel
def keeps_beat(times: Floats, tick: float, leeway: float) -> bool:
    """Whether no time is further than `leeway` ticks from an even beat."""
    off = 0
    for i in range(len(times)):
        off += abs(times[i] - times[0] - i * tick) > leeway * tick
    return off == 0
