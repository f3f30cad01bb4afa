"""The result of `cpstream detect`, for programs and for people."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import polars as pl

from cpstream.ingest import natural_key
from cpstream.job.messages import counted
from cpstream.store.snapshot import Snapshot

_SEGMENT = ("start_row", "end_row", "n_rows", "starts_at", "ends_at", "model")
_BREAK = ("break_row", "break_at", "row_low", "row_high", "kind", "top_column", "before", "after", "effect")
_STATISTICS = ("mean", "level", "std")


def as_records(snapshot: Snapshot) -> list[dict[str, Any]]:
    """An object per series, of values that JSON has."""
    segments = _finite(snapshot.segments).rows_by_key("series", named=True)
    breaks = (
        _finite(snapshot.breaks)
        .select("series", *_BREAK, "confidence", "gain")
        .rows_by_key("series", named=True)
    )
    statistics = _finite(snapshot.segment_stats).rows_by_key("segment_id", named=True)
    records = []
    for series in sorted(segments, key=natural_key):
        own = segments[series]
        cells = [{row["variable"]: row for row in statistics.get(part["segment_id"], [])} for part in own]
        columns = _in_feed_order({name for found in cells for name in found}, snapshot.layout.values)
        described = [
            {name: part[name] for name in _SEGMENT}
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
            }
        )
    return records


def as_lines(snapshot: Snapshot) -> Iterator[str]:
    """What was read, and a table of the breaks."""
    breaks, n_series = snapshot.breaks, snapshot.segments["series"].n_unique()
    rows = counted(int(snapshot.segments["n_rows"].sum()), "row")
    yield f"{rows} in {n_series:,} series, with {counted(len(breaks), 'break')}."
    yield from (f"  {printable(line)}" for line in snapshot.layout.describe())
    if not len(breaks):
        return
    ordered = sorted(breaks.iter_rows(named=True), key=lambda row: natural_key(row["series"]))
    table = [
        {
            "series": row["series"],
            "row": row["break_row"],
            "time": row["break_at"],
            "kind": row["kind"],
            "column": row["top_column"],
            "before": _number(row["before"]),
            "after": _number(row["after"]),
            "effect": _number(row["effect"], "+.1f"),
            "confidence": _number(row["confidence"], ".3f"),
            "90% interval": f"{row['row_low']}-{row['row_high']}",
        }
        for row in ordered
    ]
    hidden = {"series"} if n_series == 1 else set()
    hidden |= set() if snapshot.layout.time else {"time"}
    yield ""
    yield from aligned([{name: cell for name, cell in row.items() if name not in hidden} for row in table])


def aligned(table: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Rows under their names, in columns."""
    cells = [list(table[0]), *([_text(cell) for cell in row.values()] for row in table)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def printable(text: str) -> str:
    """A name must not steer the terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return cell.replace(tzinfo=None).isoformat(" ")
    return "" if cell is None else printable(str(cell))


def _number(value: float | None, form: str = ".6g") -> str:
    return "" if value is None else format(value, form)


def _finite(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64)))


def _in_feed_order(names: set[str], values: Sequence[str]) -> list[str]:
    return [name for name in values if name in names] + sorted(names - set(values), key=natural_key)
