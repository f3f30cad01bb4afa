"""A growing series is searched up to its last *mark*, as long as the rows after it, its *tail*, are calm.

Marks and calm follow from the rows alone. So an append that stays calm and passes no mark needs no search,
and gives the tables of a backfill all the same.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np
import polars as pl

from cpstream.core.arrays import Rows
from cpstream.core.sample import PAST, Sample
from cpstream.core.settings import Settings
from cpstream.pipeline.windows import calm
from cpstream.pipeline.windows.grid import Grid, Tile

_MARKS = 4  # a window has from so many marks to twice as many
_SPAN = 4000  # rows before the mark that are tested: as many as the test for alerts learns from
_NO_TIMES = np.empty(0)
_USUAL = Settings()
_KEY = '{"tail":['


class Tail(NamedTuple):
    """What an append needs to know of the last search. It is kept in the last tile's memo."""

    first: int  # the tick of the first row that is tested
    after: int  # that of the last row that was searched
    span: int  # the rows from the one to the other
    room: int  # the most rows that may follow, before the next mark or edge

    def noted_in(self, memo: str) -> str:
        return f"{_KEY}{self.first},{self.after},{self.span},{self.room}],{memo[1:]}"


def without_tail(memo: str) -> str:
    return "{" + memo.partition("],")[2] if memo.startswith(_KEY) else memo


def has_tail() -> pl.Expr:
    return pl.col("memo").str.starts_with(_KEY)


def tails_of(tiles: pl.DataFrame) -> pl.DataFrame:
    """The `series` and `tile` of those that have one, and the fields of its Tail."""
    numbers = pl.col("memo").str.extract(r"\[([^\]]*)").str.split(",").cast(pl.List(pl.Int64))
    noted = tiles.filter(has_tail()).select("series", "tile", numbers=numbers)
    fields = (pl.col("numbers").list.get(place).alias(name) for place, name in enumerate(Tail._fields))
    return noted.select("series", "tile", *fields)


def may_have_tail(settings: Settings) -> bool:
    """The test for calm stands in for the default search, and for no keener one."""
    return (
        settings.model == "auto"
        and settings.false_alarm_rate <= _USUAL.false_alarm_rate
        and settings.period in ("auto", None)
        and settings.counters in ("auto", ())
        and not settings.angles
    )


def is_calm(batch: Sample, first: int, mark: int, stop: int) -> bool:
    if batch.y is not None or (batch.weights is not None and (batch.weights[first:stop] != 1).any()):
        return False
    return calm.is_calm(batch.X.T, _NO_TIMES if batch.times is None else batch.times, first, mark, stop)


def find_tail(
    batch: Sample, offset: int, ticks: Rows, gaps: list[int], tile: Tile, grid: Grid
) -> tuple[int, Tail] | None:
    """The mark and the tail of a last tile, whose series has these `ticks` from `offset` in the batch."""
    start, stop = tile.window
    step = 1 << max((stop - start) // _MARKS, 1).bit_length() - 1
    last_step = stop - (stop - start) % step
    mark = last_step if tile.edge is None else max(last_step, tile.edge + grid.reach + 1)
    first = max(start, mark - _SPAN)
    if not is_calm(batch, offset + first, offset + mark, offset + stop):
        return None
    absent = ~np.isfinite(batch.X[offset + mark - 1])
    past = batch.X[offset + max(start - PAST * grid.window, 0) : offset + first]
    if absent.any() and np.isfinite(past[:, absent]).any():  # each row lengthens its dropout
        return None
    resumed = gaps[place - 1] if (place := bisect_right(gaps, mark)) else 0
    room = min(last_step + step - 1 - mark, grid.room(ticks[resumed:mark]))
    return mark, Tail(int(ticks[first]), int(ticks[mark - 1]), mark - first, room)
