"""A series that stops while its feed goes on, by the feed's times; and a feed that stops, by the clock.

Times are plain numbers here, in the units of `Clock.numbers`; those of a `Pulse` are seconds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats
from cpstream.core.sample import Sample

LONG = 7  # times the spacing that nine in ten stay under. Random arrivals exceed it once in 1e7.
SLACK = 1.5  # on a pause or a lateness that the series has shown before
PACE_ROWS = 32_000  # three weekends, at a row a minute
_PRECEDENTS = 3  # so many pauses make a habit, as a shop's nights do
_FEWEST_STEPS = 10
_MISSED = 2.5  # deliveries
_REMEMBERED = 32  # deliveries
_RECENT = 900.0  # seconds: rows that come so soon after their time are live


class Pace(NamedTuple):
    end: float  # its newest time, unless only a row or two lie past a pause: those may be wild
    spacing: float | None  # this and the next are unknown in a very short series
    patience: float | None  # the longest pause that is no silence
    resumed: float  # the time after its latest long pause


BLANK = {"top_column": pl.String, **dict.fromkeys(Pace._fields, pl.Float64)}


def pace(times: Floats) -> Pace:
    steps = times[1:] - times[:-1]
    if len(steps) >= _FEWEST_STEPS and (step := float(steps[0])) and (steps == steps[0]).all():
        return Pace(float(times[-1]), step, LONG * step, -math.inf)
    if len(moves := steps[steps > 0]) < _FEWEST_STEPS:
        return Pace(float(times[-1]), None, None, -math.inf)
    places = [len(moves) // 2, 9 * (len(moves) - 1) // 10, len(moves) - _PRECEDENTS]
    usual, long, habit = np.partition(moves, places)[places].tolist()
    habit = min(float(moves.max()), 2 * habit)  # pauses of random length keep setting records
    pauses = np.flatnonzero(steps > LONG * long).tolist()
    end = next((times[row] for row in pauses if row >= len(steps) - 2), times[-1])
    resumed = times[pauses[-1] + 1] if pauses else -math.inf
    return Pace(float(end), usual, max(LONG * long, SLACK * habit), float(resumed))


def is_silent(front: float) -> pl.Expr:
    """Of series with the columns of a Pace, and how `late` behind the feed's `front` their rows have come."""
    return (front - pl.col("end") > pl.col("patience") + SLACK * pl.col("late")).fill_null(False)


def blanks(times: Floats, rows: Sample, names: Sequence[str]) -> list[dict[str, Any]]:
    """A BLANK for each column that misses values: it has a pace of its own."""
    found: list[dict[str, Any]] = []
    for name, values in zip(names, [*rows.X.T, *([] if rows.y is None else [rows.y])], strict=True):
        if not (has_value := np.isfinite(values)).any():
            found.append({"top_column": name})
        elif not has_value.all():
            own = pace(valued := times[has_value].astype(np.float64))
            own = own._replace(end=valued[-1], resumed=max(own.resumed, valued[0]))
            found.append({"top_column": name, **own._asdict()})
    return found


@dataclass(frozen=True)
class Pulse:
    """When a feed's rows have come."""

    front: float | None = None  # how far it had come at its last delivery, in the units of its own times
    deliveries: list[list[float]] = field(default_factory=list)  # the time on the clock, and the feed's front
    pause: float | None = None  # the patience of its busiest series
    alert: list[str | int] | None = None  # the id, series and tick of its silence, while that lasts

    def after(self, now: float, fronts: list[float], pause: float | None) -> "Pulse":
        """A first run gives the ends of its partitions as fronts, since files come at about those steps."""
        earlier = [each for each in self.deliveries if each[1] < fronts[0]]  # a series that lags adds no step
        return replace(
            self, deliveries=[*earlier, *([now, each] for each in fronts)][-_REMEMBERED:], pause=pause
        )

    @property
    def patience(self) -> float:
        steps = sorted(b[1] - a[1] for a, b in pairwise(self.deliveries))
        return max(self.pause or math.inf, _MISSED * steps[9 * (len(steps) - 1) // 10] if steps else 0.0)

    @property
    def is_live(self) -> bool:
        """Its rows come when they are new, or keep step with the clock. Replayed files do not."""
        (then, old_front), (arrival, front) = self.deliveries[-4:][0], self.deliveries[-1]
        keeps_step = len(self.deliveries) > 2 and (arrival - then) / 2 < front - old_front < 2 * (
            arrival - then
        )
        return keeps_step or abs(arrival - front) < self.patience + _RECENT

    def overdue(self, now: float) -> float | None:
        """The seconds since its last rows came, if that is a silence."""
        if self.deliveries and self.is_live and (waited := now - self.deliveries[-1][0]) > self.patience:
            return waited
        return None
