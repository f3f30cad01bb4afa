"""What is kept of a series once its rows are segmented: its tiles, their pieces, moments and episodes."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from cpstream.core.findings import BREAK, EPISODE
from cpstream.pipeline.store.frames import schema, stacked
from cpstream.pipeline.windows.moments import FIELDS
from cpstream.pipeline.windows.tails import has_tail

_TYPES = {"i": pl.Int64(), "f": pl.Float64(), "b": pl.Boolean(), "O": pl.String()}


def columns_of(records: np.dtype, *less: str) -> dict[str, pl.DataType]:
    """The engine's fields as columns, so that a new field is stored with no change here."""
    names = (name for name in records.names or () if name not in less)
    return {name: _TYPES[records[name].kind] for name in names}


# `tile` and `piece` are the ticks of their first rows.
# A series' last tile has the `guard` of its last mark, and the digest of the window that was `guarded`.
TILES = schema(
    series=str, tile=int, first=int, last=int, digest=str, memo=str, guard=pl.List(pl.Float64), guarded=str
)
# Where no break starts a piece, the columns from `rows_below` on are null, but for a series' first `model`.
PIECES = schema(
    series=str,
    tile=int,
    piece=int,
    ends_at=int,
    newest=int,
    n_rows=int,
    rows_below=int,
    rows_above=int,
    top_column=str,  # the first two give a break's interval
    **columns_of(BREAK, "row", "row_low", "row_high", "column"),
    state=str,  # only where an earlier release has labelled the segment
)
MOMENTS = schema(series=str, tile=int, piece=int, variable=str, **dict.fromkeys(FIELDS, float))
# The part of an episode that lies in one tile. Its rows count from the tile's first.
EPISODE_PIECES = schema(
    series=str, tile=int, starts_at=int, ends_at=int, variable=str, **columns_of(EPISODE, "column")
)
_FRAMES = (
    (TILES, ["tile"]),
    (PIECES, ["piece"]),
    (MOMENTS, ["piece", "variable"]),
    (EPISODE_PIECES, ["tile", "start", "kind", "variable"]),
)


class Tiling(NamedTuple):
    tiles: pl.DataFrame
    pieces: pl.DataFrame
    moments: pl.DataFrame
    episode_pieces: pl.DataFrame

    @classmethod
    def of(cls, parts: Iterable["Tiling"]) -> "Tiling":
        """The parts as one, in order of series and time."""
        parts = list(parts)
        return cls(
            *(
                stacked((part[k] for part in parts), columns).sort("series", *by)
                for k, (columns, by) in enumerate(_FRAMES)
            )
        )

    @classmethod
    def stored(cls, frames: Mapping[str, pl.DataFrame]) -> "Tiling":
        """From a bucket's frames. What an earlier format lacks is empty."""
        return cls(
            *(
                stacked(
                    [frames[name].drop("ordinary", "traits", strict=False)] if name in frames else [], columns
                )
                for name, (columns, _) in zip(cls._fields, _FRAMES, strict=True)
            )
        )

    def only(self, keys: pl.DataFrame) -> "Tiling":
        """Keep the series, or the series' tiles, that `keys` lists."""
        return Tiling(*(part.join(keys, on=keys.columns, how="semi", maintain_order="left") for part in self))

    def without(self, keys: pl.DataFrame) -> "Tiling":
        if keys.is_empty():
            return self
        return Tiling(*(part.join(keys, on=keys.columns, how="anti", maintain_order="left") for part in self))

    def without_tails(self, tails: pl.DataFrame) -> "Tiling":
        """Less the pieces of each `series` that start `after` a tick."""
        if tails.is_empty():
            return self
        after = pl.col("series").replace_strict(tails["series"], tails["after"], default=None)
        stays = (pl.col("piece") <= after).fill_null(True)
        return self._replace(pieces=self.pieces.filter(stays), moments=self.moments.filter(stays))

    def revised(self, stale: pl.DataFrame, fresh: "Tiling") -> "Tiling":
        """With fresh tiles for the stale ones. One whose two windows are as they were stays as it was.

        So rows that are only read again change nothing that is final, even after the engine has changed.
        """
        revised = Tiling.of([self.without(stale), fresh])
        before = pl.when(pl.col("series") == pl.col("series").shift()).then(pl.col("digest").shift())
        columns = ["series", "tile", "last", "digest", "before"]
        old, new = (
            each.tiles.with_columns(before=before).filter(~has_tail()).select(columns)
            for each in (self, revised)
        )
        same = (
            old.join(new, on=old.columns, nulls_equal=True)
            .join(stale, on=stale.columns)
            .select(stale.columns)
        )
        return Tiling.of([revised.without(same), self.only(same)]) if len(same) else revised
