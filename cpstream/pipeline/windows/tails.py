"""A growing series is searched up to its last *mark*, or to where its guard last signalled after that.

The quiet rows that follow are its *tail*. Marks and signals follow from the rows alone. So an append that
stays quiet and passes no mark needs no search, and gives the tables of a backfill all the same.
"""

from bisect import bisect_right
from typing import NamedTuple
from zlib import crc32

import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.core.settings import Settings
from cpstream.engine.guard import FEWEST, LEAD, LONGEST
from cpstream.engine.timeline import DAY, spacing
from cpstream.pipeline.windows.grid import Grid, Tile

FEWEST_BETWEEN = 16  # rows between marks: a series that is sparser than this in a day is always searched
_USUAL = Settings()
_KEY = '{"tail":['


class Tail(NamedTuple):
    """What an append needs to know of the last search. It is kept in the last tile's memo."""

    first: int  # the tick of the first row that is tested
    after: int  # that of the last row that was searched
    span: int  # the rows from the one to the other, of which a LEAD lie before the mark
    room: int  # the most rows that may follow, before the next mark or edge

    @classmethod
    def of(cls, ticks: Rows, mark: int, start: int, limit: int) -> "Tail":
        """From row `start`. It may grow up to the `limit`."""
        return cls(int(ticks[mark - LEAD]), int(ticks[start - 1]), start - mark + LEAD, limit - start)

    def noted_in(self, memo: str) -> str:
        return f"{_KEY}{self.first},{self.after},{self.span},{self.room}],{memo[1:]}"


def without_tail(memo: str) -> str:
    return "{" + memo.partition("],")[2] if memo.startswith(_KEY) else memo


def has_tail() -> pl.Expr:
    return pl.col("memo").str.starts_with(_KEY)


def tails_of(tiles: pl.DataFrame) -> pl.DataFrame:
    """The `series` and `tile` of those that have one, the fields of its Tail, and its `guard`."""
    numbers = pl.col("memo").str.extract(r"\[([^\]]*)").str.split(",").cast(pl.List(pl.Int64))
    noted = tiles.filter(has_tail(), pl.col("guard").is_not_null()).select(
        "series", "tile", "guard", numbers=numbers
    )
    fields = (pl.col("numbers").list.get(place).alias(name) for place, name in enumerate(Tail._fields))
    return noted.select("series", "tile", *fields, "guard")


def may_have_tail(settings: Settings) -> bool:
    """The test for quiet stands in for the default search, and for no keener one."""
    return (
        settings.model == "auto"
        and settings.false_alarm_rate <= _USUAL.false_alarm_rate
        and settings.period in ("auto", None)
        and settings.counters in ("auto", ())
        and not settings.angles
    )


def last_mark(
    series: str, ticks: Rows, seconds: Floats | None, gaps: list[int], tile: Tile, grid: Grid
) -> tuple[int, int] | None:
    """The mark of a last tile, and the number of rows up to which it stands. Marks come at least once a day.

    Each series has its own, so that a fleet's searches are spread evenly over its runs.
    """
    start, stop = tile.window
    usual = 0.0 if seconds is None else spacing(seconds[start : start + LEAD])
    step = int(min(DAY / usual, LONGEST)) if usual else LONGEST
    if step < FEWEST_BETWEEN:
        return None
    last_step = stop - (stop - start + crc32(series.encode(errors="replace"))) % step
    mark = last_step if tile.edge is None else max(last_step, tile.edge + grid.reach + 1)
    if mark < max(FEWEST, start + FEWEST_BETWEEN) or (gaps and gaps[-1] >= mark):
        return None
    mark = past_ties(ticks, mark)
    resumed = gaps[place - 1] if (place := bisect_right(gaps, mark)) else 0
    return mark, min(last_step + step - 1, mark + grid.room(ticks[resumed:mark]))


def past_ties(ticks: Rows, row: int) -> int:
    """A tail is known by its times, so it never starts between equal ones."""
    return int(ticks.searchsorted(ticks[row - 1], "right"))
