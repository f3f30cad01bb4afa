"""A genomic feed's segments by sample and chromosome, with their calls and what their bins say."""

import polars as pl

from cpstream.engine.genome.chromosomes import bare
from cpstream.io.ingest import DEPTH, GENE, SERIES, WEIGHT, natural_key
from cpstream.pipeline.store.snapshot import ROW, Snapshot


def in_natural_order(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Sorted by text columns with chr2 before chr10, and otherwise as it was."""

    def rank(column: str) -> pl.Expr:
        names = sorted(table[column].unique(), key=natural_key)
        return pl.col(column).replace_strict(names, range(len(names)), return_dtype=pl.Int64)

    return table.sort(map(rank, columns), maintain_order=True) if len(table) else table


def genome_segments(snapshot: Snapshot) -> pl.DataFrame:
    """The table `calls` in natural order, with each segment's `start_row`. Every export and picture shows it.

    A chromosome that samples spell differently, as 2 and chr2, gets the longest of its names.
    """
    table = snapshot.calls.join(
        snapshot.segments["segment_id", "start_row"], on="segment_id", maintain_order="left"
    )
    names = sorted(table["chrom"].unique(), key=lambda name: (len(name), name))
    longest = {bare(name): name for name in names}
    table = table.with_columns(pl.col("chrom").replace({name: longest[bare(name)] for name in names}))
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
