"""A local clock's readings as instants, through the hour that daylight saving repeats."""

import polars as pl

from cpstream.core.errors import InputError
from cpstream.ingest.messages import Warn
from cpstream.ingest.times import NAIVE


class LocalClock:
    """That of one file, whose batches come in order."""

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
        return early.cast(NAIVE)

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
