"""The tables, from the pieces of some series."""

from itertools import starmap

import numpy as np
import polars as pl

from cpstream.core.findings import BREAK
from cpstream.engine.describe.summaries import episode_summary
from cpstream.io.clock import LATEST, Clock
from cpstream.io.ingest import Layout
from cpstream.pipeline.store.frames import schema
from cpstream.pipeline.store.rows import VALUE
from cpstream.pipeline.windows.moments import FIELDS, combine, states_of
from cpstream.pipeline.windows.pieces import Tiling, columns_of

Tables = dict[str, pl.DataFrame]

_UNPUBLISHED = ("row", "column", "model", "detail", "severity")  # every other field of a break is a column
BREAKS = (
    schema(
        break_id=str,
        break_at=int,
        break_row=int,
        status=str,
        gain=float,
        confidence=float,
        row_low=int,
        row_high=int,
        kind=str,
        top_column=str,
        before=float,
        after=float,
        effect=float,
        routine=bool,
    )
    | columns_of(BREAK, *_UNPUBLISHED)
    | schema(summary=str, severity=float)
)
COLUMNS = {
    "segments": (
        *("segment_id", "segment_index", "starts_at", "ends_at", "next_starts_at"),
        *("start_row", "end_row", "n_rows", "status", "model", "state"),
    ),
    "breaks": tuple(BREAKS),
    "segment_stats": ("segment_id", "variable", "n_values", "mean", "std", "min", "max", "slope", "level"),
    "episodes": (
        "episode_id",
        "kind",
        "variable",
        "starts_at",
        "ends_at",
        "start_row",
        "end_row",
        "status",
        "summary",
    ),
}
_TAKEN = {"series", *(name for names in COLUMNS.values() for name in names)} - {"state"}


def build_tables(tiling: Tiling, series: pl.DataFrame, layout: Layout) -> Tables:
    """`series` gives each series' `keys`, its `variable`, and whether it is `closed`."""
    pieces = _numbered(tiling, series)
    tables = {
        "segments": _segments(pieces, tiling.moments),
        "breaks": _breaks(pieces),
        "segment_stats": _segment_stats(pieces, tiling.moments),
        "episodes": _episodes(pieces, tiling.episode_pieces, layout.time_kind in ("utc", "local")),
    }
    clock, keys = Clock(layout.time_type), _key_columns(series, layout)
    # A key named `state` is older than the column of that name, and users' queries rely on it.
    renamed = {"state": "segment_state"} if "state" in map(str.lower, layout.keys) else {}
    return {
        name: table.with_columns(clock.times(table[time]) for time in COLUMNS[name] if time.endswith("_at"))
        .select("series", *COLUMNS[name])
        .rename(renamed, strict=False)
        .join(keys, on="series", maintain_order="left")
        .select(*keys.columns, *(renamed.get(column, column) for column in COLUMNS[name]))
        .fill_nan(None)
        for name, table in tables.items()
    }


def _numbered(tiling: Tiling, series: pl.DataFrame) -> pl.DataFrame:
    """The pieces with their rows' numbers, their segment, and whether later rows can change them."""
    ends = tiling.tiles.select("series", "tile", is_open=pl.col("last") == LATEST)
    starts_series = (pl.col("series") != pl.col("series").shift()).fill_null(True)
    starts_segment = pl.col("model").is_not_null()

    def within_series(count: pl.Expr) -> pl.Expr:
        return count - pl.when(starts_series).then(count).forward_fill()

    return (
        tiling.pieces.join(ends, on=["series", "tile"], maintain_order="left")
        .join(
            series.select("series", "closed", own_name="variable"),
            on="series",
            maintain_order="left",
        )
        .with_columns(
            start_row=within_series(pl.col("n_rows").cum_sum() - pl.col("n_rows")),
            segment=starts_segment.cum_sum(),
            segment_index=within_series(starts_segment.cast(pl.Int64).cum_sum()),
            segment_id=pl.when(starts_segment).then(pl.format("{}@{}", "series", "piece")).forward_fill(),
            is_final=pl.col("closed") | ~pl.col("is_open"),
        )
    )


def _segments(pieces: pl.DataFrame, moments: pl.DataFrame) -> pl.DataFrame:
    has_next = pl.col("series") == pl.col("series").shift(-1)
    return (
        pieces.group_by("segment", maintain_order=True)
        .agg(
            pl.first("series", "segment_id", "segment_index", "start_row", "model", "is_final", "closed"),
            pl.sum("n_rows"),
            pl.max("ends_at"),
            starts_at=pl.first("piece"),
        )
        .with_columns(
            next_starts_at=pl.when(has_next).then(pl.col("starts_at").shift(-1)),
            end_row=pl.col("start_row") + pl.col("n_rows"),
            status=_status(pl.when(has_next).then(pl.col("is_final").shift(-1)).otherwise("closed")),
        )
        .with_columns(pl.min_horizontal("ends_at", "next_starts_at"))  # bins may overlap, segments may not
        .with_columns(state=_states(pieces.drop_nulls("model"), moments))
    )


