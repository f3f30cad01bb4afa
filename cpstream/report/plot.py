"""One picture of a feed's stored rows and breaks."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from cpstream.core.findings import BREAK, Breaks
from cpstream.ingest import SERIES, TIME, natural_key
from cpstream.pictures.panels import MAX_PANELS, Panel, draw, draw_genomes, draw_panels
from cpstream.pictures.shapes import telling_columns
from cpstream.report.genome import genome_segments
from cpstream.store.snapshot import ROW, Snapshot


def draw_feed(snapshot: Snapshot, title: str) -> Figure:
    """All columns of a single series; of several series, those with the strongest breaks."""
    if snapshot.layout.chromosome and len(snapshot.segment_stats):
        return _draw_genomes(snapshot, title)
    every = snapshot.segments["series"].unique(maintain_order=True).to_list()
    strongest = snapshot.breaks.sort("gain", descending=True, nulls_last=True)["series"]
    chosen = sorted(list(dict.fromkeys([*strongest, *every]))[:MAX_PANELS], key=natural_key)
    rows, panels = _rows(snapshot, chosen), []
    for series in chosen:
        frame, table = rows[series], snapshot.breaks.filter(series=series)
        target = snapshot.layout.options.target
        names = [*filter(None, [target]), *snapshot.layout.value_columns(frame.columns)]
        names = [name for name in names if frame[name].count()] or names[:1]
        if len(every) == 1:
            return draw(_times(frame), frame[names].to_numpy(), names, _breaks(table, names), title)
        for name in telling_columns(names, table["top_column"], MAX_PANELS // len(chosen)):
            label = series if snapshot.layout.options.each else f"{series}: {name}"
            panels.append(Panel(label, _times(frame), frame[name].to_numpy(), _breaks(table, [name]), 0))
    shown = f"{len(chosen)} of " * (len(chosen) < len(every))
    return draw_panels(panels, f"{title}  ·  {shown}{len(every):,} series")


def _draw_genomes(snapshot: Snapshot, title: str) -> Figure:
    parts = genome_segments(snapshot).unique(["sample", "chrom"], maintain_order=True)
    every = parts["sample"].unique(maintain_order=True)
    parts = parts.filter(pl.col("sample").is_in(every.head(MAX_PANELS).to_list()))
    rows = _rows(snapshot, parts["series"].to_list())
    samples: dict[str, dict[str, Panel]] = {}
    for sample, chrom, series, name in parts.select("sample", "chrom", "series", "variable").iter_rows():
        breaks = _breaks(snapshot.breaks.filter(series=series), [name])
        panel = Panel(chrom, _times(rows[series]), rows[series][name].to_numpy(), breaks, 0)
        samples.setdefault(sample, {})[chrom] = panel
    shown = f"  ·  {len(samples)} of {len(every):,} samples" * (len(samples) < len(every))
    return draw_genomes(samples, sorted(parts["chrom"].unique(), key=natural_key), title + shown)


def _rows(snapshot: Snapshot, series: Sequence[str]) -> dict[str, pl.DataFrame]:
    frames: dict[str, list[pl.DataFrame]] = {}
    for batch in snapshot.rows(series):
        for (name,), frame in batch.group_by(SERIES):
            frames.setdefault(str(name), []).append(frame.drop(ROW))
    return {name: pl.concat(parts, how="diagonal") for name, parts in frames.items()}


def _times(frame: pl.DataFrame) -> np.ndarray:
    return frame[TIME].to_numpy()


def _breaks(table: pl.DataFrame, columns: Sequence[str]) -> Breaks:
    breaks = np.zeros(len(table), BREAK)
    for field, name in (("row", "break_row"), ("row_low", "row_low"), ("row_high", "row_high")):
        breaks[field] = table[name].fill_null(table["break_row"])
    breaks["column"] = [columns.index(name) if name in columns else -1 for name in table["top_column"]]
    return breaks
