"""A genomic feed's segments by sample and chromosome, with their calls and what their bins say."""

import polars as pl

from cpstream.core.options import CallOptions
from cpstream.engine.genome.calls import called, is_alleles
from cpstream.io.ingest import DEPTH, GENE, SERIES, WEIGHT, natural_key
from cpstream.pipeline.job.configuration import Configuration
from cpstream.pipeline.store.snapshot import ROW, Snapshot


def in_natural_order(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Sorted by text columns with chr2 before chr10, and otherwise as it was."""

    def rank(column: str) -> pl.Expr:
        names = sorted(table[column].unique(), key=natural_key)
        return pl.col(column).replace_strict(names, range(len(names)), return_dtype=pl.Int64)

    return table.sort(map(rank, columns), maintain_order=True) if len(table) else table


def genome_segments(snapshot: Snapshot, asked: CallOptions | None = None) -> pl.DataFrame:
    """A row per sample and segment that has values, in order, from `start` to `end` as in BED.

    What is `asked` of the calls replaces the stored settings.
    """
    layout = snapshot.layout
    keys = dict(zip(layout.keys, snapshot.segments.columns[1:], strict=False))
    chrom = keys.pop(str(layout.chromosome))
    stats = snapshot.segment_stats.select("segment_id", "variable", "n_values", "mean", "std", "level")
    table = snapshot.segments.join(stats, on="segment_id", maintain_order="left")
    parts = [pl.col(key) for key in keys.values()]
    if layout.options.per_file and not layout.tracks:
        own = [*snapshot.segments.columns[1 : 1 + len(layout.keys)], *["variable"] * layout.options.each]
        parts.insert(0, pl.col("series").str.strip_suffix("/" + pl.concat_str(own, separator="/")))
    if not parts or table.filter(~is_alleles(table))["variable"].n_unique() > 1:
        parts.append(pl.col("variable"))
    first, last = (pl.col(name).round().cast(pl.Int64) for name in ("starts_at", "ends_at"))
    start = first if layout.end else (first - 1).clip(0)
    table = table.select(
        *("series", "starts_at", "ends_at", "start_row", *stats.columns),
        sample=pl.concat_str(parts, separator="/"),
        chrom=chrom,
        start=start,
        end=pl.max_horizontal(last, start + 1),
    )

    options = Configuration(snapshot.settings).call_options(table["series"].unique(), layout.default_model)
    given = (pl.lit(value).alias(name) for name, value in vars(asked or CallOptions()).items() if value)
    table = called(table.join(options.with_columns(given), on="series", maintain_order="left"))
    return in_natural_order(table, "sample", "chrom")


def with_bins(snapshot: Snapshot, segments: pl.DataFrame) -> pl.DataFrame:
    """Add each segment's `genes`, mean `depth` and total `weight`. They are null where the bins had none."""
    starts = snapshot.segments.select(pl.col("series").alias(SERIES), "segment_id", "start_row")
    lacking = pl.DataFrame(schema={GENE: pl.String, DEPTH: pl.Float64, WEIGHT: pl.Float64})
    weight, depth = pl.col(WEIGHT), pl.col(DEPTH)
    sums = [
        pl.concat([lacking, rows], how="diagonal")
        .join_asof(starts, left_on=ROW, right_on="start_row", by=SERIES, check_sortedness=False)
        .group_by("segment_id")
        .agg(
            pl.col(GENE).drop_nulls().unique(maintain_order=True),
            total=(depth * weight.fill_null(1)).sum(),
            measured=weight.fill_null(1).filter(depth.is_not_null()).sum(),
            weight=weight.sum(),
        )
        for rows in snapshot.rows(segments["series"].unique())
    ]
    if not sums:
        return segments.with_columns(genes=pl.lit(None, pl.List(pl.String)), depth=None, weight=None)
    genes = pl.col(GENE).list.explode().str.split(",").list.explode().drop_nulls().unique(maintain_order=True)
    found = (
        pl.concat(sums)
        .group_by("segment_id")
        .agg(
            genes=genes,
            depth=(pl.sum("total") / pl.sum("measured")).fill_nan(None),
            weight=pl.when(pl.sum("weight") > 0).then(pl.sum("weight")),
        )
    )
    return segments.join(found, on="segment_id", how="left", maintain_order="left")
