"""The tables `calls` and `samples` of a genomic feed. A sample is called whole, from all its series."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.core.options import CallOptions
from cpstream.engine.genome.alleles import alleles_of, is_baf
from cpstream.engine.genome.calls import CALLED, FITTED, call
from cpstream.engine.genome.chromosomes import bare
from cpstream.engine.genome.measuring import measure
from cpstream.io.ingest import END, SERIES, TIME, WEIGHT, Layout
from cpstream.io.ingest.formats.tracks import COUNTS, LOG2
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.job.configuration import Configuration
from cpstream.pipeline.store import frames, limits
from cpstream.pipeline.store.frames import among, schema
from cpstream.pipeline.store.rows import VALUE, batched
from cpstream.pipeline.store.snapshot import ROW, Snapshot

CALLS = pl.Schema(
    schema(sample=str, chrom=str, start=int, end=int)
    | CALLED
    | schema(level=float, level_error=float, baf=float, baf_error=float, n_values=int, n_bins=int)
    | schema(series=str, segment_id=str, variable=str)
)
SAMPLES = pl.Schema(schema(sample=str, n_bins=int, noise=float) | FITTED)


class Genomes(NamedTuple):
    calls: pl.DataFrame
    samples: pl.DataFrame


def saved(folder: Folder, files: dict[str, str], series: pl.Series, new: Genomes) -> dict[str, str]:
    """The files of both tables, with new rows for the samples of some series."""
    old = Genomes(**{name: frames.load(folder, file) for name, file in files.items()}) if files else new
    calls = old.calls.filter(~among(series))
    samples = old.samples.join(calls, on="sample", how="semi").join(new.samples, on="sample", how="anti")
    tables = {
        "calls": pl.concat([calls, new.calls]).sort("sample", "series", maintain_order=True),
        "samples": pl.concat([samples, new.samples]).sort("sample"),
    }
    return {
        name: files[name] if files and table.equals(getattr(old, name)) else frames.save(folder, name, table)
        for name, table in tables.items()
    }


def upgraded(snapshot: Snapshot) -> Snapshot:
    """Earlier formats have neither table, so their samples are called as they are read."""
    calls, samples = call_samples(snapshot)
    calls = calls.sort("sample", "series", maintain_order=True)
    stored = pl.concat(
        frames.load(snapshot._folder, files["segments"]) for files in snapshot._manifest.buckets
    )
    segments = with_states(snapshot.segments, calls.with_columns(is_due=False), stored)
    return replace(snapshot, segments=segments, calls=calls, samples=samples.sort("sample"))


def owners(series: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """For rows of the index, the `series`, its `chrom`, and as `owner` the rest of its name."""
    place = layout.keys.index(str(layout.chromosome))
    own = pl.concat_list("keys", "variable").list.drop_nulls().list.join("/")
    parts = [pl.col("keys").list.get(k) for k in range(len(layout.keys)) if k != place]
    if layout.options.per_file and not layout.tracks:
        parts.insert(0, pl.col("series").str.strip_suffix("/" + own))
    owner = pl.concat_str(parts, separator="/") if parts else pl.lit("")
    return series.select("series", chrom=pl.col("keys").list.get(place), owner=owner, own_column="variable")


def whole_samples(some: pl.DataFrame, every: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """The rows of the index for every series that shares a sample with some."""
    found = owners(every, layout).join(
        owners(some, layout), on=["owner", "own_column"], how="semi", nulls_equal=True
    )
    return every.filter(among(found["series"]))


def call_samples(snapshot: Snapshot) -> Genomes:
    """Of all the segments of a snapshot."""
    series = snapshot._index.series
    layout, configuration = snapshot.layout, Configuration(snapshot.settings)
    segments = snapshot.segments.select("series", "segment_id", "start_row", "n_rows", "starts_at", "ends_at")
    segments = segments.join(owners(series.filter(pl.col("problem").is_null()), layout), on="series")
    segments = segments.sort("owner", "own_column", "series", "start_row")
    segments = segments.with_columns(unit=pl.struct("owner", "own_column").rle_id())
    units = segments.group_by("unit", maintain_order=True).agg(pl.sum("n_rows"))
    width = 3 + (1 if layout.options.each else len(layout.values))
    stats = snapshot.segment_stats.select("segment_id", "variable", "n_values", "level")
    calls, samples = [], []
    for batch in batched(units, pl.col("n_rows") * width, limits.BATCH_CELLS):
        some = segments.join(batch["unit"].to_frame(), on="unit", maintain_order="left")
        some = some.with_columns(first=pl.col("n_rows").cum_sum() - pl.col("n_rows"))
        bins, known = _bins(snapshot, some), stats.join(some, on="segment_id", how="semi")
        for own in some.partition_by("unit", maintain_order=True):
            given = _given(configuration, layout, own)
            for table, noise in _measured(own, known, bins, layout):
                called, fitted = call(table, given)
                calls.append(table.hstack(called).select(CALLS.names()))
                samples.append(_described(table, noise) | fitted)
    return Genomes(frames.stacked(calls, CALLS), pl.DataFrame(samples, SAMPLES))


def recalled(snapshot: Snapshot, asked: CallOptions) -> Genomes:
    """With what is `asked` in place of the stored settings."""
    configuration, noises = Configuration(snapshot.settings), dict(snapshot.samples["sample", "noise"].rows())
    given = {name: value for name, value in vars(asked).items() if value}
    calls, samples = [], []
    for table in snapshot.calls.drop(CALLED.names()).partition_by("sample", maintain_order=True):
        stored = _given(configuration, snapshot.layout, table)
        called, fitted = call(table, replace(stored, **given))
        calls.append(table.hstack(called).select(CALLS.names()))
        samples.append(_described(table, noises[table["sample"][0]]) | fitted)
    return Genomes(frames.stacked(calls, CALLS), pl.DataFrame(samples, SAMPLES))


def with_states(segments: pl.DataFrame, calls: pl.DataFrame, stored: pl.DataFrame | None) -> pl.DataFrame:
    """A segment's state is its call, unless it has several samples. It is final until its call `is_due`."""
    name = "segment_state" if "segment_state" in segments else "state"
    calls = calls.filter(pl.col("variable").n_unique().over("series") == 1)
    calls = calls.join(segments.filter(model="copy_number"), on="segment_id", how="semi")
    segments = segments.update(calls.select("segment_id", pl.col("call").alias(name)), on="segment_id")
    if stored is None or name not in stored:
        return segments
    kept = stored.join(calls.filter(~pl.col("is_due")), on="segment_id", how="semi")
    return segments.update(kept["segment_id", name], on="segment_id")


