"""What a genome's bins say together, and about themselves, beside their values."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate, chain

import numpy as np
import polars as pl

from cpstream.engine.genome.alleles import is_baf
from cpstream.engine.genome.chromosomes import bare
from cpstream.io.ingest import corrections
from cpstream.io.ingest.depths import CAUSES, IS_RAW, ODD, Correction, assembly_gaps, without
from cpstream.io.ingest.formats import tracks
from cpstream.io.ingest.formats.tracks import CHROM, LOG2
from cpstream.io.ingest.layout import DEPTH, END, GENE, GENOME, SERIES, TIME, WEIGHT, Layout
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.parsing.numbers import NumberReader
from cpstream.io.ingest.partitions import Partition

_HELD = 2**20  # bins. A longer track's bias and noise are learned from these, so that memory stays flat.
_NO_GENE = ["", "-", ".", "Antitarget", "Background", "CGH"]  # as CNVkit names the bins between genes
_UNRELIABLE = 0.5  # of the usual weight: the reference hardly covers such a bin
_BARELY = 0.01  # of the bases that a typical bin gets


def annotations(frame: pl.DataFrame, layout: Layout, numbers: NumberReader) -> dict[str, pl.Series]:
    """The GENE and the DEPTH of each bin, which exports hand on, and what its depth is corrected by."""
    found = {}
    if name := names.first_named(frame.columns, "gene", "genes", *["name"] * layout.tracks):
        found[GENE] = frame[name].cast(pl.String).replace(_NO_GENE, None)
    if name := names.first_named(frame.columns, "depth"):
        found[DEPTH] = numbers.floats(frame[name])
    if layout.tracks and tracks.VALUE in frame:
        found[IS_RAW] = pl.repeat(True, len(frame), eager=True)
    for name, column in CAUSES.items() if layout.tracks and LOG2 in layout.values else ():
        if name in frame and name not in layout.options.exclude:
            found[column] = tracks.shares(numbers.floats(frame[name]))
    return found


def is_of_alleles(partition: Partition) -> bool:
    """Whether a file is named as in Tumour_BAF.txt."""
    return bool(re.search(r"(?i)(^|[/._ -])baf$", partition.stem))


def with_alleles_named(
    values: list[pl.Series], partition: Partition, layout: Layout, warn: Warn
) -> list[pl.Series]:
    """Frequencies mirrored. In a table that has nothing else, each sample's column becomes `NAME baf`."""
    is_unnamed = values and not (layout.tracks or any(is_baf(cells.name) for cells in values))
    if is_unnamed and _are_alleles(values, is_of_alleles(partition), layout.has_ratios):
        warn("its values are read as allele frequencies, which go with the ratios of the same columns.")
        values = [cells.alias(f"{cells.name} baf") for cells in values]
    return [tracks.mirrored(cells) if is_baf(cells.name) else cells for cells in values]


def _are_alleles(values: list[pl.Series], is_named: bool, has_ratios: bool) -> bool:
    """Log ratios go below 0 in any few hundred bins, but for a gain; and that has no values near 0 or 1."""
    if is_named or not has_ratios or max(cells.count() for cells in values) < 100:
        return is_named and not any((cells > 1.5).any() for cells in values)
    every = np.concatenate([cells.drop_nulls().to_numpy() for cells in values])
    inner = every[(every > 0.1) & (every < 0.9)]
    return bool(every.min() >= 0 and every.max() <= 1 and len(inner) and abs(inner.mean() - 0.5) < 0.03)


