"""Where some rows lie in time, and which of them may learn from which."""

from dataclasses import dataclass

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.sample import Sample

DAY = 86_400.0
THURSDAY = 3  # the weekday of 1 January 1970
UNTIMED_DAY = 288  # rows that count as a day where there is no clock
# A series' first days have no past, so they learn from its first two weeks: both hold a whole weekend.
LEARNING_DAYS, PEER_DAYS = 8, 15
MOST_LEARNING = 16_000  # rows: two windows
FEWEST_LEARNING = 400  # rows: over a year, at a row a day


@dataclass(frozen=True)
class Timeline:
    places: Floats  # of the rows, in usual spacings from the first
    seconds: Floats | None  # on the wall clock, if the times are timestamps
    spacing: float  # the usual time from row to row; 1 with no times
    learning: int  # the rows before this one may learn from each other,
    peers: int  # and are judged beside those up to this one

    @classmethod
    def of(cls, rows: Sample) -> "Timeline":
        n_rows, usual = len(rows), 0.0 if rows.times is None else spacing(rows.times)
        is_timed = usual > 0 and rows.local_times is not None
        places = np.arange(float(n_rows))
        if rows.times is not None and usual:
            places = (rows.times - rows.times[0]) / usual
        day = DAY / usual if is_timed else UNTIMED_DAY
        limits = np.array([FEWEST_LEARNING, MOST_LEARNING])
        learning, peers = (
            int(np.clip(places.searchsorted(days * day), *(limits * days // LEARNING_DAYS)))
            for days in (LEARNING_DAYS, PEER_DAYS)
        )
        return cls(places, rows.local_times if is_timed else None, usual or 1.0, learning, peers)

    @property
    def day(self) -> float:
        """In usual spacings."""
        return UNTIMED_DAY if self.seconds is None else DAY / self.spacing

    def is_first_weekend(self, row: int, width: int) -> bool:
        """Whether some rows touch a weekend, and the series shows neither the last one nor the next."""
        if self.seconds is None or max(self.places[row], self.places[-1] - self.places[row]) > 7.5 * self.day:
            return False
        ends = self.seconds[[max(row - 2 * width, 0), min(row + width, len(self.seconds) - 1)]]
        first, last = (ends // DAY + THURSDAY).astype(np.int64).tolist()
        return any(day % 7 in (5, 6) for day in range(first, min(last, first + 7) + 1))

    def horizons(self, starts: Rows, fewest: int) -> Rows:
        """For blocks that start at these rows: the block before which each may learn.

        That is the block itself. But those of the learning span, at least 2 * `fewest`, teach each other.
        """
        own = np.arange(len(starts))
        young = min(max(int(starts.searchsorted(self.learning)), 2 * fewest), len(starts))
        return np.where(own < young, young, own)


def spacing(times: Floats) -> float:
    """The usual time from one row to the next; 0 if all are at one time."""
    steps = np.diff(times)
    steps = steps[:: len(steps) // 500 + 1] if steps.all() else steps[steps > 0]
    return float(np.partition(steps, len(steps) // 2)[len(steps) // 2]) if len(steps) else 0.0
