"""The layout of a genomic feed: of tracks, or of a table with a chromosome and a position."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from cpstream.core.errors import InputError
from cpstream.core.options import ReadOptions
from cpstream.ingest.formats import tracks
from cpstream.ingest.guesses.looks import Look
from cpstream.ingest.layout import Layout
from cpstream.ingest.notation import names
from cpstream.ingest.parsing.numbers import NumberReader
from cpstream.ingest.partitions import Partition


def track_layout(looks: Sequence[Look], partitions: Sequence[Partition], options: ReadOptions) -> Layout:
    if twice := [stem for stem, count in Counter(p.stem for p in partitions).items() if count > 1]:
        raise InputError(
            f"two files would both be the sample {twice[0]!r}. Give the folder above both, or rename one."
        )
    keys = (tracks.SAMPLE, tracks.CHROM)
    if options.time not in (None, tracks.START) or options.series not in (
        (),
        keys,
        ("chromosome",),
        keys[1:],
    ):
        raise InputError("a track has a series per sample and chromosome. Leave out --time and --series.")
    bare = [look for look in looks if tracks.VALUE in look.frame]
    numbers = NumberReader(options, ".", {})
    as_ratios = all(
        tracks.is_depth(numbers.readings(b.frame[tracks.VALUE]), b.partition.suffix) for b in bare
    )
    values = options.values or (tracks.LOG2 if as_ratios else tracks.VALUE,)
    weight = "weight" if len(bare) < len(looks) and "weight" not in values else None
    return Layout(
        options, (tracks.START,), "integer", None, ".", keys, values,
        chromosome=tracks.CHROM, end=tracks.STOP, weight=weight, tracks=True,
    )  # fmt: skip


def genomic_layout(free: Sequence[str], layout: Layout) -> Layout:
    """A table is genomic if it has a chromosome and a position."""
    chromosome = names.first_named([*layout.keys, *free], "chromosome", "chrom", "chr", "seqnames", "contig")
    position = names.first_named(
        layout.time or free, "position", "pos", "start", "chromstart", "maploc", "bp"
    )
    if not (chromosome and position) or layout.options.time == "none":
        return layout
    keys = tuple(dict.fromkeys([*layout.keys, chromosome]))
    end = names.first_named(free, "end", "chromend", "stop") if "start" in position.lower() else None
    weight = names.first_named(free, "weight")
    return replace(layout, time=(position,), keys=keys, chromosome=chromosome, end=end, weight=weight)
