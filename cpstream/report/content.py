"""What the page shows, cut to a size that does not grow with the feed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.ingest import SERIES, TIME, natural_key
from cpstream.pictures.shapes import extremes, fit_ends, telling_columns
from cpstream.report.genome import genome_segments
from cpstream.store.snapshot import ROW, Snapshot

POINTS = 400_000  # in the whole page
LEAST_POINTS, MOST_POINTS = 12, 100_000  # of one column of one series
FAVOURED, FAVOUR = 100, 30  # the first series of a large feed get that many times the points of the others
MAX_SERIES = 20_000
MAX_COLUMNS = 24  # of a series; a cohort's samples all show
MAX_BREAKS = 30_000
MAX_FITS = 100_000

_BREAK = ("break_row", "kind", "top_column", "before", "after", "effect", "confidence", "gain")


@dataclass
class _Trace:
    """The points that are kept of one column of one series."""

    stride: int
    x: list[Floats] = field(default_factory=list)
    y: list[Floats] = field(default_factory=list)


def page_content(snapshot: Snapshot) -> dict[str, Any]:
    """Times are numbers: milliseconds, where they are timestamps."""
    layout = snapshot.layout
    breaks = _ranked(snapshot.breaks, is_genomic=bool(layout.chromosome))
    sizes = snapshot.segments.group_by("series").agg(pl.sum("n_rows"), n_breaks=pl.len() - 1)
    size_of = sizes.rows_by_key("series", named=True, unique=True)
    names = list(dict.fromkeys([*breaks["series"], *sorted(size_of, key=natural_key)]))[:MAX_SERIES]
    breaks = breaks.filter(pl.col("series").is_in(names)).head(MAX_BREAKS)
    columns = _columns(snapshot, names)
    traces = _traces(columns, {name: size_of[name]["n_rows"] for name in names}, bool(layout.chromosome))
    breaks = _collect(snapshot, traces, breaks)
    fits, place = _fits(snapshot, names), {name: index for index, name in enumerate(names)}
    return {
        "dates": layout.time_kind in ("utc", "local"),
        "zone": "UTC" if layout.time_kind == "utc" else "",
        "axis": " + ".join(layout.time) or "row",
        "series": [
            {
                "name": name,
                **size_of[name],
                "panels": [
                    {"column": column, **_points(trace), "fits": fits.get((name, column), [])}
                    for column, trace in traces[name].items()
                ],
            }
            for name in names
        ],
        "breaks": breaks.select(
            *_BREAK,
            "at",
            "low",
            "high",
            series=pl.col("series").replace_strict(place, return_dtype=pl.Int64),
            provisional=pl.col("status") == "provisional",
        )
        .with_columns(_short(name) for name in ("before", "after", "effect", "confidence", "gain"))
        .to_dict(as_series=False),
        "genome": _genome(snapshot, place) if layout.chromosome else None,
        "left_out": {"series": len(size_of) - len(names), "breaks": len(snapshot.breaks) - len(breaks)},
    }


def _ranked(breaks: pl.DataFrame, is_genomic: bool) -> pl.DataFrame:
    """The newest and the strongest first, in turns."""
    strength = pl.col("gain").fill_null(0).rank("ordinal", descending=True)
    age = pl.col("break_at").rank("ordinal", descending=True)
    return breaks.sort(strength if is_genomic else pl.min_horizontal(strength, age), strength)


def _columns(snapshot: Snapshot, names: list[str]) -> dict[str, list[str]]:
    """The columns to draw of each series."""
    layout = snapshot.layout
    order = {name: place for place, name in enumerate([layout.options.target, *layout.values])}
    held = dict(snapshot.segment_stats.group_by("series").agg(pl.col("variable").unique().sort()).iter_rows())
    changed = dict(snapshot.breaks.group_by("series").agg("top_column").iter_rows())
    most = POINTS // LEAST_POINTS // max(len(names), 1)
    most = max(2, most if layout.chromosome else min(most, MAX_COLUMNS))
    ordered = {name: sorted(held.get(name, []), key=lambda c: order.get(c, len(order))) for name in names}
    return {name: telling_columns(ordered[name], changed.get(name, []), most) for name in names}


def _traces(
    columns: dict[str, list[str]], n_rows: dict[str, int], evenly: bool
) -> dict[str, dict[str, _Trace]]:
    """Share out the points: what a short series does not need goes to the others."""
    counts = np.array([len(own) for own in columns.values()])
    needs = np.minimum([n_rows[name] for name in columns], MOST_POINTS)
    weights = np.where((np.arange(len(columns)) < FAVOURED) & (not evenly), FAVOUR, 1)
    share = float(MOST_POINTS)
    while share > LEAST_POINTS and counts @ np.minimum(needs, share * weights) > POINTS:
        share *= 0.9
    strides = np.ceil([2 * n_rows[name] for name in columns] / np.minimum(needs, share * weights))
    return {
        name: {column: _Trace(int(stride)) for column in own}
        for (name, own), stride in zip(columns.items(), strides, strict=True)
    }


def _collect(snapshot: Snapshot, traces: dict[str, dict[str, _Trace]], breaks: pl.DataFrame) -> pl.DataFrame:
    """In one pass over the rows, fill the traces and find the times of each break's interval."""
    ends = np.concatenate([breaks[name].fill_null(breaks["break_row"]) for name in ("row_low", "row_high")])
    at = _positions(breaks["break_at"])
    times, slots = np.tile(at, 2), pl.concat([breaks["series"]] * 2).to_frame().with_row_index()
    slots_of = {name: np.array(own) for name, own in slots.group_by("series").agg("index").iter_rows()}
    for batch in snapshot.rows(traces):
        x, numbers, arrays = _positions(batch[TIME]), batch[ROW].to_numpy(), {}
        for name, rows in _runs(batch[SERIES]):
            for column, trace in traces[name].items():
                if column in batch:
                    if column not in arrays:
                        arrays[column] = batch[column].to_numpy()
                    values = arrays[column][rows]
                    kept = _thinned(values, trace.stride, dotted=bool(snapshot.layout.chromosome))
                    trace.x.append(x[rows][kept])
                    trace.y.append(values[kept])
            if (own := slots_of.get(name)) is not None:
                offsets = ends[own] - numbers[rows.start]
                inside = (offsets >= 0) & (offsets < rows.stop - rows.start)
                times[own[inside]] = x[rows][offsets[inside]]
    return breaks.with_columns(at=at, low=times[: len(at)], high=times[len(at) :])


