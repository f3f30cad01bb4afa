"""The times of one file, in the feed's type: numbers, a local clock's readings, or instants."""

from collections.abc import Sequence
from datetime import timezone

import numpy as np
import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats import limits
from cpstream.io.ingest.layout import Layout
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation.spelling import NO_VALUE
from cpstream.io.ingest.parsing import times
from cpstream.io.ingest.parsing.numbers import NumberReader

YEARS = {"us": (1000, 8999), "ns": (1678, 2261)}  # 64 bits of nanoseconds span no more
_STRAY_SHARE = 0.05  # of a batch's times


class Timeline:
    def __init__(self, layout: Layout, reader: NumberReader, warn: Warn) -> None:
        self._layout, self._reader, self._warn = layout, reader, warn
        self._zone = layout.tzinfo
        self._clock = LocalClock(str(self._zone), warn)

    def read(self, columns: Sequence[pl.Series], series: pl.Series) -> pl.Series:
        """Null where a row has no time."""
        layout, form = self._layout, self._layout.options.time_format
        written = cells = times.joined(columns, layout.time_parts)
        if layout.time_unit == "ns":
            cells, beyond = times.nanoseconds(cells, form)
        if layout.time_kind in ("integer", "number"):
            found = self.numbers(cells)
        else:
            stamps, cells = self._in_range(times.stamps(cells, form, layout.date_order), cells)
            found = self._local(stamps) if layout.time_kind == "local" else self._utc(stamps, series)
        if found.null_count() > cells.null_count():
            _check_strays(cells, found)
        if layout.time_unit == "ns":
            if isinstance(found.dtype, pl.Datetime):
                return (found.to_physical() * 1000 + beyond).cast(pl.Datetime("ns", found.dtype.time_zone))
            return found + beyond / 1e9
        is_finer = found.dtype == pl.Datetime and times.is_finer(written, form)
        if is_finer and found.n_unique() < written.n_unique():
            self._warn(
                "some of its times differ by less than a microsecond, and count as equal, since this feed's "
                "are stored in microseconds. --rebuild stores them in nanoseconds."
            )
        return found

    def _in_range(self, stamps: pl.DataFrame, cells: pl.Series) -> tuple[pl.DataFrame, pl.Series]:
        """Less the times that cannot be stored, as is 9999-12-31, which often stands for none."""
        first, last = YEARS[self._layout.time_unit]
        low, high = (int(np.datetime64(str(year), "us").astype(np.int64)) for year in (first, last + 1))
        wall, utc = (column.to_physical() for column in stamps)
        ticks = wall.fill_null(utc) if wall.count() else utc
        if not len(outside := ((ticks < low) | (ticks >= high)).arg_true()):
            return stamps, cells
        year = np.datetime64(ticks[outside[0]], "us").astype("datetime64[Y]")
        cause = f"{cells.name!r} has a time in the year {year}, outside the years {first} to {last}"
        if len(outside) == ticks.count() or len(outside) > max(3, _STRAY_SHARE * len(cells)):
            raise InputError(f"{cause}. Correct them, or give the right --time-format, or --time none.")
        self._warn(f"{cause}. Such rows count as having no time.")
        wall, utc, cells = (column.clone().scatter(outside, None) for column in (*stamps, cells))
        return pl.DataFrame([wall, utc]), cells

    def numbers(self, cells: pl.Series) -> pl.Series:
        """Times or positions that are plain numbers."""
        if cells.dtype in (pl.Datetime, pl.Date):
            raise InputError(f"{cells.name!r} holds timestamps, but this feed's times are plain numbers.")
        numbers = times.plain_numbers(cells)
        if cells.dtype == pl.String and numbers.dtype.is_float():
            if times.holds_numbers(cells):
                numbers = self._reader.floats(cells)
            elif (numbers.diff() < -12 * 3600).any():
                raise InputError(f"{cells.name!r} passes midnight, but has no date. Give --time DATE,CLOCK.")
        if self._layout.time_kind == "number":
            return numbers.cast(pl.Float64)
        whole = numbers.cast(pl.Int64, strict=False)
        if numbers.dtype.is_float() and (whole != numbers).any():
            raise InputError(
                f"{cells.name!r} has fractions, but this feed's times are whole numbers. "
                "Give --time-format number."
            )
        return whole

    def _local(self, stamps: pl.DataFrame) -> pl.Series:
        if stamps["utc"].count():
            raise InputError("it has times with an offset, but this feed's have none. Give their --timezone.")
        wall = stamps["wall"]
        if not wall.is_sorted() and _is_typical_year(wall):
            self._warn(
                "its months are in order, but of different years, by which the rows are sorted. "
                "If it is a typical year, give --time none to keep their order."
            )
        return wall

    def _utc(self, stamps: pl.DataFrame, series: pl.Series) -> pl.Series:
        instants, wall = stamps["utc"], stamps["wall"]
        if wall.count():
            if not self._zone:
                raise InputError(
                    "it has times with no offset, but this feed's have one. Give their --timezone."
                )
            offset = self._zone.utcoffset(None) if isinstance(self._zone, timezone) else None
            instants = instants.fill_null(
                self._clock.in_utc(wall, series) if offset is None else wall - offset
            )
        return instants.dt.replace_time_zone("UTC")


