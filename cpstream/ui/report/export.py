"""Segments as text for other tools."""

from dataclasses import replace

import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.core.options import CallOptions
from cpstream.core.wording import inert
from cpstream.engine.genome import formats
from cpstream.engine.genome.cohort import frequencies
from cpstream.io.ingest import natural_key
from cpstream.io.ingest.messages import listed
from cpstream.pipeline.job.calling import recalled
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.report.genome import genome_segments, in_natural_order, with_bins

FORMATS = ("seg", "bed", "csv", "cns", "vcf", "frequency")


def export(snapshot: Snapshot, form: str, sample: str | None = None, calls: CallOptions | None = None) -> str:
    if form not in FORMATS:
        raise InputError(unknown("format", form, FORMATS))
    if form == "csv":
        if sample is not None or calls not in (None, CallOptions()):
            raise InputError("CSV holds the tables as they are. Leave out all flags but --format.")
        return _csv(snapshot)
    if not snapshot.layout.chromosome:
        raise InputError(
            f"{form.upper()} needs chromosomes and positions, and this feed has none. Use --format csv."
        )
    samples = sorted(snapshot.samples["sample"], key=natural_key)
    if sample is not None:
        if sample not in samples:
            raise InputError(unknown("sample", sample, samples))
        snapshot = replace(snapshot, calls=snapshot.calls.filter(sample=sample))
    elif form == "cns" and len(samples) > 1:
        raise InputError(f"a CNS file holds one sample. Give --sample with one of: {listed(samples)}.")
    if calls and calls != CallOptions():
        snapshot = replace(snapshot, **recalled(snapshot, calls)._asdict())
    segments = genome_segments(snapshot)
    if form in ("vcf", "frequency") and len(segments) and not segments["call"].count():
        raise InputError(f"{form.upper()} needs calls, which need log2 ratios. Run with --values log2.")
    if form == "frequency":
        return formats.tabbed(in_natural_order(frequencies(segments), "chrom"))
    if form == "vcf":
        return formats.vcf(
            with_bins(snapshot, segments),
            sorted(segments["chrom"].unique(), key=natural_key),
            snapshot.samples,
        )
    if form == "cns":
        return formats.cns(with_bins(snapshot, segments))
    return formats.bed(segments) if form == "bed" else formats.seg(segments)


def _csv(snapshot: Snapshot) -> str:
    """A row per segment and value column."""
    statistics = snapshot.segment_stats.drop(snapshot.segments.columns[: 1 + len(snapshot.layout.keys)])
    table = snapshot.segments.join(statistics, on="segment_id", how="left", maintain_order="left_right")
    if snapshot.layout.chromosome:
        keys = ["segment_id", "variable"]
        calls = snapshot.calls.select(*keys, "call", "copy_number", "minor_copy_number", "quality", "filter")
        table = table.join(calls, on=keys, how="left", maintain_order="left")
    table = in_natural_order(table, "series")
    table = table.with_columns(_as_text(cells) for cells in table if cells.dtype == pl.String)
    table.columns = _as_text(pl.Series(table.columns)).to_list()
    zoned = snapshot.layout.time_kind == "utc"
    return table.write_csv(datetime_format="%Y-%m-%dT%H:%M:%S%.f" + "Z" * zoned)


def _as_text(cells: pl.Series) -> pl.Series:
    """So that no name steers a terminal, or runs in a spreadsheet."""
    odd = cells.filter(cells.str.contains(r"\p{C}")).unique()
    spelt = cells.replace(odd, pl.Series(list(map(inert, odd)), dtype=pl.String))
    return spelt.to_frame().select(formats.inert(pl.first())).to_series()
