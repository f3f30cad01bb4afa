"""Which version of its time a row is: a file, or a span that comes again in it, may revise earlier ones.

The version stands in the high bits of LINE. A row that has none revises nothing.
"""

import zlib
from collections.abc import Callable

import numpy as np
import polars as pl

from cpstream.core.arrays import Mask, Rows
from cpstream.io.clock import Clock
from cpstream.io.ingest import SERIES, TIME, Layout
from cpstream.pipeline.store.rows import LINE, PARTITION

# From the lowest bit up: the row's place, the passes over its times so far, and a digest of its columns.
PLACES, _PASSES, _DIGESTS = 2**36, 2**10, 2**16 - 1
PLACE, VERSION, COLUMNS = pl.col(LINE) % PLACES, pl.col(LINE) // PLACES, pl.col(LINE) // (PLACES * _PASSES)

_SUNDAY = 3  # days into 1970
_SPAN = 3  # rows that come again; fewer are stragglers
_COARSE = 0.1  # of steps are none: the clock is too coarse for a time to identify a reading
_SHUFFLED = 0.2  # of steps go back: the rows are in no order, and so form no spans
_BLENDED, _TELLING = 0.4, 20  # the share of rows that repeat a time, as with two sensors; among so many


class Versions:
    """Marks the batches of one partition in turn, or one batch of several partitions."""

    def __init__(self, layout: Layout, may_revise: bool, warn: Callable[[str], None]) -> None:
        self._layout, self._may_revise, self._warn = layout, may_revise, warn
        self._clock = Clock(layout.time_type)
        self._hour = 3600 * self._clock.per_second
        self._reached: dict[str, tuple[float, int]] = {}  # each series' last time, and its passes

    def marked(self, rows: pl.DataFrame) -> pl.DataFrame:
        if not self._layout.time or self._layout.chromosome or rows.is_empty():
            return rows
        passes = self._one_pass(rows) or self._passes(rows)
        if not self._may_revise:
            return rows
        digest = zlib.crc32(repr(sorted(rows.columns)).encode()) % _DIGESTS + 1
        lines = rows[LINE].to_numpy() + (digest * _PASSES + passes % _PASSES) * (passes > 0) * PLACES
        return rows.clone().replace_column(rows.get_column_index(LINE), pl.Series(LINE, lines))

    def _one_pass(self, rows: pl.DataFrame) -> int | None:
        """The quick way, for one series whose time just goes on."""
        ticks, series = rows[TIME].to_numpy(), rows[SERIES]
        first, last = self._clock.numbers(ticks[[0, -1]])
        time, passes = self._reached.get(series[0], (first, 1))
        if time > first or (ticks[1:] <= ticks[:-1]).any() or self._ends_summer(ticks[:1])[0]:
            return None
        if rows[PARTITION][0] != rows[PARTITION][-1] or (series != series[:1]).any():
            return None
        self._reached[series[0]] = last, passes
        return passes

    def _passes(self, rows: pl.DataFrame) -> Rows:
        """That of each row over its series' times, from 1 on; 0 if it revises nothing."""
        order, starts = _grouped(rows)
        ticks, sizes = rows[TIME].to_numpy()[order], np.diff(starts, append=len(rows))
        times, names = self._clock.numbers(ticks), rows[SERIES].gather(order[starts]).to_list()
        earlier = [self._reached.get(name, (t, 1)) for name, t in zip(names, times[starts], strict=True)]
        steps = np.diff(times, prepend=times[0])
        steps[starts] = times[starts] - np.array([time for time, _ in earlier], times.dtype)
        if 2 * np.count_nonzero(steps < 0) > np.count_nonzero(steps) > _SPAN:  # newest first
            steps = -steps
        ties = np.add.reduceat(steps == 0, starts) - (steps[starts] == 0)
        backs = np.add.reduceat(steps < 0, starts)
        is_shuffled = backs > np.maximum(_SHUFFLED * sizes, 1)
        for group in np.flatnonzero(is_shuffled):
            ties[group] = sizes[group] - len(np.unique(ticks[starts[group] :][: sizes[group]]))
        if ((sizes >= _TELLING) & (ties >= _BLENDED * sizes)).any():
            self._warn(
                "most times have several readings, which are read as one series. If they are of different "
                "sensors, give --series with a column that tells them apart."
            )
        passes, lasts = np.repeat([count for _, count in earlier], sizes), starts + sizes - 1
        if backs[~is_shuffled].any():
            begins = self._new_passes(steps * np.repeat(~is_shuffled, sizes), ticks, starts, sizes)
            passes += (counted := begins.cumsum()) - np.repeat((counted - begins)[starts], sizes)
        self._reached |= zip(names, zip(times[lasts], passes[lasts].tolist(), strict=True), strict=True)
        passes *= np.repeat(~is_shuffled & (ties <= _COARSE * sizes), sizes)
        # A file that starts as summer time ends may hold the second pass of the hour that repeats.
        for group in np.flatnonzero(self._ends_summer(ticks[starts])):
            hours = ticks[starts[group] : lasts[group] + 1] // self._hour
            passes[starts[group] : lasts[group] + 1] *= hours != hours[0]
        in_file_order = np.empty_like(passes)
        in_file_order[order] = passes
        return in_file_order

    def _ends_summer(self, ticks: Rows) -> Mask:
        """In the hours that repeat in Europe, in North America, or in Australia and New Zealand."""
        if self._layout.time_kind != "local":
            return np.zeros(len(ticks), bool)
        day, hour = np.divmod(ticks // self._hour, 24)
        months = day.view("datetime64[D]").astype("datetime64[M]")
        month, date = months.view(np.int64) % 12 + 1, day - months.astype("datetime64[D]").view(np.int64) + 1
        is_night = (day % 7 == _SUNDAY) & (hour >= 1) & (hour <= 3)
        return is_night & (((month == 10) & (date > 24)) | (((month == 11) | (month == 4)) & (date <= 7)))

    def _new_passes(self, steps: np.ndarray, ticks: Rows, starts: Rows, sizes: Rows) -> Mask:
        """Where the time steps back over several rows that then come again; but not by just an hour."""
        backs, begins = np.flatnonzero(steps < 0), np.zeros(len(steps), bool)
        backs = backs[backs + _SPAN <= np.repeat(starts + sizes, sizes)[backs]]
        after, by = steps[backs[:, None] + np.arange(1, _SPAN)], -steps[backs]
        comes_again = (after > 0).all(axis=1) & (after.sum(axis=1) <= by)
        if self._layout.time_kind in ("utc", "local"):
            slack = self._hour / 60  # the clock may have drifted too
            is_hour = (by <= self._hour + slack) & (by >= self._hour - slack - 1.5 * after.max(axis=1))
            comes_again &= ~is_hour
            if self._layout.time_kind == "local" and 0 < len(set(ticks[backs[is_hour]] // self._hour)) <= 3:
                self._warn(
                    f"the clock steps back to {self._clock.times(pl.Series(ticks[backs[is_hour]]))[0]}. "
                    "Both hours are kept, and sorted by it. If summer time ended, --timezone parts them."
                )
        begins[backs] = comes_again
        return begins


def _grouped(rows: pl.DataFrame) -> tuple[Rows, Rows]:
    """The rows of each partition and series in the file's order, and where each such group starts."""
    names, numbers = rows[SERIES].unique(), rows[PARTITION].to_numpy()
    groups = rows[SERIES].cast(pl.Enum(names)).to_physical().to_numpy() if len(names) > 1 else numbers
    if numbers[0] != numbers[-1]:
        groups = groups + numbers * len(names)
    order = np.argsort(groups, kind="stable")
    return order, np.flatnonzero(np.append(True, np.diff(groups[order]) != 0))
