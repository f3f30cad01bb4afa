"""A feed's series as scenes, cut to a size that does not grow with the feed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.io.clock import Clock
from cpstream.io.ingest import SERIES, TIME, natural_key
from cpstream.pipeline.job.configuration import Configuration
from cpstream.pipeline.store.rows import GROUP
from cpstream.pipeline.store.snapshot import ROW, Snapshot
from cpstream.pipeline.windows.samples import to_sample
from cpstream.ui.pictures import traces
from cpstream.ui.pictures.scene import Axis, Band, Scene, Trace, telling_columns
from cpstream.ui.report.events import as_events, position, runs
from cpstream.ui.report.regions import Region

LEAST_POINTS = 12  # of a trace
FAVOURED, FAVOUR = 100, 30  # the first of many series or breaks get that many times the points of the others
NEAR = 400  # rows on each side of a break that are kept as they are, and that a link to it shows
EXPECTED_CELLS, LEAST_CELLS = 3_000_000, 4000  # that get an expectation; a column costs at least the latter


@dataclass(frozen=True)
class Limits:
    scenes: int
    columns: int  # of a scene
    traces: int
    points: int  # of all traces
    trace_points: int
    near_points: int = 0  # more, around breaks
    events: int = 30_000
    segments: int = 100_000


@dataclass(frozen=True)
class Feed:
    scenes: list[Scene]  # the most pressing first
    axis: Axis
    n_scenes: int  # with those that are left out
    n_events: int
    regions: Sequence[Region] = ()


def series_scenes(snapshot: Snapshot, ranked: pl.DataFrame, limits: Limits) -> Feed:
    """`ranked` are the events, the most pressing first."""
    layout = snapshot.layout
    first, last = (position(name, snapshot.segments) for name in ("starts_at", "ends_at"))
    extents = snapshot.segments.group_by("series").agg(pl.sum("n_rows"), first.min(), last.max())
    n_rows = dict(extents["series", "n_rows"].iter_rows())
    wholes = extents.drop("n_rows").rows_by_key("series", unique=True)
    ranked = ranked.filter(pl.col("series").is_in(list(n_rows)))
    news = ranked.filter(pl.col("group").is_in(["alarm", "outage"]))["series"]
    names = list(dict.fromkeys([*news, *sorted(n_rows, key=natural_key)]))[: limits.scenes]
    bands = _bands(snapshot, names, limits.segments)
    scenes = {name: Scene(name, n_rows[name], wholes[name], [], bands.get(name, []), []) for name in names}
    kept = ranked.filter(pl.col("series").is_in(names)).head(limits.events)
    events = list(zip(kept["series"], as_events(kept), strict=True))
    for name, event in events:
        scenes[name].events.append(event)
        scenes[name].whole = wholes[name][0], max(scenes[name].whole[1], event.high)  # a silence goes on

    columns = _columns(snapshot, scenes, limits)
    sizes, widths = (
        np.array([n_rows[name] for name in names]),
        np.array([len(columns[name]) for name in names]),
    )
    stride_of = dict(zip(names, strides(sizes, widths, limits, _favour(len(names))), strict=True))
    thin = [(name, event) for name, event in events if stride_of[name] > 2]
    counts = np.array([2 * len(columns[name]) for name, _ in thin])
    for (_, event), reach in zip(
        thin, shared(NEAR, counts, _favour(len(thin)), limits.near_points), strict=True
    ):
        event.facts["near"] = int(reach)
    n_columns = widths + [len(scenes[name].undrawn) for name in names]
    is_affordable = np.cumsum(np.maximum(sizes, LEAST_CELLS) * n_columns) <= EXPECTED_CELLS
    for _, event in events[:FAVOURED]:
        event.facts["is_wanted"] = event.group == "alarm"
    _trace(snapshot, scenes, columns, stride_of, set(compress(names, is_affordable)))
    _add_levels(snapshot, scenes)

    zone = (layout.timezone or "UTC") * (layout.time_kind == "utc")
    axis = Axis(" + ".join(layout.time) or "row", layout.time_kind in ("utc", "local"), zone=zone)
    return Feed(list(scenes.values()), axis, len(n_rows), len(ranked))


def shared(needs: Rows | int, counts: Rows, weights: Rows, total: int) -> Floats:
    """Share out a total. Each takes its share `counts` times, and leaves what it does not need."""
    share = float(np.max(needs, initial=0))
    while share > 0.01 and counts @ np.minimum(needs, share * weights) > total:
        share *= 0.9
    return np.minimum(needs, share * weights)


def strides(n_rows: Rows, n_columns: Rows, limits: Limits, weights: Rows) -> list[int]:
    points = shared(np.minimum(n_rows, limits.trace_points), n_columns, weights, limits.points)
    return np.ceil(2 * n_rows / np.maximum(points, LEAST_POINTS)).astype(int).tolist()


def _favour(count: int) -> Rows:
    return np.where(np.arange(count) < FAVOURED, FAVOUR, 1)


def _columns(snapshot: Snapshot, scenes: dict[str, Scene], limits: Limits) -> dict[str, list[str]]:
    """Those to draw, by series. Each scene is told of the others."""
    layout = snapshot.layout
    order = {name: place for place, name in enumerate([layout.options.target, *layout.values])}
    held = dict(snapshot.segment_stats.group_by("series").agg(pl.col("variable").unique().sort()).iter_rows())
    most = min(max(limits.traces // max(len(scenes), 1), 1), limits.columns)
    drawn = {}
    for name, scene in scenes.items():
        own = sorted(held.get(name, []), key=lambda column: order.get(column, len(order)))
        drawn[name] = telling_columns(own, scene.events, most)
        scene.undrawn = [column for column in own if column not in drawn[name]]
    return drawn


def _bands(snapshot: Snapshot, names: list[str], most: int) -> dict[str, list[Band]]:
    """Of too many segments, the longest."""
    table = snapshot.segments.filter(pl.col("series").is_in(names))
    table = table.filter(pl.col("n_rows").rank("ordinal", descending=True) <= most).select(
        "series",
        start=position("starts_at", table),
        end=position("next_starts_at", table).fill_null(position("ends_at", table)),
        state="segment_state" if "segment_state" in table else "state",
    )
    return {name: [Band(*row) for row in rows] for name, rows in table.rows_by_key("series").items()}


def _trace(
    snapshot: Snapshot,
    scenes: dict[str, Scene],
    columns: dict[str, list[str]],
    stride_of: dict[str, int],
    affordable: set[str],
) -> None:
    """In one pass over the rows, give the scenes their traces, and the events their spans."""
    layout, configuration = snapshot.layout, Configuration(snapshot.settings)
    breaks = dict(snapshot.breaks.group_by("series").agg("break_row").iter_rows())
    parts: dict[str, dict[str, list[Trace]]] = defaultdict(lambda: defaultdict(list))
    tracers: dict[str, traces.Tracer] = {}
    for batch in snapshot.rows(scenes):
        x, numbers = batch.select(position(TIME, batch)).to_series().to_numpy(), batch[ROW].to_numpy()
        present = layout.value_columns(batch.drop(ROW).columns)
        ticks = Clock(layout.time_type).ticks(batch[TIME])
        sample = to_sample(batch.with_columns(ticks, pl.lit(0).alias(GROUP)), present, layout)
        for name, run in runs(batch[SERIES]):
            scene, rows, first = scenes[name], sample[run], int(numbers[run.start])
            near, wanted = _locate(scene, x[run], first)
            held = {*columns[name], *scene.undrawn}
            if not (own := [place for place, column in enumerate(present) if column in held]):
                continue
            rows = replace(rows, X=rows.X[:, own], names=tuple(present[place] for place in own))
            if name not in tracers:
                settings = configuration.for_series(name, layout.default_model).detection
                totals = traces.counters(rows, settings)
                tracers[name] = traces.Tracer(
                    settings, columns[name], layout.options.target, totals, stride_of[name]
                )
            inside = np.array(breaks.get(name, []), np.int64) - first
            for trace in tracers[name].traces(rows, x[run], inside, wanted | (name in affordable), near):
                parts[name][trace.column].append(trace)
    for name, found in parts.items():
        scenes[name].traces = [traces.joined(found[column]) for column in columns[name] if column in found]


def _locate(scene: Scene, x: Floats, first: int) -> tuple[Mask, Mask]:
    """Find the times around the events in these rows. Gives the rows to keep, and those to expect."""
    near, wanted = np.zeros((2, len(x)), bool)
    for event in scene.events:
        facts = event.facts
        if "row" not in facts and x[0] <= event.at <= x[-1]:  # an alert with no break
            facts |= dict.fromkeys(("row", "row_low", "row_high"), first + int(x.searchsorted(event.at)))
        if not 0 <= (row := facts.get("row", -1) - first) < len(x):
            continue
        low, high, reach = facts["row_low"] - first, facts["row_high"] - first, facts.get("near", 0)
        near[max(row - reach, 0) : row + reach] = True
        wanted[max(row - traces.AROUND, 0) : row + traces.AROUND] |= facts.get("is_wanted", False)
        newest = 5 * (scene.n_rows - facts["row"]) + NEAR // 8  # the last rows need a closer look
        margin = max(min(NEAR, scene.n_rows // 5, newest), 2)
        if event.group == "episode":
            margin = max(margin // 4, high - low)
        elif event.group != "outage" and event.kind != "silence":
            event.low, event.high = x.take([low, high], mode="clip").tolist()
            margin = max(margin * (3 if event.kind in ("cycle", "trend") else 1), 3 * (high - low))
        start, end = x.take([low - margin, high + margin - 1], mode="clip").tolist()
        facts["view"] = [min(start, max(2 * event.low - event.high, scene.whole[0])), max(end, event.high)]
    return near, wanted


def _add_levels(snapshot: Snapshot, scenes: dict[str, Scene]) -> None:
    """The tables' levels stand in where the expectation costs too much, or retention dropped the rows."""
    every = {(scene.name, trace.column): trace for scene in scenes.values() for trace in scene.traces}
    table = snapshot.segments.join(snapshot.segment_stats["segment_id", "variable", "level"], on="segment_id")
    table = table.filter(pl.col("level").is_finite(), pl.col("series").is_in(list(scenes))).select(
        "series", "variable", position("starts_at", table), position("ends_at", table), "level"
    )
    for key, rows in table.sort("starts_at").rows_by_key(["series", "variable"]).items():
        if (trace := every.get(key)) and not trace.is_rate and trace.least_angle is None:
            levels, covered = np.array(rows), np.r_[trace.x[np.isfinite(trace.band[0])], np.inf]
            levels[:, 1] = np.minimum(levels[:, 1], covered[covered.searchsorted(levels[:, 0])])
            n_points = np.diff(trace.x.searchsorted(levels[:, :2]))[:, 0]  # that have no expectation
            is_bare = (n_points > 0) | (levels[:, :1] < trace.x[:1]).any(axis=1) | (not trace.has_band)
            trace.levels = levels[is_bare]
