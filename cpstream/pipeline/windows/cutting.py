"""Cut the tiles of a batch of rows into pieces at their breaks, and measure the pieces."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from cpstream.core.arrays import Rows
from cpstream.core.findings import BREAK, EPISODE, RESPONSE
from cpstream.core.sample import Sample
from cpstream.pipeline.windows.grid import Tile
from cpstream.pipeline.windows.moments import FIELDS, measure
from cpstream.pipeline.windows.pieces import EPISODE_PIECES, PIECES, TILES, Tiling, columns_of
from cpstream.pipeline.windows.tails import Tail
from cpstream.pipeline.windows.windows import Guarded, Windows

_BREAK = columns_of(BREAK)
_PLACE = {
    "series": pl.String(),
    "tile": pl.Int64(),
    "offset": pl.Int64(),
}  # where its series starts in the batch


class Cutter:
    """Gathers plain tuples and makes frames once, since a batch can hold thousands of short series."""

    def __init__(self, sample: Sample, ticks: Rows, ends: Rows, variables: Sequence[str]) -> None:
        """`variables` names the columns of X, and then y if there is one."""
        self._sample, self._ticks, self._ends, self._variables = sample, ticks, ends, variables
        self._tiles: list[tuple[Any, ...]] = []
        self._pieces: list[tuple[Any, ...]] = []
        self._breaks: list[tuple[Any, ...]] = []
        self._episodes: list[tuple[Any, ...]] = []

    def cut(
        self, series: str, offset: int, tiles: list[Tile], windows: Windows, tail: Tail | None, guard: Guarded
    ) -> None:
        """Search some tiles of a series, whose rows start at `offset` in the batch."""
        for tile in tiles:
            place, own = (
                (series, int(self._ticks[offset + tile.start]), offset),
                windows.searched(tile.window),
            )
            breaks, episodes = windows.breaks(tile), windows.episodes(tile)
            starts = sorted({tile.start, *breaks["row"].tolist()})
            for start, stop in zip(starts, [*starts[1:], tile.stop], strict=True):
                self._pieces.append((*place, start, stop, None if start else own.findings.first_model))
            memo = tail.noted_in(own.memo) if tail and tile is tiles[-1] else own.memo
            self._tiles.append(
                (
                    *place[:2],
                    tile.first,
                    tile.last,
                    own.digest,
                    memo,
                    *(guard if tile is tiles[-1] else Guarded()),
                )
            )
            self._breaks += [(offset, *each) for each in breaks.tolist()]
            self._episodes += [(*place, tile.start, *each) for each in episodes.tolist()]

    def add_tail(self, series: str, tile: int, start: int, stop: int) -> None:
        """Some rows of the batch, as a piece that lengthens their series' last segment."""
        if start < stop:
            self._pieces.append((series, tile, start, 0, stop - start, None))

    def tiling(self) -> Tiling:
        columns = _PLACE | {"row": pl.Int64(), "stop": pl.Int64(), "first_model": pl.String()}
        breaks = pl.DataFrame(self._breaks, {"offset": pl.Int64()} | _BREAK, orient="row")
        pieces = pl.DataFrame(self._pieces, columns, orient="row").join(
            breaks, on=["offset", "row"], how="left", maintain_order="left"
        )
        starts, stops = ((pieces["offset"] + pieces[end]).to_numpy(writable=True) for end in ("row", "stop"))
        pieces = pieces.with_columns(
            piece=self._ticks[starts],
            ends_at=self._ends[stops - 1],
            newest=self._ticks[stops - 1],
            n_rows=stops - starts,
            model=pl.coalesce("model", "first_model"),
            rows_below=pl.col("row") - pl.col("row_low"),
            rows_above=pl.col("row_high") - pl.col("row"),
            top_column=self._name_of_column(),
            state=pl.lit(None, pl.String),
        )
        tiles = pl.DataFrame(self._tiles, TILES, orient="row")
        return Tiling(
            tiles, pieces.select(PIECES.names()), self._moments(pieces, starts, stops), self._episode_pieces()
        )

    def _name_of_column(self) -> pl.Expr:
        names = dict(enumerate(self._variables)) | {
            RESPONSE: self._variables[-1] if self._variables else None
        }
        return pl.col("column").replace_strict(names, default=None, return_dtype=pl.String)

    def _moments(self, pieces: pl.DataFrame, starts: Rows, stops: Rows) -> pl.DataFrame:
        sample = self._sample
        columns = [*sample.X.T, *([] if sample.y is None else [sample.y])]
        moments = measure(columns, sample.weights, starts, stops)
        piece, column = np.nonzero(moments[:, :, FIELDS.index("n_values")])
        return pieces["series", "tile", "piece"][piece].with_columns(
            variable=pl.Series(self._variables, dtype=pl.String).gather(column),
            **dict(zip(FIELDS, moments[piece, column].T, strict=True)),
        )

    def _episode_pieces(self) -> pl.DataFrame:
        found = pl.DataFrame(self._episodes, _PLACE | {"row": pl.Int64()} | columns_of(EPISODE), orient="row")
        starts, stops = ((found["offset"] + found[end]).to_numpy() for end in ("start", "stop"))
        is_between = starts == stops  # a silence runs from the row before it to the row after
        return found.with_columns(
            pl.col("start", "stop") - pl.col("row"),
            starts_at=np.where(is_between, self._ends[starts - 1], self._ticks[starts]),
            ends_at=np.where(is_between, self._ticks[starts], self._ends[stops - 1]),
            variable=self._name_of_column(),
        ).select(EPISODE_PIECES.names())
