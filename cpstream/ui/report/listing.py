"""The result of `cpstream detect`, for programs and for people."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import polars as pl

from cpstream.io.ingest import natural_key
from cpstream.pipeline.job.messages import counted, counted_breaks, printable
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.pipeline.windows.tables import COLUMNS
from cpstream.ui.report.events import HAS_STEP
from cpstream.ui.report.genome import genome_segments

_SEGMENT = ("start_row", "end_row", "n_rows", "starts_at", "ends_at", "model")
_IDENTITY = ("break_id", "episode_id", "status")
_FEW = 10
_STATISTICS = ("mean", "level", "std")


def as_records(snapshot: Snapshot) -> list[dict[str, Any]]:
    """An object per series, of values that JSON has."""
    segments = _finite(snapshot.segments).rows_by_key("series", named=True)
    breaks, episodes = (
        _finite(getattr(snapshot, name))
        .select("series", *(column for column in COLUMNS[name] if column not in _IDENTITY))
        .rows_by_key("series", named=True)
        for name in ("breaks", "episodes")
    )
    statistics = _finite(snapshot.segment_stats).rows_by_key("segment_id", named=True)
    records = []
    for series in sorted(segments, key=natural_key):
        own = segments[series]
        cells = [{row["variable"]: row for row in statistics.get(part["segment_id"], [])} for part in own]
        columns = _in_feed_order({name for found in cells for name in found}, snapshot.layout.values)
        described = [
            {name: part[name] for name in _SEGMENT}
            | {"state": part.get("segment_state") or part["state"]}
            | {kind: {name: found.get(name, {}).get(kind) for name in columns} for kind in _STATISTICS}
            for part, found in zip(own, cells, strict=True)
        ]
        records.append(
            {
                "series": series,
                "n_rows": own[-1]["end_row"],
                "columns": columns,
                "starts_at": own[0]["starts_at"],
                "ends_at": own[-1]["ends_at"],
                "breaks": [part["start_row"] for part in own[1:]],
                "segments": described,
                "break_table": breaks.get(series, []),
                "episodes": episodes.get(series, []),
            }
        )
    return records


def as_lines(snapshot: Snapshot) -> Iterator[str]:
    """What was read, all the alarms or calls, and the first few other breaks and episodes."""
    breaks, n_series = snapshot.breaks, snapshot.segments["series"].n_unique()
    rows, n_routine = counted(int(snapshot.segments["n_rows"].sum()), "row"), int(breaks["routine"].sum())
    yield f"{rows} in {n_series:,} series, with {counted_breaks(len(breaks), n_routine)}."
    yield from (f"  {printable(line)}" for line in snapshot.layout.describe())
    hidden = {"series"} if n_series == 1 else set()
    hidden |= set() if snapshot.layout.time else {"time"}
    calls = _calls(snapshot)
    if len(snapshot.samples):
        yield from ["", "Samples:", *aligned(list(map(_sample_cells, snapshot.samples.to_dicts())))]
    if calls:
        yield from ["", "Calls:", *aligned(calls)]
    title, most = ("Breaks", _FEW) if calls else ("Alarms" * bool(n_routine), len(breaks))
    sections = (
        (title, breaks.filter(~pl.col("routine")), _break_cells, most),
        ("Routine breaks", breaks.filter("routine"), _break_cells, _FEW),
        ("Episodes", snapshot.episodes, _episode_cells, _FEW),
    )
    for title, found, cells, most in sections:
        ordered = sorted(found.iter_rows(named=True), key=lambda row: natural_key(row["series"]))[:most]
        if ordered:
            yield from ["", f"{title}:"] if title else [""]
            yield from aligned([{k: v for k, v in cells(row).items() if k not in hidden} for row in ordered])
        if len(found) > most:
            yield f"and {len(found) - most:,} more, which --json lists."


def _calls(snapshot: Snapshot) -> list[dict[str, Any]]:
    """A whole chromosome that is gained or lost has no break."""
    if not (snapshot.layout.chromosome and len(snapshot.segment_stats)):
        return []
    return [
        {
            "sample": row["sample"],
            "locus": f"{row['chrom']}:{row['start'] + 1}-{row['end']}",
            "call": row["call"],
            "copies": row["copy_number"],
            "log2": _number(row["level"], "+.2f"),
            "bins": row["n_values"],
        }
        for row in genome_segments(snapshot).filter(pl.col("call") != "neutral").iter_rows(named=True)
    ]


def _sample_cells(row: dict[str, Any]) -> dict[str, Any]:
    fit = {name: _number(row[name], ".2f") for name in ("purity", "ploidy", "confidence", "noise")}
    return {"sample": row["sample"], **fit, "sex": row["sex"], "assembly": row["assembly"]}


def _break_cells(row: dict[str, Any]) -> dict[str, Any]:
    return {
        "series": row["series"],
        "row": row["break_row"],
        "time": row["break_at"],
        "kind": row["kind"],
        "summary": row["summary"],
        "effect": _number(row["effect"] if row["kind"] in HAS_STEP else None, "+.1f"),
        "confidence": _number(row["confidence"], ".3f"),
        "90% interval": f"{row['row_low']}-{row['row_high']}",
    }


def _episode_cells(row: dict[str, Any]) -> dict[str, Any]:
    names = {
        "series": "series",
        "row": "start_row",
        "time": "starts_at",
        "kind": "kind",
        "summary": "summary",
    }
    return {shown: row[name] for shown, name in names.items()}


def aligned(table: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Rows under their names, in columns."""
    cells = [list(table[0]), *([_text(cell) for cell in row.values()] for row in table)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def _text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return cell.replace(tzinfo=None).isoformat(" ")
    return "" if cell is None else printable(str(cell))


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _finite(table: pl.DataFrame) -> pl.DataFrame:
    """Python's datetime has no nanoseconds, so times that have are spelt here."""
    fine = [name for name, dtype in table.schema.items() if getattr(dtype, "time_unit", None) == "ns"]
    return table.with_columns(
        pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64)),
        pl.col(fine).dt.to_string("iso:strict"),
    )


def _in_feed_order(names: set[str], values: Sequence[str]) -> list[str]:
    return [name for name in values if name in names] + sorted(names - set(values), key=natural_key)