def _thinned(values: Floats, stride: int, dotted: bool) -> Rows:
    rows = extremes(values, stride)
    if dotted and stride > 2:  # extremes alone would leave a cloud of dots hollow
        rows = np.union1d(rows, np.arange(0, len(values), stride // 2))
    return rows[np.isfinite(values[rows])]


def _runs(series: pl.Series) -> Iterator[tuple[str, slice]]:
    start = 0
    for length, name in series.rle().struct.unnest().iter_rows():
        yield name, slice(start, start := start + length)


def _points(trace: _Trace) -> dict[str, Any]:
    """Whole times go as steps, and values with four digits of their spread: both pack well."""
    x, y = (np.concatenate([np.empty(0), *parts]) for parts in (trace.x, trace.y))
    if len(y) and 1e-100 < (spread := _spread(y)) < 1e100:
        with np.errstate(over="ignore"):
            rounded = y.round(3 - int(np.floor(np.log10(spread))))
        y = np.where(np.isfinite(rounded), rounded, y)
    is_whole = bool((x == x.round()).all() and (np.abs(x) < 2**53).all())
    times = {"dx": np.diff(x.astype(np.int64), prepend=0).tolist()} if is_whole else {"x": x.tolist()}
    return {**times, "y": y.tolist(), "stride": trace.stride if trace.stride > 2 else 1}


def _spread(values: Floats) -> float:
    """Between the quartiles."""
    ordered = np.sort(values)
    return float(ordered[3 * len(values) // 4]) - float(ordered[len(values) // 4])


def _fits(snapshot: Snapshot, names: list[str]) -> dict[Any, list[Any]]:
    """For each series and column: the first and last time and height of each segment, and its status."""
    statistics = snapshot.segment_stats.select("segment_id", "variable", "mean", "std", "slope", "level")
    table = snapshot.segments.filter(pl.col("series").is_in(names)).select(
        "series", "segment_id", "starts_at", "ends_at", "n_rows", "status"
    )
    table = table.join(statistics, on="segment_id", maintain_order="left")
    table = table.filter(pl.col("n_rows").rank("ordinal", descending=True) <= MAX_FITS)
    rise = table["slope"] * (table["n_rows"] - 1) * float(not snapshot.layout.chromosome)
    first, last = fit_ends(*(c.to_numpy() for c in (table["level"], table["mean"], rise, table["std"])))
    fits = table.select("series", "variable").with_columns(
        start=_positions(table["starts_at"]),
        end=_positions(table["ends_at"]),
        first=first,
        last=last,
        provisional=(table["status"] == "provisional").cast(pl.Int8),
    )
    return fits.with_columns(_short("first"), _short("last")).drop_nulls().rows_by_key(["series", "variable"])


def _genome(snapshot: Snapshot, place: dict[str, int]) -> dict[str, Any]:
    segments = genome_segments(snapshot).filter(pl.col("series").is_in(list(place)))
    lengths = dict(segments.group_by("chrom").agg(pl.max("ends_at") + 1).iter_rows())
    chromosomes = sorted(lengths, key=natural_key)
    order = {name: index for index, name in enumerate(chromosomes)}
    samples: dict[str, list[tuple[int, int, str]]] = {}
    parts = segments.select("sample", "chrom", "series", "variable").unique(maintain_order=True)
    for sample, chrom, series, column in parts.iter_rows():
        samples.setdefault(sample, []).append((order[chrom], place[series], column))
    return {
        "chromosomes": [{"name": name, "length": lengths[name]} for name in chromosomes],
        "samples": [{"name": name, "parts": own} for name, own in samples.items()],
    }


def _positions(times: pl.Series) -> Floats:
    return (times.to_physical() / 1000 if times.dtype.is_temporal() else times.cast(pl.Float64)).to_numpy()


def _short(name: str) -> pl.Expr:
    digits = 10 if name in ("before", "after", "first", "last") else 4
    return pl.when(pl.col(name).is_finite()).then(pl.col(name).round_sig_figs(digits))
