"""Call a sample's segments: their direction from their standard errors, their copies from its lattice."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy import special

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.options import CallOptions
from cpstream.engine.genome import sex
from cpstream.engine.genome.alleles import alleles_of, is_baf
from cpstream.engine.genome.chromosomes import Karyotype, share_within
from cpstream.engine.genome.lattice import Lattice, Segments, allele_odds, fit
from cpstream.engine.genome.measuring import measure

GAINS, LOSSES = ("gain", "amplification"), ("loss", "deletion")
FILTERS = {
    "gap": "Mostly in a centromere, a gap of the assembly or an unplaced contig",
    "few_bins": "Fewer than two bins that have not failed",
    "par": "Mostly pseudoautosomal, where the sample or its reference is male",
    "sex": "The call depends on a sex that X and Y leave in doubt",
    "low_quality": "QUAL is below 20: over 1 in 100 such calls would be noise",
}
CALLED = pl.Schema(
    {"call": pl.String, "copy_number": pl.Int64, "minor_copy_number": pl.Int64, "quality": pl.Float64}
    | {"filter": pl.String, "copies": pl.Float64, "normal": pl.Float64}
)
FITTED = pl.Schema(
    dict.fromkeys(("centre", "purity", "ploidy", "confidence", "scatter"), pl.Float64)
    | {"sex": pl.String, "reference_sex": pl.String, "sex_confidence": pl.Float64, "assembly": pl.String}
)

_PASSING = 20.0  # quality
_HINT = 3.0  # standard errors, from which a segment that does not pass is named as filtered
_FAINTEST = 0.045  # in log2, or one copy in 6% of the cells. No correction of depth is truer than that.
_LEAST_IMBALANCE = 0.04  # reference alleles map better by nearly as much
_FREEDOM = 5  # degrees per bin: their noise has heavy tails
_SURE = 0.5  # the posterior from which copies are given
_TELLING = 0.005  # of the bins
_WHOLE = 0.4  # copies from a whole number; more where they are too many to count exactly
_SURE_SEX = 0.6
_LONGEST = 250_000_000  # bases, as rows with no positions are taken to span
_UNKNOWN = 1e6  # the error of a level where the bins are too few to show their noise
_LARGEST = 30  # in log2: a centre beyond it is one of depths, and not of ratios


def call(segments: pl.DataFrame, given: CallOptions) -> tuple[pl.DataFrame, dict[str, Any]]:
    """The columns CALLED for one sample's segments, and the fields FITTED of that sample.

    The segments have `chrom`, `start`, `end`, `level`, and the columns that `measure` gives. With no
    `level_error` they get no call, and nor do mitochondria, which have no normal number of copies.
    """
    width = (pl.col("end") - pl.col("start")).sum() / pl.sum("n_values")
    last = segments.group_by("chrom", maintain_order=True).agg(start=pl.max("end") - width, end=pl.max("end"))
    karyotype = Karyotype.of({name: (start, end) for name, start, end in last.rows()})
    names = segments["chrom"].replace_strict(karyotype.names).to_numpy()
    every = Segments(*segments.select(
        "level", pl.col("level_error").clip(1e-6, _UNKNOWN), "n_bins", pl.col("end") - pl.col("start"),
        pl.col("baf") - 0.5, "baf_error",
    ).cast(pl.Float64).to_numpy().T)  # fmt: skip
    is_callable = np.isfinite(every.error) & (names != "M")
    if not is_callable.any() or abs(np.median(every.level[is_callable])) > _LARGEST:
        return pl.DataFrame(schema=CALLED).clear(len(segments)), {"assembly": karyotype.assembly}
    in_gap, in_par = _places(segments, karyotype)
    is_sound = is_callable & ~in_gap & (every.n_bins > 1)
    is_sex = (names == "X") | (names == "Y")
    autosomes = is_sound & ~is_sex
    lattice = fit(every.where(autosomes), len(set(names[autosomes])), given.purity, given.ploidy)
    every = every._replace(level=every.level - lattice.centre)

    # A few short changes may be germline variants or artefacts. They give copies, but prove no purity.
    changed = every.n_bins[autosomes & (_judged(every, lattice)[1] != 0)].sum()
    altered = float(changed / max(every.n_bins[autosomes].sum(), 1))
    is_altered, is_tumour = altered > 0, altered > _TELLING
    is_known = (is_tumour or bool(given.purity)) and lattice.confidence >= _SURE
    if not (is_altered or given.purity):  # any change of X or Y is then taken for one of all cells
        lattice = lattice._replace(purity=1.0, confidence=1.0)
    chromosomes = {name: every.where(is_sound & ~in_par & (names == name)) for name in "XY"}
    chromosomes = {name: own for name, own in chromosomes.items() if len(own.level)}
    cases = sex.infer(chromosomes, lattice if is_known else None, altered, given)
    likeliest = cases[0]

    def against(case: sex.Sexes) -> tuple[Segments, Floats]:
        expected = sum(level * (names == name) for name, level in case.levels.items())
        germline = 2.0 - sum((2 - case.germline(name)) * (names == name) for name in "XY")
        return every._replace(level=every.level - expected), np.asarray(germline)

    shifted, germline = against(likeliest)
    quality, direction = _judged(shifted, lattice, germline)
    agreement = sum(
        case.probability * (_judged(own, lattice, copies)[1] == direction)
        for case in cases
        for own, copies in [against(case)]
    )
    filters = {
        "gap": in_gap,
        "few_bins": every.n_bins < 2,
        "par": in_par & ("male" in likeliest[:2]),
        "sex": np.less(agreement, _SURE_SEX),
    }
    table = _calls(shifted, germline, lattice, quality, direction, filters)
    table = table.select(pl.when(pl.lit(pl.Series(is_callable))).then(pl.all()))

    has_changed = bool((table["call"] != "neutral").any())
    sureness = [sum(case.probability for case in cases if case[k] == likeliest[k]) for k in (0, 1)]
    shown = [likeliest[k] if chromosomes and sureness[k] >= _SURE_SEX else None for k in (0, 1)]
    return table, {
        "centre": lattice.centre,
        "purity": given.purity or (lattice.purity if is_tumour else None),
        "ploidy": lattice.ploidy if has_changed or given.ploidy else lattice.baseline,
        "confidence": lattice.confidence if is_altered else None,
        "scatter": lattice.scatter,
        "sex": given.sex or shown[0],
        "reference_sex": given.reference_sex or shown[1],
        "sex_confidence": sureness[0] if chromosomes else None,
        "assembly": karyotype.assembly,
    }


def _places(segments: pl.DataFrame, karyotype: Karyotype) -> tuple[Mask, Mask]:
    """Which segments lie mostly in gaps, and which in pseudoautosomal regions."""
    in_gap, in_par = np.zeros((2, len(segments)), bool)
    if karyotype.is_human:
        for (name,), own in segments.with_row_index().group_by("chrom"):
            rows, starts, ends = own["index", "start", "end"].to_numpy().T
            in_gap[rows] = (share_within(starts, ends, karyotype.gaps(name)) > 0.5) | (
                not karyotype.is_placed(name)
            )
            in_par[rows] = share_within(starts, ends, karyotype.pseudoautosomal(name)) > 0.5
    return in_gap, in_par


def _quality(z: Floats, n_bins: Floats) -> Floats:
    """Phred: the false discovery rate from which a segment is a change, by Benjamini and Hochberg.

    Noise has a chance in every place that a segment so long could have.
    """
    n = np.maximum(n_bins, 1)
    chance = 2 * special.stdtr(_FREEDOM * n, -np.abs(np.nan_to_num(z))) * n.sum() / n
    order, rate = np.argsort(-chance), np.empty(len(n))
    rate[order] = np.minimum.accumulate(chance[order] / np.arange(len(n), 0, -1))
    return -10 * np.log10(rate.clip(1e-99, 1)) + 0.0


def _judged(segments: Segments, lattice: Lattice, germline: Floats | float = 2.0) -> tuple[Floats, Floats]:
    """Each segment's quality, and its direction: 1 or -1 for a change of copies, 2 for an allele's loss."""
    shift, present = segments.level, np.maximum(germline, 1)
    # A man's X has 1 or 2 copies in a triploid, and both are normal.
    normal = lattice.baseline * present / 2
    low, high = (lattice.shift(bound(normal), present) for bound in (np.floor, np.ceil))
    shift = shift - shift.clip(np.where(normal < 1, 0, low), np.where(normal < 1, 0, high))
    quality = _quality((germline > 0) * shift / np.hypot(segments.error, lattice.scatter), segments.n_bins)
    direction = np.sign(shift) * (quality >= _PASSING) * (np.abs(shift) >= _FAINTEST)

    found, error = segments.imbalance, segments.imbalance_error
    lost = _quality(found**2 / (error * (2 * found + error) + 1e-9), segments.n_bins)
    is_loh = (direction == 0) & (lost >= _PASSING) & (found >= _LEAST_IMBALANCE) & (germline == 2)
    if lattice.baseline != 2:  # with two copies, any imbalance is a loss in some of the cells
        halfway = lattice.purity * (lattice.baseline - 1) / 2 / lattice.depth  # from one copy of it to none
        is_loh &= (found > halfway) & (lattice.baseline > 1)
    return np.where(is_loh, lost, quality), np.where(is_loh, 2, direction) * (germline > 0)


def _calls(
    segments: Segments,
    germline: Floats,
    lattice: Lattice,
    quality: Floats,
    direction: Floats,
    filters: dict[str, Mask],
) -> pl.DataFrame:
    """Where the lattice is in doubt, a deletion or amplification must be one even in a pure sample."""
    present, normal = np.maximum(germline, 1), lattice.baseline * germline / 2
    is_known = lattice.confidence >= _SURE
    sure = lattice if is_known else lattice._replace(purity=1.0)
    copies = lattice.copies(segments.level, present).clip(0) * (germline > 0)
    whole, least = copies.round(), sure.copies(segments.level, present)

    is_off = np.abs(whole - normal) > 0.5
    z = np.abs(segments.level) / np.hypot(segments.error, lattice.scatter)
    is_hinted = (direction != 0) | (is_off & (z > _HINT) & (np.abs(segments.level) >= _FAINTEST))
    filters = {name: is_hinted & holds for name, holds in filters.items()} | {
        "low_quality": is_hinted & (direction == 0)
    }
    is_filtered = np.any([*filters.values()], axis=0)
    kinds = {
        "neutral": is_filtered | (direction == 0),
        "loh": direction == 2,
        "deletion": (direction < 0) & (least < _WHOLE),
        "loss": direction < 0,
        "amplification": least.round() > normal + np.maximum(normal, 2),
    }
    # Less than half a copy, or halfway between two numbers, is a change in only some of the tumour's cells.
    is_whole = is_off & (np.abs(copies - whole) < np.maximum(_WHOLE, 0.08 * whole))
    is_level = np.abs(direction) != 1
    number = np.where(is_level, whole.clip(np.floor(normal), np.ceil(normal)), whole)
    has_number = (
        ~is_filtered
        & (segments.error < _UNKNOWN)
        & np.where(is_level, lattice.baseline_confidence >= _SURE, is_known & is_whole)
    )
    odds = allele_odds(segments, np.array(lattice.purity), number)
    is_clear = (odds.max(axis=1) > 0.8 * odds.sum(axis=1)) & np.isfinite(segments.imbalance) & is_known
    is_single = (number < 2) | (germline < 2) | (direction == 2)
    minor = np.where(is_single, 0, odds.argmax(axis=1))
    is_clear &= (minor > 0) | ~is_level | (lattice.baseline > 2)
    columns = {
        "call": np.select([*kinds.values()], [*kinds], "gain"),
        "copy_number": np.where(has_number, number, np.nan),
        "minor_copy_number": np.where(has_number & (is_single | is_clear), minor, np.nan),
        "quality": np.floor(10 * quality) / 10,
        "filter": np.select([*filters.values()], [*filters], "PASS"),
        "copies": copies,
        "normal": normal,
    }
    return pl.DataFrame(columns, nan_to_null=True).cast(CALLED)


def calls_between(edges: Rows, X: Floats, names: Sequence[str]) -> list[str] | None:
    """The call of each segment of one autosome, if there is one column of ratios and each has some."""
    ratios = [name for name in names if not is_baf(name)]
    if len(ratios) != 1:
        return None
    columns, count = dict(zip(names, X.T, strict=True)), len(edges) - 1
    log2, segment = columns[ratios[0]], np.repeat(np.arange(count), np.diff(edges))
    parts = [part[np.isfinite(part)] for part in np.split(log2, edges[1:-1])]
    if not all(map(len, parts)):
        return None
    baf = columns.get(alleles_of(ratios[0], list(names)) or "", np.full(len(X), np.nan))
    found = measure(log2, np.ones(len(X)), baf, segment, np.zeros(count, int), np.ones(count, bool))._asdict()
    bases = edges * _LONGEST // len(X)
    places = {"chrom": "", "start": bases[:-1], "end": bases[1:], "n_values": np.diff(edges)}
    segments = pl.DataFrame(places | found | {"level": [np.median(part) for part in parts]})
    calls = call(segments, CallOptions())[0]["call"]
    return None if calls.null_count() else calls.to_list()
