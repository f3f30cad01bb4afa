"""The layout of a genomic feed: of tracks, or of a table with a chromosome and a position."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.io.ingest import corrections
from cpstream.io.ingest.formats import tracks
from cpstream.io.ingest.genomes import is_of_alleles
from cpstream.io.ingest.guesses.looks import Look
from cpstream.io.ingest.layout import Layout
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.parsing.numbers import NumberReader
from cpstream.io.ingest.partitions import Partition


def track_layout(looks: Sequence[Look], partitions: Sequence[Partition], options: ReadOptions) -> Layout:
    seen = {look.partition: look.frame[tracks.SAMPLE][0] for look in looks}
    if twice := [
        name for name, count in Counter(seen.get(p, p.stem) for p in partitions).items() if count > 1
    ]:
        raise InputError(
            f"two files would both be the sample {twice[0]!r}. Give the folder above both, or rename one."
        )
    is_told = (tracks.says_its_base(look.frame, look.partition.suffix) for look in looks)
    if options.first_base is not None and not is_corrected(options) and any(is_told):
        raise InputError("this track's format says where its positions count from. Leave out --first-base.")
    keys = (tracks.SAMPLE, tracks.CHROM)
    if options.time not in (None, tracks.START) or options.series not in (
        (),
        keys,
        ("chromosome",),
        keys[1:],
    ):
        raise InputError("a track has a series per sample and chromosome. Leave out --time and --series.")
    bare = [look for look in looks if tracks.VALUE in look.frame and not is_of_alleles(look.partition)]
    numbers = NumberReader(options, ".", {})
    suffixes = ["" if is_corrected(options) else look.partition.suffix for look in bare]
    as_ratios = all(map(tracks.is_depth, (numbers.readings(b.frame[tracks.VALUE]) for b in bare), suffixes))
    baf = [tracks.BAF] * any(tracks.BAF in look.frame for look in looks if tracks.BAF not in options.exclude)
    values = options.values or (tracks.LOG2 if as_ratios else tracks.VALUE, *baf)
    if not options.values and all(tracks.VALUE in look.frame for look in looks) and not bare:
        values = (tracks.BAF,)
    weight = (
        "weight" if any(tracks.VALUE not in look.frame for look in looks) and "weight" not in values else None
    )
    return Layout(
        options, (tracks.START,), "integer", None, ".", keys, values,
        chromosome=tracks.CHROM, end=tracks.STOP, weight=weight, tracks=True,
        shift=-(options.first_base or 0),
    )  # fmt: skip


def is_corrected(options: ReadOptions) -> bool:
    return bool(options.gc or options.mappability or options.reference)


def with_corrections(layout: Layout, looks: Sequence[Look]) -> Layout:
    options = layout.options
    if is_corrected(options) and not (layout.tracks and tracks.LOG2 in layout.values):
        raise InputError(
            "--gc, --mappability and --reference correct one sample's depth: a BED, bedGraph or WIG file, "
            "or a table of chromosome, start, end and count. Give such files, with no --values."
        )
    if options.mask and not layout.chromosome:
        raise InputError("--mask needs a chromosome and a position, and this table has none.")
    if not layout.chromosome:
        return layout
    numbers = NumberReader(options, layout.decimal, layout.units)
    columns = (look.frame[name] for look in looks for name in layout.values if name in look.frame)
    has_ratios = not layout.tracks and any((numbers.floats(cells) < 0).any() for cells in columns)
    return replace(layout, corrections=corrections.digest(options), has_ratios=has_ratios)


def genomic_layout(free: Sequence[str], layout: Layout) -> Layout:
    """A table is genomic if it has a chromosome and a position."""
    chromosome = names.first_named(
        [*layout.keys, *free], "chromosome", "chrom", "chr", "chrs", "seqnames", "contig"
    )
    position = names.first_named(
        layout.time or free, "position", "pos", "start", "chromstart", "maploc", "bp"
    )
    if not (chromosome and position) or layout.options.time == "none":
        return layout
    keys = tuple(dict.fromkeys([*layout.keys, chromosome]))
    end = names.first_named(free, "end", "chromend", "stop") if "start" in position.lower() else None
    weight = names.first_named(free, "weight")
    return replace(layout, time=(position,), keys=keys, chromosome=chromosome, end=end, weight=weight)


def split_loci(looks: Sequence[Look], options: ReadOptions) -> tuple[Sequence[Look], str | None]:
    """The looks with a column of loci as three, and its name; unless the table has other positions."""
    frame = looks[0].frame
    if options.time or genomic_layout(frame.columns, Layout(options)).chromosome:
        return looks, None
    taken = {*options.series, *options.exclude}
    name = next((cells.name for cells in frame if cells.name not in taken and tracks.is_loci(cells)), None)
    if name is None:
        return looks, None
    having = (look for look in looks if name in look.frame)
    return [replace(look, frame=tracks.with_loci_split(look.frame, name)) for look in having], name


def with_first_base(layout: Layout, looks: Sequence[Look], warn: Warn) -> Layout:
    """Bins that abut show how they are counted: one starts at the end of the last, or a base later."""
    first_base = layout.options.first_base
    if not layout.chromosome:
        if first_base is not None:
            raise InputError("--first-base needs a chromosome and a position, and this table has none.")
        return layout
    if first_base is None and layout.end:
        numbers, shown = NumberReader(layout.options, layout.decimal, {}), [0, 0]
        for found in filter(None, (look.get([*layout.time, layout.end]) for look in looks)):
            starts, ends = map(numbers.floats, found)
            for base in (0, 1):
                shown[base] += int(pl.select(pl.lit(starts).is_in((ends + base).implode()).sum()).item())
            shown[0] += len(starts) * int((starts == 0).any())
        first_base = int(shown[1] > shown[0])
        if max(shown) < 3 + 10 * min(shown):
            first_base = int(bool(layout.locus))
            convention = ("0-based and half-open, as in BED", "1-based and closed")[first_base]
            warn(
                f"its bins are taken to be {convention}. If they are not, give --first-base {1 - first_base}."
            )
    return layout if first_base is None else replace(layout, shift=layout.first_base - first_base)