def _given(configuration: Configuration, layout: Layout, segments: pl.DataFrame) -> CallOptions:
    """Raw depth is a ratio to two copies of everything, as to a woman's X."""
    given = configuration.call_options(segments["series"].unique(maintain_order=True))
    is_raw = layout.tracks and LOG2 in layout.values and not (layout.weight or layout.options.reference)
    return replace(given, reference_sex=given.reference_sex or "female") if is_raw else given


def _described(table: pl.DataFrame, noise: float | None) -> dict[str, Any]:
    return {"sample": table["sample"][0], "n_bins": table["n_bins"].sum(), "noise": noise}


def _bins(snapshot: Snapshot, segments: pl.DataFrame) -> dict[str, Floats]:
    """By column, the rows of some segments end to end. Each segment starts at its `first`."""
    offsets = segments.filter(start_row=0)
    total, layout, found = int(segments["n_rows"].sum()), snapshot.layout, dict[str, Floats]()
    for rows in snapshot.rows(offsets["series"]):
        places = (rows[SERIES].replace_strict(offsets["series"], offsets["first"]) + rows[ROW]).to_numpy()
        values = layout.value_columns(set(rows.columns) - {ROW})
        for name in filter(rows.columns.__contains__, (TIME, END, WEIGHT, *values)):
            key = VALUE if layout.options.each and name in values else name
            if key not in found:
                found[key] = np.full(total, np.nan)
            found[key][places] = rows[name].to_numpy()
    return found


def _measured(
    segments: pl.DataFrame, stats: pl.DataFrame, bins: dict[str, Floats], layout: Layout
) -> Iterator[tuple[pl.DataFrame, float | None]]:
    """For each column of ratios in one owner's segments, those that have values, and the noise."""
    rows = slice(segments["first"][0], segments["first"][-1] + segments["n_rows"][-1])
    segment, owner = np.repeat(np.arange(len(segments)), segments["n_rows"]), segments["owner"][0]

    def column(name: str | None) -> Floats:
        return bins[name][rows] if name in bins else np.full(len(segment), np.nan)

    stats = stats.join(segments, on="segment_id", how="semi")
    variables, ratios = sorted(stats["variable"].unique()), [v for v in layout.values if not is_baf(v)]
    chromosome, weights = segments["series"].rle_id().to_numpy(), np.nan_to_num(column(WEIGHT), nan=1.0)
    is_usual = np.array([bare(name) not in ("Y", "24", "M") for name in segments["chrom"]])
    # Alone, a column of frequencies is a track like any other.
    for name in [name for name in variables if not is_baf(name)] or variables[: not ratios]:
        log2 = column(VALUE if layout.options.each else name)
        found = measure(log2, weights, column(alleles_of(name, variables)), segment, chromosome, is_usual)
        is_named = not owner or len(ratios) > 1 or name not in (ratios or [name])
        table = segments.with_columns(
            *(pl.Series(*each).fill_nan(None) for each in list(found._asdict().items())[2:]),
            *_reach(segments, segment, np.isfinite(log2), column(TIME), column(END), layout),
            n_bins=found.n_bins,
            sample=pl.lit("/".join(filter(None, [owner, name * is_named]))),
        )
        if is_baf(name) or name.lower() in COUNTS:  # no ratios, so no calls
            table = table.with_columns(level_error=pl.lit(None, pl.Float64))
        table = table.join(stats.filter(variable=name), on="segment_id", maintain_order="left")
        yield table, found.noise if np.isfinite(found.noise) else None


def _reach(
    segments: pl.DataFrame, segment: Rows, has_value: np.ndarray, starts: Floats, ends: Floats, layout: Layout
) -> list[pl.Expr]:
    """As in BED, from each segment's first bin with a value to its last."""
    rows = np.flatnonzero(has_value)
    first, last = np.full((2, len(segments)), np.nan)
    if len(rows):
        places = segment[rows].searchsorted(np.arange(len(segments) + 1))
        first = starts[rows[places[:-1].clip(0, len(rows) - 1)]]
        last = (ends if layout.end else starts)[rows[places[1:] - 1]]
    own = (pl.lit(pl.Series(each).fill_nan(None)) for each in (first, last))
    start = pl.max_horizontal("starts_at", next(own)).round().cast(pl.Int64)
    start = start if layout.end else (start - 1).clip(0)
    end = pl.min_horizontal("ends_at", next(own)).round().cast(pl.Int64)
    return [start.alias("start"), pl.max_horizontal(end, start + 1).alias("end")]