def _states(heads: pl.DataFrame, moments: pl.DataFrame) -> pl.Series:
    """From each segment's first piece, so that a label is final with its break."""
    own = moments.join(heads.select("series", "piece").with_row_index("head"), on=["series", "piece"])
    columns = (
        own.select(pl.col("variable").rank("dense").over("series").cast(pl.Int64) - 1).to_series().to_numpy()
    )
    table = np.zeros((len(heads), columns.max(initial=-1) + 1, len(FIELDS)))
    table[own["head"].to_numpy(), columns] = own.select(FIELDS).to_numpy()
    series = heads["series"].rle_id().to_numpy()
    return pl.Series(states_of(series, table, heads["state"].to_list()), dtype=pl.String)


def _breaks(pieces: pl.DataFrame) -> pl.DataFrame:
    name = _by_own_name("top_column")
    return pieces.drop_nulls("kind").with_columns(
        top_column=name,
        summary=pl.concat_str(name, "detail", separator=": ", ignore_nulls=True),
        break_id="segment_id",
        break_at="piece",
        break_row="start_row",
        status=_status(pl.col("is_final")),
        row_low=pl.col("start_row") - pl.col("rows_below"),
        row_high=pl.col("start_row") + pl.col("rows_above"),
    )


def _episodes(pieces: pl.DataFrame, parts: pl.DataFrame, is_timed: bool) -> pl.DataFrame:
    """Parts that touch are one episode. It is final once the row after it is."""
    tiles = pieces.filter(pl.col("piece") == pl.col("tile")).select(
        "series", "tile", "own_name", "is_final", first_row="start_row"
    )
    parts = parts.join(tiles.drop("is_final"), on=["series", "tile"]).with_columns(
        pl.col("start", "stop") + pl.col("first_row"), variable=_by_own_name("variable")
    )
    alike = ("series", "kind", "variable")
    is_new = pl.struct(alike).is_first_distinct() | (pl.col("start") != pl.col("stop").shift())
    episodes = (
        parts.sort(*alike, "start")
        .group_by(is_new.cum_sum().alias("episode"))
        .agg(
            pl.first(*alike, "starts_at"),
            pl.last("ends_at"),
            pl.col("peak", "usual").get((pl.col("peak") - pl.col("usual")).abs().fill_nan(0).arg_max()),
            start_row=pl.first("start"),
            end_row=pl.last("stop"),
        )
        .sort("series", "end_row")
        .join_asof(tiles, left_on="end_row", right_on="first_row", by="series", check_sortedness=False)
        .sort("series", "start_row", "end_row", "kind", "variable")
    )
    facts = episodes.select(
        "kind", "variable", pl.col("end_row") - pl.col("start_row"), "peak", "usual", pl.lit(is_timed)
    )
    # Equal times can hold several.
    name = pl.concat_str(
        pl.format("{}@{}", "series", "starts_at"), "kind", "variable", separator="/", ignore_nulls=True
    )
    repeat = pl.int_range(pl.len()).over(*alike, "starts_at")
    return episodes.with_columns(
        episode_id=pl.when(repeat > 0).then(pl.format("{}/{}", name, repeat)).otherwise(name),
        status=_status(pl.col("is_final")),
        summary=pl.Series(list(starmap(episode_summary, facts.rows())), dtype=pl.String),
    )


def _segment_stats(pieces: pl.DataFrame, moments: pl.DataFrame) -> pl.DataFrame:
    places = pieces.select("series", "piece", "segment", "segment_id", "start_row", "own_name")
    moments = moments.join(places, on=["series", "piece"]).sort("segment", "variable", "piece")
    groups = moments.select(pl.struct("segment", "variable").rle_id()).to_series()
    heads = moments.filter(groups.is_first_distinct())
    statistics = combine(moments, groups.cast(pl.Int64).to_numpy())
    return heads.select("series", "segment_id", variable=_by_own_name("variable")).with_columns(
        pl.Series(name, values, pl.Int64 if name == "n_values" else pl.Float64)
        for name, values in statistics.items()
    )


def _key_columns(series: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Keys keep their names, but for those that the tables use themselves, in any letter case."""
    return series.select(
        "series",
        *(
            pl.col("keys").list.get(place).alias(f"{key}_key" if key.lower() in _TAKEN else key)
            for place, key in enumerate(layout.keys)
        ),
    )


def _status(is_final: pl.Expr) -> pl.Expr:
    return pl.when(is_final).then(pl.lit("final")).otherwise(pl.lit("provisional"))


def _by_own_name(column: str) -> pl.Expr:
    return pl.when(pl.col(column) == VALUE).then("own_name").otherwise(column)
