"""The tables `segments`, `breaks` and `segment_stats`, from the pieces of some series."""

import polars as pl

from cpstream.ingest import Layout
from cpstream.store.clock import LATEST, Clock
from cpstream.store.rows import VALUE
from cpstream.stream.moments import combine
from cpstream.stream.pieces import Tiling

Tables = dict[str, pl.DataFrame]

COLUMNS = {
    "segments": (
        *("segment_id", "segment_index", "starts_at", "ends_at", "next_starts_at"),
        *("start_row", "end_row", "n_rows", "status", "model"),
    ),
    "breaks": (
        *("break_id", "break_at", "break_row", "status", "gain", "confidence", "row_low", "row_high"),
        *("kind", "top_column", "before", "after", "effect"),
    ),
    "segment_stats": ("segment_id", "variable", "n_values", "mean", "std", "min", "max", "slope", "level"),
}
_TAKEN = {"series", *(name for names in COLUMNS.values() for name in names)}


def build_tables(tiling: Tiling, series: pl.DataFrame, layout: Layout) -> Tables:
    """`series` gives each series' `keys`, its `variable`, and whether it is `closed`."""
    pieces = _numbered(tiling, series)
    tables = {
        "segments": _segments(pieces),
        "breaks": _breaks(pieces),
        "segment_stats": _segment_stats(pieces, tiling.moments),
    }
    clock, keys = Clock(layout.time_type), _key_columns(series, layout)
    return {
        name: table.with_columns(clock.times(table[time]) for time in COLUMNS[name] if time.endswith("_at"))
        .join(keys, on="series", maintain_order="left")
        .select(*keys.columns, *COLUMNS[name])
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
        .join(series.select("series", "closed", own_name="variable"), on="series", maintain_order="left")
        .with_columns(
            start_row=within_series(pl.col("n_rows").cum_sum() - pl.col("n_rows")),
            segment=starts_segment.cum_sum(),
            segment_index=within_series(starts_segment.cast(pl.Int64).cum_sum()),
            segment_id=pl.when(starts_segment).then(pl.format("{}@{}", "series", "piece")).forward_fill(),
            is_final=pl.col("closed") | ~pl.col("is_open"),
        )
    )


def _segments(pieces: pl.DataFrame) -> pl.DataFrame:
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
    )


def _breaks(pieces: pl.DataFrame) -> pl.DataFrame:
    return pieces.drop_nulls("kind").with_columns(
        break_id="segment_id",
        break_at="piece",
        break_row="start_row",
        status=_status(pl.col("is_final")),
        row_low=pl.col("start_row") - pl.col("rows_below"),
        row_high=pl.col("start_row") + pl.col("rows_above"),
        top_column=_by_own_name("top_column"),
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
