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
COUNTS = ("depth", "count", "counts", "reads", "readcount", "coverage")  # names of raw depth
GC, MAPPABILITY = "gc", "mappability"
LEAST_WEIGHT = 1e-4  # CNVkit's own floor
LEAST_RATIO = 2**-5  # a depth of 0 has no logarithm

_SPELLINGS = {
    CHROM: ("chrom", "chromosome", "chr", "seqnames", "contig", "space"),
    START: ("start", "chromstart"),
    STOP: ("end", "chromend", "stop"),
    GC: ("gc", "gccontent", "gcfraction", "gcpercent", "pctgc"),
    MAPPABILITY: ("mappability", "map", "mapability"),
}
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
    """The value is field 4, or 5 if the bins have names. With GC content, a header must tell."""
    head = block.lstrip().partition(b"\n")[0].decode(errors="replace").lstrip("#").rstrip().split("\t")
    if _NOTES.match(block) and _has_bias(head):
        return Dialect("\t", head, len(head), 0, frozenset())
    line = less_notes(block).lstrip().partition(b"\n")[0].decode(errors="replace").rstrip()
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


def is_track(frame: pl.DataFrame, is_corrected: bool = False) -> bool:
    """Whether a table is one sample's bins: as GATK or Control-FREEC has them, or with a depth to correct."""
    if _is_gatk(frame) or set(frame.columns) >= _FREEC:
        return True
    columns, needed = frame.columns, [_SPELLINGS[CHROM], _SPELLINGS[START], _SPELLINGS[STOP], (LOG2, *COUNTS)]
    is_one = all(names.first_named(columns, *each) for each in needed) and not names.first_named(
        columns, SAMPLE
    )
    return is_one and (is_corrected or _has_bias(columns))


def says_its_base(standard: pl.DataFrame, suffix: str) -> bool:
    """Whether a track's format leaves no doubt where positions count from, as BED's should not."""
    return suffix == ".wig" or not (suffix in (*HEADERLESS, ".cnr") or _has_bias(standard.columns))


def _has_bias(columns: list[str]) -> bool:
    return bool(names.first_named(columns, *_SPELLINGS[GC], *_SPELLINGS[MAPPABILITY]))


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
    spellings = _SPELLINGS | {name: (name,) for name in (LOG2, "weight", DEPTH, BAF, GENE)}
    if VALUE not in frame and not names.first_named(frame.columns, LOG2):
        spellings |= {DEPTH: (), VALUE: COUNTS}
    found = {names.first_named(frame.columns, *each): name for name, each in spellings.items()}
    frame = frame.rename({column: name for column, name in found.items() if column and name not in frame})
    return frame.with_columns(frame[VALUE].alias(DEPTH)) if VALUE in frame else frame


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
    """BED and tables hold depth, and bedGraph does if it counts reads. Log ratios have values below 0."""
    is_any = suffix in HEADERLESS - {".bed"}
    return bool((values >= 0).all()) and (not is_any or bool((values == values.round()).all()))


def shares(values: pl.Series) -> pl.Series:
    """GC content or mappability, from shares or percent. Tools write -1 for none."""
    if (values > 100).any():
        raise InputError(f"its {values.name!r} goes above 100, but must be a share or a percentage.")
    scale = 100 if (values > 1.5).any() else 1
    return pl.select(pl.when(values >= 0).then(values / scale).alias(values.name)).to_series()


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
