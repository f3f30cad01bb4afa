"""Segments as SEG, BED or CSV text."""

import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.report.genome import genome_segments, in_natural_order
from cpstream.store.snapshot import Snapshot

FORMATS = ("seg", "bed", "csv")


def export(snapshot: Snapshot, form: str) -> str:
    if form not in FORMATS:
        raise InputError(unknown("format", form, FORMATS))
    if form == "csv":
        return _csv(snapshot)
    if not snapshot.layout.chromosome:
        raise InputError(
            f"{form.upper()} needs chromosomes and positions, and this feed has none. Use --format csv."
        )
    table = _bins(snapshot)
    level = pl.col("level").round(4) + 0.0  # no minus before a zero
    if form == "bed":
        name = pl.col("sample").str.replace_all(" ", "_")  # BED may be split at any space
        table = table.select("chrom", "start", "end", name, level)
    else:
        columns = {"ID": _inert(pl.col("sample")), "chrom": _inert(pl.col("chrom"))}
        columns |= {"loc.start": pl.col("start") + 1, "loc.end": pl.col("end")}
        table = table.select(**columns, **{"num.mark": pl.col("n_values"), "seg.mean": level})
    return table.write_csv(separator="\t", include_header=form == "seg", quote_style="never", null_value="NA")


def _bins(snapshot: Snapshot) -> pl.DataFrame:
    """With `start` and `end`, 0-based and half-open."""
    first, last = (pl.col(name).round().cast(pl.Int64) for name in ("starts_at", "ends_at"))
    start = first if snapshot.layout.end else (first - 1).clip(0)
    return genome_segments(snapshot).with_columns(
        pl.col("sample", "chrom").str.replace_all(r"[\t\r\n]", " "),
        start=start,
        end=pl.max_horizontal(last, start + 1),
    )


def _csv(snapshot: Snapshot) -> str:
    """A row per segment and value column."""
    statistics = snapshot.segment_stats.drop(snapshot.segments.columns[: 1 + len(snapshot.layout.keys)])
    table = snapshot.segments.join(statistics, on="segment_id", how="left", maintain_order="left_right")
    table = in_natural_order(table, "series").with_columns(_inert(pl.col(pl.String)))
    table.columns = pl.select(_inert(pl.lit(pl.Series(table.columns)))).to_series().to_list()
    zoned = snapshot.layout.time_kind == "utc"
    return table.write_csv(datetime_format="%Y-%m-%dT%H:%M:%S%.f" + "Z" * zoned)


def _inert(text: pl.Expr) -> pl.Expr:
    """A spreadsheet would run a cell such as =1+1, but not after an apostrophe."""
    return text.str.replace(r"^(\s*[=@]|\s*[+-].*[^0-9.]|[\t\r])", "'$1")