def with_genome(batches: Iterator[pl.DataFrame], layout: Layout, warn: Warn) -> Iterator[pl.DataFrame]:
    """A genome's rows, less their values under --mask.

    A track's are also corrected, have failed bins weighted down, and the whole sample's noise as GENOME.
    """
    mask = corrections.masked(layout.options)
    if not layout.tracks:
        yield from (without(rows, mask, layout) for rows in batches)
        return
    held, count, is_whole = [], 0, True
    for rows in batches:
        held.append(rows)
        if not (is_whole := (count := count + len(rows)) < _HELD):
            break
    if not held:
        return
    bins, shapes = pl.concat(held, how="diagonal"), [(len(rows), set(rows.columns)) for rows in held]
    held.clear()
    start = _start(bins, layout, warn)
    bins = bins.with_columns(start)
    if mask and not mask.keys() & set(map(bare, bins[CHROM].unique())):
        warn("--mask names none of its chromosomes.")
    gaps = assembly_gaps(bins if is_whole else bins.filter(pl.col(CHROM) != bins[CHROM][-1]), layout)
    mask = {name: np.vstack([own[name] for own in (mask, gaps) if name in own]) for name in mask | gaps}
    bins = without(bins, mask, layout)
    correction = Correction(bins, layout, warn)
    bins = correction.applied(bins)
    weights = _weights(bins)
    genome = _noise(bins.with_columns(weights), layout)
    later = (correction.applied(without(rows.with_columns(start), mask, layout)) for rows in batches)
    stops = accumulate(size for size, _ in shapes)
    first = [
        bins[stop - size : stop].select(name for name in bins.columns if name in columns)
        for stop, (size, columns) in zip(stops, shapes, strict=True)
    ]
    del bins  # so that each part goes once it is stored
    for rows in chain((first.pop(0) for _ in range(len(first))), later):
        yield rows.with_columns(*weights[: LOG2 in rows], pl.lit(genome, pl.String).alias(GENOME))


def _start(bins: pl.DataFrame, layout: Layout, warn: Warn) -> pl.Expr:
    """Bins that each start a base after the last one's end count from 1, whatever their format says."""
    is_later = (pl.col(TIME) == pl.col(END).shift() + 1) & (pl.col(END) - pl.col(TIME) > 1)
    later, least = bins.select(later=is_later.sum(), least=pl.min(TIME)).row(0)
    if layout.options.first_base is not None or later < max(3, len(bins) / 2) or least < 1:
        return pl.col(TIME)
    warn("its bins are taken to be 1-based and closed. If they are not, give --first-base 0.")
    return pl.col(TIME) - 1


def _weights(bins: pl.DataFrame) -> list[pl.Expr]:
    """No reads are a deletion where reads are to be expected, and a failure where they are not."""
    if not {WEIGHT, DEPTH, tracks.LOG2} <= set(bins.columns):
        return []
    depth, weight, log2 = pl.col(DEPTH), pl.col(WEIGHT), pl.col(tracks.LOG2)
    expected = pl.when(depth > 0).then(depth / 2.0**log2 * (pl.col(END) - pl.col(TIME)))
    # Off-target bins are long and shallow, so bases compare where depths do not.
    typical, usual = bins.select(expected.quantile(0.25), weight.median()).row(0)
    is_empty = (depth == 0) | (2.0**log2 < tracks.LEAST_RATIO)
    has_failed = (is_empty & (weight < _UNRELIABLE * usual)) | (expected < _BARELY * (typical or 0))
    return [pl.when(has_failed).then(tracks.LEAST_WEIGHT).otherwise(weight).alias(WEIGHT)]


def _noise(bins: pl.DataFrame, layout: Layout) -> str:
    """As JSON: for each value column, the numbers of its `Noise`."""
    from cpstream.engine.genome.noise import learn_genome, track_of

    bins = bins.filter(~pl.col(tracks.CHROM).str.contains(ODD)).sort(SERIES, TIME, END)
    ends = bins[SERIES].is_first_distinct().arg_true().cast(pl.Int64).to_numpy()
    weights = bins.select(pl.col(WEIGHT).fill_null(1.0) if WEIGHT in bins else pl.repeat(1.0, pl.len()))
    found = {}
    for name in layout.value_columns(bins.columns):
        track = track_of(bins[name].to_numpy(), weights.to_series().to_numpy(), name)
        if len(track.rows) > 1:
            found[name] = learn_genome(track, ends).numbers()
    return json.dumps(found)
