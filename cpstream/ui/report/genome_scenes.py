"""A genomic feed's samples as scenes, each with its chromosomes end to end."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats
from cpstream.core.wording import number
from cpstream.engine.genome.alleles import is_baf
from cpstream.engine.genome.cohort import frequencies
from cpstream.io.ingest import END, GENE, SERIES, TIME, natural_key
from cpstream.pipeline.store.snapshot import ROW, Snapshot
from cpstream.ui.pictures.scene import NO_COPIES, Axis, Band, Event, Scene, Trace
from cpstream.ui.pictures.traces import thinned
from cpstream.ui.report.events import as_events, runs
from cpstream.ui.report.genome import genome_segments
from cpstream.ui.report.regions import frequent_regions
from cpstream.ui.report.scenes import Feed, Limits, shared, strides

NEAR = 100  # bins on each side of a break that are all kept
MAX_GENES = 60_000
_WHOLE, _SPANNED = (
    0.95,
    0.5,
)  # of a chromosome's bins; and of its length, as a panel may have only one gene there
_NAMED, _ON_CHART = 4, 2  # genes in a sentence, and in a label
_LOCUS = r"^\w+:\d+-\d+$"  # as a target with no gene is often named
_WORDS = {"loh": "loss of heterozygosity"}


def genome_scenes(snapshot: Snapshot, ranked: pl.DataFrame, limits: Limits) -> Feed:
    every = genome_segments(snapshot)
    lengths = dict(every.group_by("chrom").agg(pl.max("end")).iter_rows())
    chromosomes = sorted(lengths, key=natural_key)
    edges = np.cumsum([0, *(lengths[name] for name in chromosomes)]).tolist()
    offset = pl.col("chrom").replace_strict(chromosomes, edges[:-1], return_dtype=pl.Int64)
    samples = every["sample"].unique(maintain_order=True)
    shares = (
        frequencies(every).select(pl.col("start", "end") + offset, "gain", "loss", "samples").sort("start")
    )

    every = every.with_columns(
        pl.col("start", "end") + offset,
        offset=offset - (snapshot.layout.end is None),  # x counts from 0
    )
    segments = every.filter(pl.col("sample").is_in(samples.head(limits.scenes).to_list()))
    points, genes = _points(snapshot, segments, limits)
    fitted = snapshot.samples.fill_nan(None).rows_by_key("sample", named=True, unique=True)
    scenes = {
        str(name): replace(_scene(str(name), edges[-1], own, points[str(name)]), sample=fitted[name])
        for (name,), own in segments.group_by("sample", maintain_order=True)
    }
    events = _calls(
        segments.join(snapshot.samples["sample", "centre"], on="sample", maintain_order="left"),
        genes,
        lengths,
    ) + _breaks(ranked, segments)
    for rank, (name, event) in enumerate(events[: limits.events]):
        event.facts["rank"] = rank
        scenes[name].events.append(event)
    axis = Axis("locus", False, chromosomes, edges, genes.rows())
    axis = replace(axis, frequencies=shares.to_numpy()) if len(samples) > 1 else axis
    return Feed(list(scenes.values()), axis, len(samples), len(events), frequent_regions(every))


def _scene(name: str, length: int, segments: pl.DataFrame, points: dict[str, list[Floats]]) -> Scene:
    traces = []
    for column, parts in sorted(points.items(), key=lambda each: is_baf(each[0])):
        x, y, stride = np.hstack(parts)
        level, order = "baf" if is_baf(column) else "level", np.argsort(x, kind="stable")
        # A chromosome that the sample never had lies far below the rest.
        known = segments.drop_nulls(level).filter((pl.col("normal") > 0) | pl.col("call").is_null())
        levels = known["start", "end", level].to_numpy().astype(float)
        trace = Trace(column, x[order], y[order], int(stride.max(initial=1)), levels=levels)
        traces.append(replace(trace, calls=known["call"].to_list(), is_alleles=is_baf(column)))
    called = segments.drop_nulls("call")
    bands = [Band(*row) for row in called["start", "end", "call"].rows()]
    scene = Scene(name, int(segments["n_values"].sum()), (0, length), traces, bands, [])
    return replace(scene, copies=called["copy_number"].to_list())


def _points(
    snapshot: Snapshot, segments: pl.DataFrame, limits: Limits
) -> tuple[dict[str, dict[str, list[Floats]]], pl.DataFrame]:
    """By sample and column, arrays of x, y and stride; and the start, end and name of each gene."""
    alleles = [name for name in snapshot.segment_stats["variable"].unique() if is_baf(name)][:1]
    sizes = segments.group_by("sample").agg(pl.sum("n_values"))
    ones = np.ones(len(sizes), int)
    # Extremes alone would leave a cloud of dots hollow, so half of the points are taken evenly.
    half = replace(limits, points=limits.points // 2, trace_points=limits.trace_points // 2)
    steps = strides(sizes["n_values"].to_numpy(), ones * (1 + len(alleles)), half, ones)
    stride_of = dict(zip(sizes["sample"], steps, strict=True))
    n_breaks = np.array([2 * (segments["start_row"] > 0).sum()])
    reach = max(int(shared(NEAR, n_breaks, np.ones(1, int), limits.near_points)[0]), 3)
    parts = segments.group_by("series", "sample", "variable", "offset").agg("start_row")
    parts_of, offsets = parts.rows_by_key("series"), dict(parts["series", "offset"].iter_rows())

    points: dict[str, dict[str, list[Floats]]] = defaultdict(lambda: defaultdict(list))
    genes = pl.DataFrame(schema={"start": pl.Int64, "end": pl.Int64, "name": pl.String})
    for batch in snapshot.rows(parts_of):
        shift = pl.col(SERIES).replace_strict(offsets, return_dtype=pl.Int64)
        batch = batch.with_columns(
            __start=pl.col(TIME) + shift, __stop=pl.col(END if END in batch else TIME) + shift
        )
        x = ((batch["__start"] + batch["__stop"]) // 2).cast(pl.Float64).to_numpy()
        arrays = {
            name: batch[name].to_numpy() for name in (ROW, *alleles, *set(parts["variable"])) if name in batch
        }
        for series, run in runs(batch[SERIES]):
            for sample, variable, _, starts in parts_of[series]:
                stride = stride_of[sample]
                near = np.arange(run.stop - run.start) % max(stride // 2, 1) == 0
                for row in (start - arrays[ROW][run.start] for start in starts if start):
                    near[max(row - reach, 0) : max(row + reach, 0)] = True
                for column in filter(arrays.__contains__, (variable, *alleles)):
                    kept = thinned(y := arrays[column][run], stride, near)
                    found = [x[run][kept], y[kept], np.full(len(kept), stride if stride > 3 else 1)]
                    points[sample][column].append(np.array(found))
        if GENE in batch and len(genes) < MAX_GENES:
            genes = pl.concat([genes, _genes(batch)]).unique()
    return points, genes.sort("start", "end", "name").head(MAX_GENES)


def _genes(bins: pl.DataFrame) -> pl.DataFrame:
    """A gene reaches from its first bin to its last. A name that comes back after others is a gene again."""
    run = pl.col(GENE).rle_id().cast(pl.Int64)
    named = bins.select(SERIES, GENE, "__start", "__stop").remove(pl.col(GENE).str.contains(_LOCUS))
    named = named.drop_nulls(GENE).with_columns(pl.col(GENE).str.split(","), run=run).explode(GENE)
    named = named.remove(pl.col(GENE).str.contains(_LOCUS))
    is_anew = (pl.col("run").diff() > 1).fill_null(False).cum_sum().over(SERIES, GENE)
    spans = named.group_by(SERIES, GENE, is_anew.alias("locus")).agg(
        start=pl.min("__start"), end=pl.max("__stop")
    )
    return spans.select(pl.col("start", "end").cast(pl.Int64), name=GENE)


def _calls(segments: pl.DataFrame, genes: pl.DataFrame, lengths: dict[str, int]) -> list[tuple[str, Event]]:
    """An event per run of segments with one call and copy number, the furthest from normal first."""
    bins, keys = pl.col("n_values"), ("sample", "chrom", "call", "copy_number", "minor_copy_number")
    # How far from normal: in log2, or for `loh` in the balance of the alleles. A few bins are weak evidence.
    size = (
        pl.when(call="loh")
        .then(2 * pl.col("baf") - 1)
        .otherwise((pl.col("level") - pl.col("centre").fill_null(0)).clip(NO_COPIES).abs())
    )
    table = (
        segments.with_columns(share=bins / bins.sum().over("sample", "chrom"), run=pl.struct(keys).rle_id())
        .filter(pl.col("call") != "neutral")
        .group_by("run", *keys, "variable", "centre")
        .agg(
            pl.min("start"),
            pl.max("end"),
            pl.sum("share", "n_values"),
            (pl.col("level", "baf") * bins).sum() / bins.sum(),
        )
        .sort(-size * bins.clip(0, 10).sqrt(), "run")
    )
    starts, ends, names, events = (
        genes["start"].to_numpy(),
        genes["end"].to_numpy(),
        genes["name"].to_numpy(),
        [],
    )
    for row in table.iter_rows(named=True):
        start, end, call = row["start"], row["end"], row["call"]
        stop = starts.searchsorted(end)
        within = list(dict.fromkeys(names[:stop][ends[:stop] > start]))
        chrom = row["chrom"] if row["chrom"].lower().startswith("chr") else f"chromosome {row['chrom']}"
        is_whole = row["share"] >= _WHOLE and end - start >= _SPANNED * lengths[row["chrom"]]
        extent = f"all of {chrom}" if is_whole else f"{_bases(end - start)} of {chrom}"
        summary = f"{_WORDS.get(call, call)} of {extent}".replace("gosity of", "gosity in")
        if within:
            summary += f", with {', '.join(within[:_NAMED])}"
            summary += f" and {len(within) - _NAMED:,} more" * (len(within) > _NAMED)
        facts = {"level": row["level"], "bins": row["n_values"]}
        facts |= {"copies": row["copy_number"], "minor": row["minor_copy_number"]}
        facts["genes"] = ", ".join(within) if len(within) <= _ON_CHART else ""
        events.append(
            (row["sample"], Event("call", call, row["variable"], summary, start, start, end, facts))
        )
    return events


def _breaks(ranked: pl.DataFrame, segments: pl.DataFrame) -> list[tuple[str, Event]]:
    """Calls say more, so breaks are out of the way where there are any."""
    owners = segments.select("series", "sample", "variable", "offset").unique()
    table = ranked.join(owners, on="series", maintain_order="left")
    table = table.filter(
        (pl.col("column") == pl.col("variable"))
        | ~pl.col("column").is_in(owners["variable"].unique().to_list())
    )
    table = table.with_columns(pl.col("at", "until") + pl.col("offset"))
    if segments["call"].count():
        table = table.with_columns(pl.col("group").replace("alarm", "routine"))
    return list(zip(table["sample"], as_events(table), strict=True))


def _bases(count: int) -> str:
    unit, size = next((each for each in (("Mb", 1e6), ("kb", 1e3)) if count >= each[1]), ("bp", 1))
    return f"{number(count / size)} {unit}"
