"""What a track's bins say together, and about themselves, beside their values."""

import json
from collections.abc import Iterator
from itertools import chain

import polars as pl

from cpstream.io.ingest.formats import tracks
from cpstream.io.ingest.layout import DEPTH, END, GENE, GENOME, SERIES, TIME, WEIGHT, Layout
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.parsing.numbers import NumberReader

_HELD = 2**21  # bins. A longer track's noise is learned from these, so that memory stays flat.
_ODD = r"(?i)^(chr)?(Y|MT?)$"  # often absent, or at a depth of their own
_NO_GENE = ["", "-", ".", "Antitarget", "Background", "CGH"]  # as CNVkit names the bins between genes
_UNRELIABLE = 0.5  # of the usual weight: the reference hardly covers such a bin
_BARELY = 0.01  # of the bases that a typical bin gets


def annotations(frame: pl.DataFrame, layout: Layout, numbers: NumberReader) -> dict[str, pl.Series]:
    """The GENE and the DEPTH of each bin, if the file has them. Exports hand them on."""
    found = {}
    if name := names.first_named(frame.columns, "gene", "genes", *["name"] * layout.tracks):
        found[GENE] = frame[name].cast(pl.String).replace(_NO_GENE, None)
    if name := names.first_named(frame.columns, "depth"):
        found[DEPTH] = numbers.floats(frame[name])
    return found


def with_genome(batches: Iterator[pl.DataFrame], layout: Layout) -> Iterator[pl.DataFrame]:
    """A track's rows, with failed bins weighted down, and with the noise of the whole sample as GENOME."""
    held, count = [], 0
    for rows in batches:
        held.append(rows)
        if (count := count + len(rows)) >= _HELD:
            break
    if not held:
        return
    bins = pl.concat(held, how="diagonal")
    weights = _weights(bins)
    genome = _noise(bins.with_columns(weights), layout)
    for rows in chain(held, batches):
        yield rows.with_columns(*weights[: tracks.LOG2 in rows], pl.lit(genome, pl.String).alias(GENOME))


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

    bins = bins.filter(~pl.col(tracks.CHROM).str.contains(_ODD)).sort(SERIES, TIME, END)
    ends = bins[SERIES].is_first_distinct().arg_true().cast(pl.Int64).to_numpy()
    weights = bins.select(pl.col(WEIGHT).fill_null(1.0) if WEIGHT in bins else pl.repeat(1.0, pl.len()))
    found = {}
    for name in layout.value_columns(bins.columns):
        track = track_of(bins[name].to_numpy(), weights.to_series().to_numpy(), name)
        if len(track.rows) > 1:
            found[name] = learn_genome(track, ends).numbers()
    return json.dumps(found)
