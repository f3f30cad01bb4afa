"""Genomic tracks, of which each file is one sample: those of CNVkit, GATK and Control-FREEC, and BED."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats.dialect import SPACES, Dialect
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.notation.spelling import kind_of_cell

HEADERLESS = {".bedgraph", ".bdg", ".bg", ".bed", ".wig"}
SAMPLE, CHROM, START, STOP = "sample", "chrom", "start", "end"
VALUE, DEPTH, LOG2, BAF, GENE = "value", "depth", "log2", "baf", "gene"
COUNTS = ("depth", "count", "counts", "reads", "read_count", "readcount", "coverage")  # names of raw depth
LEAST_WEIGHT = 1e-4  # CNVkit's own floor
LEAST_RATIO = 2**-5  # a depth of 0 has no logarithm

_GATK = {"CONTIG": CHROM, "START": START, "END": STOP}
_GATK_VALUES = {"LOG2_COPY_RATIO": LOG2, "COUNT": VALUE}
_FREEC = {"Chromosome", "Start", "Ratio", "MedianRatio"}
_ENDINGS = r"(?<=[^/])(\.(denoisedCR|standardizedCR|counts)|(\.(bam|pileup)(\.gz)?)?_ratio)$"
_LOCUS = r"^\s*(?<chrom>[^\s:]+):(?<start>\d[\d,]{0,18})-(?<end>\d[\d,]{0,18})\s*$"
_SAM_LINE = re.compile(rb"(@[A-Z]{2}\t.*\n?)*")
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


def less_sam_header(first: bytes, later: Iterator[bytes]) -> tuple[bytes, str | None]:
    """The first block of text below a header such as GATK writes, and the sample that this names."""
    sample = None
    for block in chain([first], later):
        end = _SAM_LINE.match(block).end()  # type: ignore[union-attr]
        if found := re.search(rb"^@RG\t(.*\t)?SM:([^\t\n]+)", block[:end], re.MULTILINE):
            sample = sample or found[2].decode(errors="replace").strip()
        if end < len(block):
            return block[end:], sample
    raise InputError("it has a SAM header, and no table below.")


def is_track(frame: pl.DataFrame) -> bool:
    """Whether a table has the columns that GATK or Control-FREEC gives one sample's bins."""
    return _is_gatk(frame) or set(frame.columns) >= _FREEC


def _is_gatk(frame: pl.DataFrame) -> bool:
    return set(frame.columns) >= set(_GATK) and bool(set(frame.columns) & set(_GATK_VALUES))


def standardised(frame: pl.DataFrame, stem: str) -> pl.DataFrame:
    """A track's cells under the same names whatever wrote it, with its bins 0-based and half-open."""
    if not (_is_gatk(frame) and SAMPLE in frame):
        stem = re.sub(_ENDINGS, "", stem) if is_track(frame) else stem
        frame = frame.with_columns(pl.lit(stem, pl.String).alias(SAMPLE))
    if _is_gatk(frame):
        frame = frame.rename(_GATK | _GATK_VALUES, strict=False).with_columns(_number(START) - 1)
    elif set(frame.columns) >= _FREEC:
        return _from_freec(frame)
    if VALUE in frame:
        return frame.with_columns(frame[VALUE].alias(DEPTH))
    wanted = ("chromosome", START, STOP, LOG2, "weight", DEPTH, BAF, GENE)
    frame = frame.rename({column: name for name, column in names.match(wanted, tuple(frame.columns)).items()})
    return frame if CHROM in frame else frame.rename({"chromosome": CHROM}, strict=False)


def _from_freec(frame: pl.DataFrame) -> pl.DataFrame:
    """Its windows have no end, unless `Gene` gives a target's. A ratio of -1 is a missing bin."""
    start, ratio = _number("Start") - 1, _number("Ratio")
    steps = (start.shift(-1) - start).over("Chromosome")
    end = start + pl.min_horizontal(steps.filter(steps > 0).median().fill_null(1).floor(), steps.abs())
    if "Gene" in frame:
        end = pl.col("Gene").cast(pl.String).str.extract(r":\d+-(\d+)$").cast(pl.Float64).fill_null(end)
    log2 = pl.when(ratio >= 0).then(ratio.clip(LEAST_RATIO).log(2))
    return frame.select(SAMPLE, chrom="Chromosome", start=start, end=end, log2=log2)


def _number(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Float64, strict=False)


def is_loci(cells: pl.Series) -> bool:
    """Whether a column holds places such as chr1:100-200. Times such as 10:00-11 name no chromosome."""
    if cells.dtype != pl.String or not len(written := cells.drop_nulls().head(200)):
        return False
    parts = written.str.extract_groups(_LOCUS).struct.unnest()
    is_clock = parts[START].str.len_chars().max() == 2
    return parts[CHROM].count() >= 0.9 * len(written) and not is_clock


def with_loci_split(frame: pl.DataFrame, name: str) -> pl.DataFrame:
    parts = frame[name].cast(pl.String).str.extract_groups(_LOCUS).struct.unnest()
    if len(bad := frame[name].filter(parts[CHROM].is_null()).drop_nulls()):
        raise InputError(f"{name!r} holds {str(bad[0])[:60]!r}, which is no place such as chr1:100-200.")
    numbers = pl.col(START, STOP).str.replace_all(",", "").cast(pl.Float64)
    return frame.drop(name).with_columns(parts.with_columns(numbers))


def mirrored(shares: pl.Series) -> pl.Series:
    """The share of the commoner allele, as either may be called B. Tools write -1 for none."""
    if (shares > 1.5).any():  # an array's estimates stray a little beyond 0 and 1
        raise InputError(
            f"{shares.name!r} has values far above 1, but must be an allele's share, from 0 to 1."
        )
    return pl.select(pl.when(shares > -0.5).then(0.5 + (shares - 0.5).abs()).alias(shares.name)).to_series()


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
