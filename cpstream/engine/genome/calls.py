"""Call each segment from its log2 ratio and its allele balance."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.engine.genome.alleles import is_baf

GAINS, LOSSES = ("gain", "amplification"), ("loss", "deletion")

# A call starts half a copy from normal. With no purity given, that margin is as it would be at this one.
ASSUMED_PURITY = 0.6
_AMPLIFIED = 2.5  # copies more than normal
_NEAR = 0.3  # in log2: how near X or Y must lie to a level that sex explains
_ABSENT = -2.5  # in log2: a Y chromosome below this is not there
_SPREADS = 2.5  # by chance, mirrored frequencies lie 1.3 of their standard deviations above a half


def is_alleles(stats: pl.DataFrame) -> pl.Expr:
    """Which rows are those of an allele's frequency. Alone, such a column is a track like any other."""
    names = stats["variable"].unique().to_list()
    return pl.col("variable").is_in([] if all(map(is_baf, names)) else list(filter(is_baf, names)))


def called(stats: pl.DataFrame) -> pl.DataFrame:
    """A row per segment and column of ratios, with its `call`, its `copies`, the `normal` ones, and `baf`.

    `stats` has the columns of `segment_stats`, and `chrom`, `purity` and `sex`, which may be null.
    Depths are no ratios, and mitochondria have no normal number of copies: they get no call.
    """
    alleles = stats.filter(is_alleles(stats)).unique("segment_id", keep="first")
    alleles = alleles.select("segment_id", baf="level", baf_mean="mean", baf_std="std", n_sites="n_values")
    ratios = stats.filter(~is_alleles(stats)).join(
        alleles, on="segment_id", how="left", maintain_order="left"
    )
    ratios = ratios.with_columns(
        name=pl.col("chrom").fill_null("").str.to_uppercase().str.strip_prefix("CHR")
    )
    ratios = ratios.with_columns(baseline=_baseline())
    ratios = ratios.with_columns(normal=_normal_copies())

    purity, normal, copies = pl.col("purity").fill_null(1.0), pl.col("normal"), pl.col("copies")
    share = pl.col("purity").fill_null(ASSUMED_PURITY)
    ratio = 2.0 ** (pl.col("level") - pl.col("baseline")).clip(-30, 30)
    margin, imbalance = 0.5 * share / purity, pl.col("baf_mean") - 0.5
    is_loh = (normal == 2) & (pl.col("n_sites") > 2) & (imbalance > share / 4)
    call = (
        pl.when(normal == 0)
        .then(pl.lit("neutral"))
        .when(copies < normal / 2 * (1 - margin))
        .then(pl.lit("deletion"))
        .when(copies < normal - margin)
        .then(pl.lit("loss"))
        .when(copies > normal + _AMPLIFIED)
        .then(pl.lit("amplification"))
        .when(copies > normal + margin)
        .then(pl.lit("gain"))
        .when(is_loh & (imbalance > _SPREADS * pl.col("baf_std")))
        .then(pl.lit("loh"))
        .otherwise(pl.lit("neutral"))
    )
    others = [name for name in stats["variable"].unique() if name.lower() == "depth" or is_baf(name)]
    is_ratio = ~pl.col("variable").is_in(others)
    is_callable = ~pl.col("name").is_in(["M", "MT"]) & is_ratio
    return (
        ratios.with_columns(
            copies=pl.when(is_callable).then((normal * (ratio - 1 + purity) / purity).clip(0))
        )
        .with_columns(call=pl.when(is_callable).then(call))
        .select(*stats.columns, "call", "copies", "normal", "baf")
    )


def calls_between(edges: Rows, X: Floats, names: Sequence[str]) -> list[str] | None:
    """The call of each segment of an autosome, if there is one column of ratios and each has some."""
    if sum(not is_baf(name) for name in names) != 1:
        return None
    segment, value = np.repeat(np.arange(len(edges) - 1), np.diff(edges)), pl.col("value")
    cells = pl.concat(
        pl.DataFrame(
            {"segment_id": segment, "value": 0.5 + abs(x - 0.5) if is_baf(name) else x}
        ).with_columns(variable=pl.lit(name))
        for name, x in zip(names, X.T, strict=True)
    )
    groups = cells.filter(value.is_finite()).group_by("segment_id", "variable", maintain_order=True)
    stats = groups.agg(level=value.median(), mean=value.mean(), std=value.std(), n_values=pl.len())
    unknown = dict.fromkeys(("series", "chrom", "sex"), pl.lit(None, pl.String))
    calls = called(stats.with_columns(**unknown, purity=pl.lit(None, pl.Float64)))["call"].drop_nulls()
    return calls.to_list() if len(calls) == len(edges) - 1 else None


def _baseline() -> pl.Expr:
    """The log2 of an unchanged chromosome. On X and Y, the sample's sex and the reference's decide it."""
    name, sex, level, bins = pl.col("name"), pl.col("sex").fill_null(""), pl.col("level"), pl.col("n_values")

    def share_near(log2: float) -> pl.Expr:
        return (bins.filter((level - log2).abs() < _NEAR).sum() / bins.sum()).over("series", "variable")

    at_minus_one, at_zero, at_one = map(share_near, (-1, 0, 1))
    # Unless the sex is known, a chromosome that is partly at 0 has lost or gained the rest.
    is_moved = name.is_in(["X", "Y"]) & (at_zero < 0.25)
    return (
        pl.when(name.is_in(["X", "Y"]) & (sex == "male") & (at_minus_one > at_zero))
        .then(-1.0)
        .when(is_moved & (sex == "") & (at_minus_one > 0.5))
        .then(-1.0)
        .when(is_moved & (sex != "male") & (name == "X") & (at_one > 0.5))
        .then(1.0)
        .otherwise(0.0)
    )


def _normal_copies() -> pl.Expr:
    name, sex, bins = pl.col("name"), pl.col("sex").fill_null(""), pl.col("n_values")
    is_absent = (2 * bins.filter(pl.col("level") < _ABSENT).sum() > bins.sum()).over("series", "variable")
    return (
        pl.when((name == "Y") & ((sex == "female") | (is_absent & (sex != "male"))))
        .then(0)
        .when((name == "Y") | ((name == "X") & ((sex == "male") | (pl.col("baseline") < 0))))
        .then(1)
        .otherwise(2)
    )
