"""What is kept of a series once its rows are segmented: its tiles, their pieces, and their moments."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from cpstream.store.frames import schema, stacked
from cpstream.stream.moments import FIELDS

# `tile` and `piece` are the ticks of their first rows.
TILES = schema(series=str, tile=int, first=int, last=int, digest=str, memo=str)
PIECES = schema(
    series=str,
    tile=int,
    piece=int,
    ends_at=int,
    newest=int,
    n_rows=int,
    model=str,  # null where the piece continues a segment
    kind=str,  # null, like all below, where no break starts the piece
    rows_below=int,  # the break's interval, from its row
    rows_above=int,
    gain=float,
    confidence=float,
    top_column=str,
    before=float,
    after=float,
    effect=float,
)
MOMENTS = schema(series=str, tile=int, piece=int, variable=str, **dict.fromkeys(FIELDS, float))
_ORDER = (["series", "tile"], ["series", "piece"], ["series", "piece", "variable"])


class Tiling(NamedTuple):
    tiles: pl.DataFrame
    pieces: pl.DataFrame
    moments: pl.DataFrame

    @classmethod
    def of(cls, parts: Iterable["Tiling"]) -> "Tiling":
        """The parts as one, in order of series and time."""
        parts = list(parts)
        return cls(
            *(
                stacked((part[place] for part in parts), columns).sort(_ORDER[place])
                for place, columns in enumerate((TILES, PIECES, MOMENTS))
            )
        )

    def only(self, keys: pl.DataFrame) -> "Tiling":
        """Keep the series, or the series' tiles, that `keys` lists."""
        return Tiling(*(part.join(keys, on=keys.columns, how="semi", maintain_order="left") for part in self))

    def without(self, keys: pl.DataFrame) -> "Tiling":
        return Tiling(*(part.join(keys, on=keys.columns, how="anti", maintain_order="left") for part in self))
