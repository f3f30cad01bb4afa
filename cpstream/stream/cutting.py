"""Cut the tiles of a batch of rows into pieces at their breaks, and measure the pieces."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from cpstream.core.arrays import Rows
from cpstream.core.sample import Sample
from cpstream.stream.grid import Tile
from cpstream.stream.moments import FIELDS, measure
from cpstream.stream.pieces import PIECES, TILES, Tiling
from cpstream.stream.windows import Windows

_ABOUT_BREAK = (
    "rows_below",
    "rows_above",
    "gain",
    "confidence",
    "kind",
    "top_column",
    "before",
    "after",
    "effect",
)
_CUTS = pl.Schema(
    {"series": pl.String, "tile": pl.Int64, "start": pl.Int64, "stop": pl.Int64}
    | {name: PIECES[name] for name in ("model", *_ABOUT_BREAK)}
)
_NO_BREAK = (None,) * len(_ABOUT_BREAK)


class Cutter:
    """Gathers plain tuples and makes frames once, since a batch can hold thousands of short series."""

    def __init__(self, sample: Sample, ticks: Rows, ends: Rows, variables: Sequence[str]) -> None:
        """`variables` names the columns of X, and then y if there is one."""
        self._sample, self._ticks, self._ends, self._variables = sample, ticks, ends, variables
        self._tiles: list[tuple[Any, ...]] = []
        self._cuts: list[tuple[Any, ...]] = []

    def cut(self, series: str, offset: int, tiles: list[Tile], windows: Windows) -> None:
        """Search some tiles of a series, whose rows start at `offset` in the batch."""
        for tile in tiles:
            start, window = int(self._ticks[offset + tile.start]), windows.window(tile.window)
            heads = [self._head(*found) for found in windows.breaks(tile).tolist()]
            if not heads or heads[0][0] != tile.start:
                heads.insert(0, (tile.start, None if tile.start else window.findings.first_model, *_NO_BREAK))
            stops = [*(head[0] for head in heads[1:]), tile.stop]
            self._tiles.append((series, start, tile.first, tile.last, window.digest, window.memo))
            for (row, *about), stop in zip(heads, stops, strict=True):
                self._cuts.append((series, start, offset + row, offset + stop, *about))

    def tiling(self) -> Tiling:
        cuts = pl.DataFrame(self._cuts, _CUTS, orient="row")
        starts, stops = (cuts[name].to_numpy(writable=True) for name in ("start", "stop"))
        pieces = cuts.with_columns(
            piece=self._ticks[starts],
            ends_at=self._ends[stops - 1],
            newest=self._ticks[stops - 1],
            n_rows=stops - starts,
        )
        tiles = pl.DataFrame(self._tiles, TILES, orient="row")
        return Tiling(tiles, pieces.select(PIECES.names()), self._moments(pieces, starts, stops))

    def _head(self, row: int, low: int, high: int, *rest: Any) -> tuple[Any, ...]:
        gain, confidence, kind, column, before, after, effect, _, _, _, model, *_ = rest
        top_column = self._variables[column] if self._variables else None  # RESPONSE picks the last
        return row, model, row - low, high - row, gain, confidence, kind, top_column, before, after, effect

    def _moments(self, pieces: pl.DataFrame, starts: Rows, stops: Rows) -> pl.DataFrame:
        sample = self._sample
        columns = [*sample.X.T, *([] if sample.y is None else [sample.y])]
        moments = measure(columns, sample.weights, starts, stops)
        piece, column = np.nonzero(moments[:, :, FIELDS.index("n_values")])
        return pieces["series", "tile", "piece"][piece].with_columns(
            variable=pl.Series(self._variables, dtype=pl.String).gather(column),
            **dict(zip(FIELDS, moments[piece, column].T, strict=True)),
        )