class LocalClock:
    """A clock's readings as instants, through the hour that daylight saving repeats, batch by batch."""

    def __init__(self, zone: str, warn: Warn) -> None:
        self._zone, self._warn = zone, warn
        self._repeated: list[pl.DataFrame] = []  # the rows so far that lie in a repeated hour

    def in_utc(self, wall: pl.Series, series: pl.Series) -> pl.Series:
        early, late = (
            wall.dt.replace_time_zone(self._zone, ambiguous=choice, non_existent="null").to_physical()
            for choice in ("earliest", "latest")
        )
        if early.null_count() > wall.null_count():
            raise InputError(
                f"{wall.filter(early.is_null()).drop_nulls()[0]} does not exist in {self._zone}, "
                "whose clocks skip that hour. For a clock without daylight saving, "
                "give a --timezone such as Etc/GMT-1, which is UTC+1."
            )
        if len(rows := (early != late).arg_true()):
            rows = rows.filter(self._was_set_back(wall, series, rows))
            early.scatter(rows, late.gather(rows))
        return early.cast(times.NAIVE)

    def _was_set_back(self, wall: pl.Series, series: pl.Series, rows: pl.Series) -> pl.Series:
        """For each of the rows in a repeated hour, whether it is of the second pass.

        That starts where the clock steps back. With no step, it is the later of two equal times. A file
        that has only one pass has the second if it starts within the hour and goes on past it.
        """
        time, night = pl.col("wall"), ["series", pl.col("wall").dt.year()]
        batch = pl.DataFrame({"series": series, "wall": wall})
        batch = batch.with_columns(began=time.min().over("series"), ended=time.max().over("series"))
        self._repeated.append(batch[rows])
        direction = -1 if wall.to_physical().diff().sign().sum() < -2 else 1  # newest first, or oldest
        back = (time.to_physical().diff() * direction < 0).fill_null(False)
        copies = pl.len().over("series", "wall")
        hour = pl.concat(self._repeated).with_columns(
            stepped=back.any().over(night),
            after_step=back.cum_max().over(night),
            paired=copies % 2 == 0,
            later_copy=2 * pl.int_range(pl.len()).over("series", "wall") >= copies,
            entered=(pl.col("began") < time.min()).over(night),
            left=(pl.col("ended") > time.max()).over(night),
        )[-len(rows) :]
        if (~hour["stepped"] & ~hour["paired"] & (hour["entered"] == hour["left"])).any():
            self._warn(
                f"{hour['wall'][0]} comes twice in {self._zone}, and is taken as the first of the two."
            )
        later_in_file = pl.when("stepped").then("after_step").when("paired").then("later_copy")
        second = (later_in_file == (direction == 1)).fill_null(pl.col("left") & ~pl.col("entered"))
        return hour.select(second).to_series()


class Ties:
    """Refuses a file once too many of a series' rows share one time. They are counted in a sample."""

    def __init__(self) -> None:
        self._random = np.random.default_rng(0)
        self._counts: list[pl.DataFrame] = []

    def count(self, series: pl.Series, moments: pl.Series, n_values: int) -> None:
        most = limits.MAX_TIED_CELLS // (n_values + 3)  # a stored row also has a time, a partition and a line
        if (size := 1000 * len(series) // most) < 2:
            return
        picks = self._random.choice(len(series), min(size, len(series)), replace=False)
        drawn = pl.DataFrame({"series": series, "time": moments})[picks].group_by("series", "time").len()
        rows = drawn.filter(pl.col("len") > 1).with_columns(pl.col("len") * (len(series) / len(picks)))
        self._counts = [pl.concat([*self._counts, rows]).group_by("series", "time").sum()]
        if len(over := self._counts[0].filter(pl.col("len") > most)):
            raise InputError(
                f"over {most:,} rows of {over['series'][0]!r} have the time "
                f"{over['time'].cast(pl.String)[0]}, "
                "which is the limit. Give a finer --time, or --series, or --time none for row order."
            )


def _is_typical_year(wall: pl.Series) -> bool:
    """Whether the year jumps, back and forth, where the day of the year just goes on."""
    days = wall.to_physical().diff() / 86400e6
    jumps = days.filter(days.abs() > 360)
    return 3 <= len(jumps) <= 12 and bool((((jumps + 3) % 365.25) < 6).all())


def _check_strays(cells: pl.Series, found: pl.Series) -> None:
    """A few times that cannot be read are glitches. Many are a spelling that is not known."""
    cells = cells.to_physical() if cells.dtype.is_temporal() else cells
    strays = cells.filter(found.is_null()).drop_nulls().cast(pl.String).str.strip_chars()
    strays = strays.filter(~strays.str.to_lowercase().is_in(NO_VALUE))
    if found.count() or len(cells) == 1:  # words among times are notes
        strays = strays.filter(strays.str.contains("[0-9]"))
        if len(strays) <= max(3, _STRAY_SHARE * len(cells)):
            return
    if len(strays):
        raise InputError(
            f"{strays[0][:40]!r} in {cells.name!r} cannot be read as a time, "
            f"nor can {len(strays) - 1:,} more. "
            "Give --time-format with a pattern such as '%d/%m/%Y %H:%M', or --time none for row order."
        )
