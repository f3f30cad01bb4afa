"""Stored rows as the engine takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats
from cpstream.core.sample import Sample
from cpstream.io.clock import Clock
from cpstream.io.ingest import TIME, WEIGHT, Layout
from cpstream.pipeline.store.rows import GROUP


def to_sample(rows: pl.DataFrame, columns: Sequence[str], layout: Layout) -> Sample:
    """Rows in order of GROUP and time. A column that they lack is missing."""

    def floats(name: str) -> Floats:
        return rows[name].to_numpy(writable=True) if name in rows else np.full(len(rows), np.nan)

    X = np.empty((len(rows), len(columns)), order="F")
    for place, name in enumerate(columns):
        X[:, place] = rows[name].to_numpy() if name in rows else np.nan
    ticks, groups, can_break = rows[TIME].to_numpy(), rows[GROUP].to_numpy(), np.ones(len(rows), bool)
    can_break[1:] = (ticks[1:] != ticks[:-1]) | (groups[1:] != groups[:-1])
    is_weighted = WEIGHT in rows and rows[WEIGHT].count() > 0
    return Sample(
        X,
        floats(layout.options.target) if layout.options.target else None,
        np.nan_to_num(floats(WEIGHT), nan=1.0) if is_weighted else None,
        None if can_break.all() else can_break,
        *_times(rows[TIME], layout),
        names=tuple(columns),
    )


def simplified(rows: Sample) -> Sample:
    """Less the weights and the ties that only other rows of their batch had."""
    if rows.weights is not None and (rows.weights == 1).all():
        rows = replace(rows, weights=None)
    return replace(rows, can_break=None) if rows.can_break is not None and rows.can_break[1:].all() else rows


def _times(ticks: pl.Series, layout: Layout) -> tuple[Floats | None, Floats | None]:
    """The times, and those on the wall clock. Timestamps with no zone are both."""
    if (clock := Clock(layout.time_type)).dtype is None:
        return None, None
    if not clock.dtype.is_temporal():
        return clock.numbers(ticks.to_numpy()).astype(np.float64), None
    seconds = ticks.to_numpy() / clock.per_second
    if not (zone := layout.timezone):
        return seconds, seconds
    wall = clock.times(ticks).dt.convert_time_zone(zone).dt.replace_time_zone(None)
    return seconds, wall.to_physical().to_numpy() / clock.per_second
