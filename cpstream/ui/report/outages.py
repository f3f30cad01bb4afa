"""Series and columns whose readings have stopped, and had not come back by the feed's newest row.

No table holds these: an episode has an end, and an alert keeps the length that it was raised with.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from cpstream.core.wording import duration, number
from cpstream.io.ingest import SERIES, TIME
from cpstream.pipeline.alerts.silences import Pace, pace
from cpstream.pipeline.store.snapshot import ROW, Snapshot
from cpstream.ui.report.events import position, runs

_AHEAD = 86_400  # seconds, which no time zone explains: such a clock is wrong
_ROWS = None  # in place of a column: the series' rows, with or without values


class Outage(NamedTuple):
    series: str
    kind: str  # silence or dropout
    column: str | None
    at: float  # the last reading
    until: float
    summary: str


def length(span: float, snapshot: Snapshot) -> str:
    return duration(span / 1000) if snapshot.layout.time_kind in ("utc", "local") else number(span)


def outages(snapshot: Snapshot) -> tuple[list[Outage], float | None]:
    """And how far the feed has come."""
    paces, layout = _paces(snapshot), snapshot.layout
    if not paces:
        return [], None
    starts = snapshot.segments.group_by("series").agg(position("starts_at", snapshot.segments).min())
    firsts, ends = dict(starts.iter_rows()), np.array([own[_ROWS].end for own in paces.values()])
    is_ahead = ends > 1000 * (time.time() + _AHEAD) if layout.time_kind in ("utc", "local") else ends < ends
    front = float(ends[~is_ahead].max() if 2 * is_ahead.sum() < len(ends) else ends.max())
    known = [patience for own in paces.values() if (patience := own[_ROWS].patience)]
    usual = float(np.median(known)) if known else np.inf  # for a series that is too short to have its own
    silent = {name for name, own in paces.items() if front - own[_ROWS].end > (own[_ROWS].patience or usual)}
    # One that ended before any of the present ones began is an earlier batch or experiment.
    begun = min(firsts[name] for name in paces.keys() - silent)
    found = []
    for name, own in paces.items():
        rows = own[_ROWS]
        if name in silent and rows.end > begun and layout.time:
            summary = f"no rows for {length(front - rows.end, snapshot)}"
            summary += f", where {length(rows.spacing, snapshot)} is usual" if rows.spacing else ""
            found.append(Outage(name, "silence", None, rows.end, front, summary))
        found += _dropouts(name, own, firsts[name], snapshot)
    return found, front


def _dropouts(name: str, paces: dict[str | None, Pace], first: float, snapshot: Snapshot) -> Iterator[Outage]:
    end, unit = paces[_ROWS].end, "" if snapshot.layout.time else " rows"
    if len(paces) == 1:
        yield Outage(name, "dropout", None, first, end, "none of its rows has a value")
    for column, own in paces.items():
        if own.patience and end - own.end > own.patience:
            summary = f"{column}: no values for {length(end - own.end, snapshot)}{unit}"
            yield Outage(name, "dropout", column, own.end, end, summary)


def _paces(snapshot: Snapshot) -> dict[str, dict[str | None, Pace]]:
    """By series, that of its rows and of each column that has values."""
    layout = snapshot.layout
    paces: dict[str, dict[str | None, Pace]] = {}
    for batch in snapshot.rows():
        x = batch.select(position(TIME, batch)).to_series().to_numpy()
        columns = [*filter(None, [layout.options.target]), *layout.value_columns(batch.drop(ROW).columns)]
        has_value = batch.select(pl.col(columns).is_not_nan().fill_null(False)).to_dict()
        masks = {column: mask.to_numpy() for column, mask in has_value.items()}
        for name, run in runs(batch[SERIES]):
            own, rows = paces.setdefault(name, {}), pace(x[run])
            own[_ROWS] = _continued(own.get(_ROWS), rows)
            for column, mask in masks.items():
                if mask[run].any():
                    found = rows if mask[run].all() else pace(x[run][mask[run]])
                    own[column] = _continued(own.get(column), found)
    return paces


def _continued(earlier: Pace | None, later: Pace) -> Pace:
    """A long series comes in parts, and the last may be too short to have a pace."""
    return earlier._replace(end=later.end) if earlier and later.patience is None else later
