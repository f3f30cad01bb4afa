"""Which tiles changed rows have made stale, and how to share out their work."""

from itertools import pairwise

import numpy as np
import polars as pl

from cpstream.core.sample import PAST
from cpstream.io.clock import EARLIEST, LATEST
from cpstream.pipeline.windows.grid import WHOLE, Range


def mark_stale(tiles: pl.DataFrame, changed: pl.DataFrame) -> pl.DataFrame:
    """The tiles, in order of series and time, with `stale`: whether they depend on a changed range."""
    furthest = changed.sort("series", "first").select(
        "series", changed_from="first", changed_to=pl.col("last").cum_max().over("series")
    )
    joined = tiles.join_asof(
        furthest, left_on="last", right_on="changed_from", by="series", check_sortedness=False
    )
    return tiles.with_columns(stale=(joined["changed_to"] >= tiles["first"]).fill_null(False))


def stale_ranges(tiles: pl.DataFrame, changed: pl.DataFrame) -> pl.DataFrame:
    """A range for each run of stale tiles, and for each changed series that has no tile yet.

    The fresh tiles on either side keep their edges, so the old tiles say exactly which rows are needed.
    """
    series, start = pl.col("series"), pl.col("tile")
    runs = tiles.with_columns(
        run=pl.struct("series", "stale").rle_id(),
        start=pl.when(series == series.shift()).then(start).otherwise(EARLIEST),
        stop=pl.when(series == series.shift(-1)).then(start.shift(-1)).otherwise(LATEST),
    )
    ranges = (
        runs.filter("stale")
        .group_by("run", maintain_order=True)
        .agg(pl.first("series", "start", "first"), pl.last("stop", "last"))
    )
    new = changed.select("series").unique().join(tiles, on="series", how="anti")
    whole = WHOLE._asdict()
    new = new.with_columns(pl.lit(tick, pl.Int64).alias(name) for name, tick in whole.items())
    return pl.concat([ranges.select(new.columns), new]).sort("series", "start")


def split(start: int, stop: int, extents: pl.DataFrame, parts: int) -> list[tuple[int, int]]:
    """Starts and stops that share a range's rows out about evenly, going by its extents."""
    extents = extents.sort("first")
    before = extents["n_rows"].cum_sum().to_numpy()
    firsts = extents["first"].gather(before.searchsorted(np.arange(1, parts) * before[-1] // parts, "right"))
    return list(pairwise([start, *(tick for tick in firsts.unique().sort() if start < tick < stop), stop]))


def with_context(start: int, stop: int, extents: pl.DataFrame, window: int, context: int) -> Range:
    """A range that also reads `context` windows of these extents' rows on each side, and their past."""
    enough = pl.col("n_rows").cum_sum() / window
    earlier = extents.filter(pl.col("last") < start).sort("first", descending=True)
    earlier = earlier.filter(enough >= context + PAST)
    later = extents.filter(pl.col("first") >= stop).sort("last").filter(enough >= context)
    return Range(start, stop, next(iter(earlier["first"]), EARLIEST), next(iter(later["last"]), LATEST))
