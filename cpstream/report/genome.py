"""Which sample and chromosome each series of a genomic feed stands for."""

import polars as pl

from cpstream.ingest import natural_key
from cpstream.store.snapshot import Snapshot


def in_natural_order(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Sorted by text columns with chr2 before chr10, and otherwise as it was."""

    def rank(column: str) -> pl.Expr:
        names = sorted(table[column].unique(), key=natural_key)
        return pl.col(column).replace_strict(names, range(len(names)), return_dtype=pl.Int64)

    return table.sort(map(rank, columns), maintain_order=True) if len(table) else table


def genome_segments(snapshot: Snapshot) -> pl.DataFrame:
    """A row per sample and segment that has values, in order: `sample`, `chrom`, and the tables' columns."""
    layout = snapshot.layout
    keys = dict(zip(layout.keys, snapshot.segments.columns[1:], strict=False))
    chrom = keys.pop(str(layout.chromosome))
    stats = snapshot.segment_stats.select("segment_id", "variable", "n_values", "level")
    table = snapshot.segments.join(stats, on="segment_id", maintain_order="left")

    parts = [pl.col(key) for key in keys.values()]
    if layout.options.per_file and not layout.tracks:
        own = [*snapshot.segments.columns[1 : 1 + len(layout.keys)], *["variable"] * layout.options.each]
        parts.insert(0, pl.col("series").str.strip_suffix("/" + pl.concat_str(own, separator="/")))
    if not parts or table["variable"].n_unique() > 1:
        parts.append(pl.col("variable"))
    kept = ("series", "variable", "starts_at", "ends_at", "n_values", "level")
    table = table.select(*kept, sample=pl.concat_str(parts, separator="/"), chrom=chrom)
    return in_natural_order(table, "sample", "chrom")
