"""How often a cohort gains and loses each stretch of the genome."""

import polars as pl

from cpstream.engine.genome.calls import GAINS, LOSSES

_COUNTED = {"gain": GAINS, "loss": LOSSES, **{call: (call,) for call in ("amplification", "deletion", "loh")}}


def frequencies(segments: pl.DataFrame) -> pl.DataFrame:
    """Per stretch, the `samples` that cover it and the share of them with each call.

    A gain includes amplifications, and a loss deletions. Each sample's segments must be disjoint.
    """
    counts = {name: pl.col("call").is_in(calls).cast(pl.Int64) for name, calls in _COUNTED.items()}
    counted = segments.drop_nulls("call").select(
        "chrom", "start", "end", samples=pl.lit(1, pl.Int64), **counts
    )
    numbers = pl.col("samples", *counts)
    steps = pl.concat(
        [counted.drop("end"), counted.select("chrom", pl.col("end").alias("start"), -numbers)]
    ).group_by("chrom", "start")
    return (
        steps.agg(numbers.sum())
        .filter(pl.any_horizontal(numbers != 0))
        .sort("chrom", "start")
        .select("chrom", "start", pl.col("start").shift(-1).alias("end"), numbers.cum_sum())
        .filter(pl.col("samples") > 0)
        .with_columns((pl.col(*counts) / pl.col("samples")).round(4))
    )
