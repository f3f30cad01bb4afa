"""Take masked bins out of a genome's rows, and the bias of GC content, mappability and a reference."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.engine.genome.chromosomes import bare, share_within
from cpstream.io.ingest import corrections
from cpstream.io.ingest.corrections import REFERENCE
from cpstream.io.ingest.formats import tracks
from cpstream.io.ingest.formats.tracks import CHROM, GC, LOG2, MAPPABILITY
from cpstream.io.ingest.layout import END, TIME, Layout
from cpstream.io.ingest.messages import Warn

ODD = r"(?i)^(chr)?(Y|MT?)$"  # often absent, or at a depth of their own
_MASKED = 0.1  # of a bin. With that much of it in a gap, its depth is off by a faint loss.
_LEAST = {GC: 0.1, MAPPABILITY: 0.5, REFERENCE: -3.0}  # below these, a bin has too few reads to correct
CAUSES = {GC: "__gc", MAPPABILITY: "__mappability"}
IS_RAW = "__is_raw"
_NO_READS = np.log2(tracks.LEAST_RATIO)


def assembly_gaps(bins: pl.DataFrame, layout: Layout) -> dict[str, Rows]:
    """Those of a human assembly, if the track is of raw depth. Ratios come from a tool that knew them."""
    is_raw = LOG2 in layout.values and LOG2 in bins and IS_RAW in bins
    return corrections.karyotype_of(bins, CHROM, TIME, END).all_gaps() if is_raw and len(bins) else {}


def _by_chromosome(rows: pl.DataFrame, layout: Layout) -> Iterator[tuple[str, Rows, Floats, Floats]]:
    """Each one's name, and the rows, starts and ends of its bins."""
    starts = rows[TIME].to_numpy() - (END not in rows)
    ends = rows[END].to_numpy() if END in rows else starts + 1
    groups = rows.select(name=str(layout.chromosome)).with_row_index().group_by("name").agg("index")
    for name, index in zip(groups["name"], groups["index"], strict=True):
        yield name, (own := index.to_numpy()), starts[own], ends[own]


def without(rows: pl.DataFrame, mask: dict[str, Rows], layout: Layout) -> pl.DataFrame:
    if not mask:
        return rows
    is_kept = np.ones(len(rows), bool)
    for name, own, starts, ends in _by_chromosome(rows, layout):
        if bare(name) in mask:
            is_kept[own] = share_within(starts, ends, mask[bare(name)]) < _MASKED
    values = [name for name in layout.value_columns(rows.columns) if name not in (IS_RAW, *CAUSES.values())]
    return rows.with_columns(pl.when(pl.Series(is_kept)).then(name).alias(name) for name in values)


class Correction:
    """Of log2 depth, as a sample's first bins show it."""

    def __init__(self, bins: pl.DataFrame, layout: Layout, warn: Warn) -> None:
        self._layout, self._files = layout, corrections.annotations(layout.options)
        self._columns = [name for name, own in CAUSES.items() if own in bins and name not in self._files]
        self._is_needed, self._bias, self._centre = (
            LOG2 in bins and bool(self._columns or self._files),
            None,
            0.0,
        )
        if not self._is_needed:
            return
        from cpstream.engine.genome.depth import FOLDS, learn_bias

        bins = bins.filter(~pl.col(CHROM).str.contains(ODD)).sort(CHROM, TIME)
        order = bins[CHROM].unique(maintain_order=True)
        self._folds = {name: place % FOLDS for place, name in enumerate(order)}
        # One chromosome has no others to learn from, so its fifths stand for them.
        self._cuts = np.quantile(bins[TIME], [0.2, 0.4, 0.6, 0.8]) if len(order) == 1 else np.empty(0)
        left, causes, folds = self._explained(bins)
        if 2 * np.isfinite(left).sum() < bins[LOG2].count():
            raise InputError(
                "most of its bins have no GC content, mappability or reference that can be used. "
                "Give files of the same assembly and the same regions."
            )
        left[bins[LOG2].to_numpy() <= _NO_READS] = np.nan
        self._bias = learn_bias(left, causes, folds) if len(causes) else None
        if len(causes) and not self._bias:
            warn("it has too few bins to show their bias, which is left in.")
        left -= self._bias.of(causes, folds) if self._bias else 0.0
        self._centre = float(np.nanmedian(left)) if np.isfinite(left).any() else 0.0

    def applied(self, rows: pl.DataFrame) -> pl.DataFrame:
        if self._is_needed and LOG2 in rows:
            log2, (left, causes, folds) = rows[LOG2].to_numpy(), self._explained(rows)
            left -= self._centre + (self._bias.of(causes, folds) if self._bias else 0.0)
            left = np.where(log2 <= _NO_READS, np.minimum(left, _NO_READS), left).clip(_NO_READS)
            rows = rows.with_columns(pl.Series(LOG2, left, nan_to_null=True))
        return rows.drop(IS_RAW, *CAUSES.values(), strict=False)

    def _explained(self, rows: pl.DataFrame) -> tuple[Floats, Floats, Rows]:
        """The log2 less the reference's, or NaN where it cannot be corrected; its causes; and its folds."""
        found = {name: np.empty((file.width, len(rows))) for name, file in self._files.items()}
        folds = self._cuts.searchsorted(rows[TIME].to_numpy())
        for chromosome, own, starts, ends in _by_chromosome(rows, self._layout):
            folds[own] += self._folds.get(chromosome, 0)
            for name, file in self._files.items():
                found[name][:, own] = file.over(chromosome, starts, ends)
        found |= {name: rows[CAUSES[name]].to_numpy()[None] for name in self._columns}
        left = np.where(
            np.all([own[0] >= _LEAST[name] for name, own in found.items()], axis=0),
            rows[LOG2].to_numpy(),
            np.nan,
        )
        if REFERENCE in found:
            left, found[REFERENCE] = left - found[REFERENCE][0], found[REFERENCE][1:]
        return left, np.vstack([*found.values()]), folds
