"""The times of one file, in the feed's type: time zones, daylight saving, and rows that have no time."""

from collections.abc import Sequence
from datetime import timedelta

import polars as pl

from cpstream.errors import InputError
from cpstream.ingest import times
from cpstream.ingest.layout import Layout
from cpstream.ingest.messages import Warn
from cpstream.ingest.numbers import NumberReader
from cpstream.ingest.spelling import NO_VALUE

_HOUR = timedelta(hours=1)
_STRAY_SHARE = 0.05  # of a batch's times; more than that which cannot be read are a format, not a glitch


class Timeline:
    def __init__(self, layout: Layout, reader: NumberReader, warn: Warn) -> None:
        self._layout, self._reader, self._warn = layout, reader, warn
        self._zone = layout.options.timezone
        self._repeated: pl.DataFrame | None = None  # earlier batches' rows in an hour that comes twice

    def read(self, columns: Sequence[pl.Series], series: pl.Series) -> pl.Series:
        """Null where a row has no time."""
        layout, cells = self._layout, times.joined(columns)
        if layout.time_kind in ("integer", "number"):
            found = self.numbers(cells)
        else:
            stamps = times.stamps(cells, layout.options.time_format, layout.date_order)
            found = self._local(stamps, series) if layout.time_kind == "local" else self._utc(stamps, series)
        if found.null_count() > cells.null_count():
            _check_strays(cells, found)
        return found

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

    def _local(self, stamps: pl.DataFrame, series: pl.Series) -> pl.Series:
        if stamps["utc"].count():
            raise InputError("it has times with an offset, but this feed's have none. Give their --timezone.")
        wall = stamps["wall"]
        if not wall.is_sorted():
            back = (wall.diff() < timedelta(0)) & (series == series.shift())
            steps = pl.DataFrame({"to": wall, "by": -wall.diff()}).filter(back).unique(maintain_order=True)
            if 0 < len(steps) <= 3 and steps["by"].is_between(_HOUR / 3, _HOUR).all():
                self._warn(
                    f"the clock steps back to {steps['to'][0]}, and the rows are sorted by it. "
                    "If daylight saving ended there, give --timezone to keep them in their order."
                )
        return wall

    def _utc(self, stamps: pl.DataFrame, series: pl.Series) -> pl.Series:
        instants, wall = stamps["utc"], stamps["wall"]
        if wall.count():
            if not self._zone:
                raise InputError(
                    "it has times with no offset, but this feed's have one. Give their --timezone."
                )
            instants = instants.fill_null(self._localised(wall, series))
        return instants.dt.replace_time_zone("UTC")

    def _localised(self, wall: pl.Series, series: pl.Series) -> pl.Series:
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
            early = early.scatter(
                rows, late.gather(rows).zip_with(self._second_pass(wall, series, rows), early.gather(rows))
            )
        return early.cast(times.NAIVE)

    def _second_pass(self, wall: pl.Series, series: pl.Series, rows: pl.Series) -> pl.Series:
        """For each of the rows in a repeated hour, whether the clock had been set back. File order tells."""
        steps = wall.to_physical().diff().sign()
        direction = -1 if (steps.sum() or 0) < -2 else 1
        everywhere = pl.DataFrame({"series": series, "wall": wall}).with_columns(
            began=pl.col("wall").min().over("series"), ended=pl.col("wall").max().over("series")
        )
        hour = (
            pl.concat([self._repeated, everywhere[rows]]) if self._repeated is not None else everywhere[rows]
        )
        self._repeated = hour
        time, night = pl.col("wall"), ["series", pl.col("wall").dt.year()]
        back = (time.to_physical().diff() * direction < 0).fill_null(False)
        copies = pl.len().over("series", "wall")
        found = hour.with_columns(
            stepped=back.any().over(night),
            after_step=back.cum_max().over(night),
            paired=(copies % 2 == 0),
            later_copy=2 * pl.int_range(pl.len()).over("series", "wall") >= copies,
            entered=(pl.col("began") < time.min()).over(night),
            left=(pl.col("ended") > time.max()).over(night),
        ).tail(len(rows))
        if (~found["stepped"] & ~found["paired"] & (found["entered"] == found["left"])).any():
            self._warn(
                f"{found['wall'][0]} comes twice in {self._zone}, and is taken as the first of the two."
            )
        later_in_file = pl.when("stepped").then("after_step").when("paired").then("later_copy")
        second = (later_in_file == (direction == 1)).fill_null(pl.col("left") & ~pl.col("entered"))
        return found.select(second).to_series()


def _check_strays(cells: pl.Series, found: pl.Series) -> None:
    strays = cells.filter(found.is_null()).drop_nulls()
    strays = (
        (strays.to_physical() if strays.dtype.is_temporal() else strays).cast(pl.String).str.strip_chars()
    )
    strays = strays.filter(~strays.str.to_lowercase().is_in(NO_VALUE))
    with_digits = strays.filter(strays.str.contains("[0-9]"))
    if len(with_digits) > max(3, _STRAY_SHARE * len(cells)) or (
        len(strays) and not found.count() and len(cells) > 1
    ):
        example = (with_digits if len(with_digits) else strays)[0]
        raise InputError(
            f"{example[:40]!r} in {cells.name!r} cannot be read as a time, nor can {len(strays) - 1:,} more. "
            "Give --time-format with a pattern such as '%d/%m/%Y %H:%M', or --time none for row order."
        )
