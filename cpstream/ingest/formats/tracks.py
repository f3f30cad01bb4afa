"""Genomic tracks, of which each file is one sample: CNVkit's .cnr, bedGraph, and mosdepth's BED."""

import re
from collections.abc import Iterable

import polars as pl

from cpstream.core.errors import InputError
from cpstream.ingest.formats.dialect import SPACES, Dialect
from cpstream.ingest.notation import names
from cpstream.ingest.notation.spelling import kind_of_cell

HEADERLESS = {".bedgraph", ".bdg", ".bg", ".bed"}
SAMPLE, CHROM, START, STOP = "sample", "chrom", "start", "end"
VALUE, DEPTH, LOG2 = "value", "depth", "log2"
LEAST_WEIGHT = 1e-4  # CNVkit's own floor
LEAST_RATIO = 2**-5  # a depth of 0 has no logarithm

_NOTES = re.compile(rb"^(track\b|browser\b|#|(?i:chr(om|omosome)?\s+(chrom)?start)).*\n?", re.MULTILINE)


def less_notes(block: bytes) -> bytes:
    has_notes = b"#" in block or b"track" in block or _NOTES.match(block)
    return _NOTES.sub(b"", block) if has_notes else block


def dialect_of(block: bytes) -> Dialect:
    """The value is the fourth field, or the fifth if the bins have names."""
    line = block.lstrip().partition(b"\n")[0].decode(errors="replace").rstrip()
    separator = "\t" if "\t" in line else SPACES
    fields = line.split("\t") if separator == "\t" else line.split()
    place = min(len(fields), 5) - 1
    if line and (place < 3 or kind_of_cell(fields[place].strip()) not in ("number", "empty")):
        raise InputError(
            f"a track needs a chromosome, a start, an end and a numeric value, "
            f"but its first line is {line[:80]!r}."
        )
    columns = [CHROM, START, STOP, *["name"] * (place == 4), VALUE]
    columns += [f"column_{number + 1}" for number in range(len(columns), len(fields))]
    return Dialect(separator, columns, len(columns), 0, frozenset([VALUE, START, STOP]))


def with_standard_names(frame: pl.DataFrame) -> pl.DataFrame:
    """The value of a track with no header also goes by the name `depth`."""
    if VALUE in frame:
        return frame.with_columns(frame[VALUE].alias(DEPTH))
    found = names.match(("chromosome", START, STOP, LOG2, "weight"), tuple(frame.columns))
    frame = frame.rename({column: name for name, column in found.items()})
    return frame if CHROM in frame else frame.rename({"chromosome": CHROM}, strict=False)


def is_depth(values: pl.Series, suffix: str) -> bool:
    """BED holds depth, and bedGraph does if it counts reads. Log ratios have values below 0."""
    return bool((values >= 0).all()) and (suffix == ".bed" or bool((values == values.round()).all()))


def typical_depth(batches: Iterable[pl.Series]) -> float:
    """The median of a sample's covered bins."""
    counts = [depths.filter(depths > 0).alias(DEPTH).value_counts(name="bins") for depths in batches]
    table = pl.concat(counts).sort(DEPTH)
    return (
        table[DEPTH][int((2 * table["bins"].cast(pl.Int64).cum_sum() < table["bins"].sum()).sum())]
        if len(table)
        else 1.0
    )


def log_ratios(depths: pl.Series, typical: float) -> pl.Series:
    if (depths < 0).any():
        raise InputError("it has values below 0, unlike the depths of this feed. Give --values value.")
    return (depths / typical).clip(LEAST_RATIO).log(2).alias(LOG2)


def usable_weights(weights: pl.Series) -> pl.Series:
    """A bin of weight 0 still counts as a bin, and one with no weight counts as the typical one."""
    return weights.fill_null(weights.median() or 1.0).clip(LEAST_WEIGHT)
