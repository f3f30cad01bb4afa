"""Series and columns whose readings have stopped, and had not come back by the feed's newest row.

No table holds these: an episode has an end, and an alert keeps the length that it was raised with.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from cpstream.io.ingest import SERIES, TIME
from cpstream.pipeline.alerts.silences import Pace, pace
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store.snapshot import ROW, Snapshot
from cpstream.ui.report.events import length, position, runs

_AHEAD = 86_400  # seconds, which no time zone explains: such a clock is wrong
_ROWS = None  # in place of a column: the series' rows, with or without values


class Outage(NamedTuple):
    series: str
    kind: str  # silence or dropout
    column: str | None
    at: float  # the last reading
    until: float
    summary: str
    spacing: float  # of its rows


def outages(snapshot: Snapshot) -> tuple[list[Outage], float | None]:
    """And how far the feed has come."""
    paces, times = _paces(snapshot), Times.of(snapshot.layout)
    if not paces:
        return [], None
    first, last = (position(name, snapshot.segments) for name in ("starts_at", "ends_at"))
    extents = (
        snapshot.segments.group_by("series").agg(first.min(), last.max()).rows_by_key("series", unique=True)
    )
    ends = np.array([own[_ROWS].end for own in paces.values()])
    is_ahead = (ends > 1000 * (time.time() + _AHEAD)) & times.are_stamps
    front = float(ends[~is_ahead].max() if 2 * is_ahead.sum() < len(ends) else ends.max())
    known = [patience for own in paces.values() if (patience := own[_ROWS].patience)]
    usual = float(np.median(known)) if known else np.inf  # for a series that is too short to have its own
    silent = set()
    for name, own in paces.items():
        patience, newest = own[_ROWS].patience or usual, extents[name][1]
        if newest <= front + patience:  # so a row or two past a pause are no wild times
            own[_ROWS] = own[_ROWS]._replace(end=newest)
        if front - own[_ROWS].end > patience:
            silent.add(name)
    # One that ended before any of the present ones began is an earlier batch or experiment.
    begun = min(extents[name][0] for name in paces.keys() - silent)
    found = []
    for name, own in paces.items():
        if name in silent and own[_ROWS].end > begun and snapshot.layout.time:
            found.append(_silence(name, own[_ROWS], front, times))
        found += _dropouts(name, own, extents[name][0], times)
    return sorted(found, key=lambda each: each.at), front


def _silence(name: str, rows: Pace, front: float, times: Times) -> Outage:
    usual = f", where {length(rows.spacing, times)} is usual" if rows.spacing else ""
    summary = f"no rows for {length(front - rows.end, times)}{usual}"
    return Outage(name, "silence", None, rows.end, front, summary, rows.spacing or 0)


def _dropouts(name: str, paces: dict[str | None, Pace], first: float, times: Times) -> Iterator[Outage]:
    end, spacing = paces[_ROWS].end, paces[_ROWS].spacing or 0
    if len(paces) == 1:
        yield Outage(name, "dropout", None, first, end, "none of its rows has a value", spacing)
    for column, own in paces.items():
        if own.patience and end - own.end > own.patience:
            summary = f"{column}: no values for {length(end - own.end, times)}"
            yield Outage(name, "dropout", column, own.end, end, summary, spacing)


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
                    valued = x[run][mask[run]]
                    found = rows if len(valued) == len(x[run]) else pace(valued)
                    own[column] = _continued(own.get(column), found._replace(end=float(valued[-1])))
    return paces


def _continued(earlier: Pace | None, later: Pace) -> Pace:
    """A long series comes in parts, and the last may be too short to have a pace."""
    return earlier._replace(end=later.end) if earlier and later.patience is None else later
