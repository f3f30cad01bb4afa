"""The first part of the stage `detect`: lengthen the tails that stay quiet, with no search."""

from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from cpstream.engine.guard import LEAD, Guard, keys_of, quiet_from
from cpstream.io.clock import LATEST
from cpstream.pipeline.alerts.looks import LOOKS, quiet_looks
from cpstream.pipeline.job.batches import Batch, load, most_cells, shared_out, sized
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.planning import Plan
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import frames
from cpstream.pipeline.windows.pieces import Tiling


class Extended(NamedTuple):
    tails: Tiling  # their pieces and moments
    looks: pl.DataFrame


def extend(feed: Feed, plan: Plan, workers: Workers) -> Extended:
    results = []
    if len(plan.tails):
        ranges = sized(plan.tails.with_columns(last=pl.lit(LATEST, pl.Int64)), plan.index.extents)
        batches = shared_out(plan, ranges, most_cells(ranges, 2 * workers.count))
        results = workers.map(partial(_extend, feed), batches, "Extending")
    looks = frames.stacked((each.looks for each in results), LOOKS)
    return Extended(Tiling.of(each.tails for each in results), looks)


def _extend(feed: Feed, batch: Batch) -> Extended:
    rows, places = load(feed, batch), []
    guards, keys = batch.ranges["guard"], keys_of(rows.sample, rows.sample.names)
    numbers, ends = guards.explode().to_numpy(writable=True), guards.list.len().cum_sum().to_list()
    for place, (series, variable, tile, after, span, room) in enumerate(
        batch.ranges["series", "variable", "tile", "after", "span", "room"].iter_rows()
    ):
        first, stop = rows.bounds[place : place + 2]
        start = first + int(rows.ticks[first:stop].searchsorted(after, "right"))
        guard = Guard.unpacked(numbers[ends[place - 1] if place else 0 : ends[place]])
        own_keys = keys_of(rows.sample, (variable,)) if variable and rows.sample.names else keys
        if (
            stop - start <= room
            and span == LEAD  # after a record, the test for alerts follows the rows up to the next mark
            and quiet_from(guard, rows.sample, own_keys, start - span + LEAD, stop) <= start
            and not rows.gaps(feed.settings(series), slice(start - 1, stop))
        ):
            rows.cutter.add_tail(series, tile, start, stop)
            places.append(place)
    newest = rows.ticks[np.array(rows.bounds[1:])[places] - 1]
    return Extended(rows.cutter.tiling(), quiet_looks(batch.ranges["series"][places], newest, feed.clock))
