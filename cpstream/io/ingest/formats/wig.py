"""WIG: values below lines that say where they lie, at fixed steps or each at its own position."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.ingest.formats.tracks import CHROM, START, STOP, VALUE, less_notes

_DECLARATION = r"^(fixedStep|variableStep)\b"


def is_wig(block: bytes) -> bool:
    return bool(re.match(_DECLARATION.encode(), less_notes(block[:4096]).lstrip()))


def read_wig(blocks: Iterable[bytes]) -> Iterator[pl.DataFrame]:
    """The bins as a bedGraph has them: 0-based and half-open."""
    carried: list[str] = []  # declares the values that a block starts with
    for block in blocks:
        lines = pl.Series(carried + less_notes(block).decode(errors="replace").split("\n")).str.strip_chars()
        table = pl.DataFrame({"line": lines.filter(lines != "")})
        table = table.with_columns(section=pl.col("line").str.contains(_DECLARATION).cum_sum())
        sections = _sections(table.filter(pl.col("section").is_first_distinct()))
        table = table.with_columns(place=pl.int_range(pl.len()).over("section") - 1).filter(
            pl.col("place") >= 0
        )
        last = sections.row(-1, named=True)
        passed = int((table["section"] == last["section"]).sum())
        carried = [re.sub(r"start=\d+", f"start={(last[START] or 0) + passed * last['step']}", last["line"])]
        yield _bins(table.join(sections.drop("line"), on="section", maintain_order="left"))


def _sections(declarations: pl.DataFrame) -> pl.DataFrame:
    def number(name: str) -> pl.Expr:
        return pl.col("line").str.extract(rf"\b{name}=(\d{{1,15}})\b").cast(pl.Int64).alias(name)

    sections = declarations.with_columns(
        pl.col("line").str.extract(r"\bchrom=(\S+)").alias(CHROM),
        number(START),
        number("step").fill_null(1),
        number("span").fill_null(1),
        is_fixed=pl.col("line").str.starts_with("fixed"),
    )
    if len(bad := sections.filter(pl.col(CHROM).is_null() | (pl.col("is_fixed") & pl.col(START).is_null()))):
        raise InputError(f"the line {bad['line'][0][:80]!r} needs a chrom, and with fixedStep a start.")
    return sections


def _bins(table: pl.DataFrame) -> pl.DataFrame:
    line, is_fixed = pl.col("line"), pl.col("is_fixed")
    own = line.str.extract(r"^(\d{1,15})\s+\S+$").cast(pl.Int64)
    stepped = pl.when(~line.str.contains(r"\s")).then(pl.col(START) + pl.col("place") * pl.col("step"))
    table = table.with_columns((pl.when(is_fixed).then(stepped).otherwise(own) - 1).alias(START))
    if len(bad := table.filter(pl.col(START).is_null())):
        raise InputError(
            f"the line {bad['line'][0][:80]!r} must be a value after fixedStep, "
            "or a position and a value after variableStep."
        )
    return table.select(
        CHROM, START, (pl.col(START) + pl.col("span")).alias(STOP), line.str.extract(r"(\S+)$").alias(VALUE)
    )
