"""A feed's series as scenes, cut to a size that does not grow with the feed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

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
CYCLE_CELLS, LEAST_CELLS = 3_000_000, 4000  # searched for cycles, which costs at least the latter per column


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
    is_affordable = np.cumsum(np.maximum(sizes, LEAST_CELLS) * widths) <= CYCLE_CELLS
    cyclic = {name for name, fits in zip(names, is_affordable, strict=True) if fits}
    for _, event in events[:FAVOURED]:
        event.facts["cycle"] = event.group == "alarm"
    _trace(snapshot, scenes, columns, stride_of, cyclic)
    _add_history(snapshot, scenes)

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
    cyclic: set[str],
) -> None:
    """In one pass over the rows, give the scenes their traces, and the events their spans."""
    layout, configuration = snapshot.layout, Configuration(snapshot.settings)
    starts = dict(snapshot.segments.group_by("series").agg("start_row").iter_rows())
    parts: dict[str, dict[str, list[Trace]]] = defaultdict(lambda: defaultdict(list))
    totals: dict[str, list[str]] = {}
    for batch in snapshot.rows(scenes):
        x, numbers = batch.select(position(TIME, batch)).to_series().to_numpy(), batch[ROW].to_numpy()
        arrays: dict[str, Floats] = {}
        ticks = Clock(layout.time_type).ticks(batch[TIME]).to_frame(TIME)
        clock = to_sample(ticks.with_columns(pl.lit(0).alias(GROUP)), [], layout)
        present = [*filter(None, [layout.options.target]), *layout.value_columns(batch.drop(ROW).columns)]
        for name, run in runs(batch[SERIES]):
            if not (names := traces.needed(columns[name], present)):
                continue
            arrays |= {column: batch[column].to_numpy() for column in names if column not in arrays}
            rows = replace(clock[run], X=np.array([arrays[column][run] for column in names]).T, names=names)
            settings, first = (
                configuration.for_series(name, layout.default_model).detection,
                numbers[run.start],
            )
            if name not in totals:
                totals[name] = traces.counters(rows, settings)
            near, wanted = _locate(scenes[name], x[run], int(first))
            rows = traces.as_shown(
                traces.as_read(rows, settings, totals[name]), columns[name], x[run], scenes[name].events
            )
            added = traces.cycles(rows, settings, wanted | (name in cyclic))
            own = np.maximum(np.array(starts[name]) - first, 0)
            for j, column in enumerate(rows.names):
                cycle = None if added is None else added[:, j]
                trace = traces.traced(column, x[run], rows.X[:, j], cycle, own, stride_of[name], near)
                trace.is_rate = column in totals[name]
                if column in settings.angles:
                    trace.least_angle = -180 if (arrays[column][run] < 0).any() else 0
                parts[name][column].append(trace)
    for name, found in parts.items():
        scenes[name].traces = [traces.joined(found[column]) for column in columns[name] if column in found]


def _locate(scene: Scene, x: Floats, first: int) -> tuple[Mask, Mask]:
    """Find the times around the events in these rows. Gives the rows to keep, and those that need a cycle."""
    near, wanted = np.zeros((2, len(x)), bool)
    for event in scene.events:
        facts = event.facts
        if "row" not in facts and x[0] <= event.at <= x[-1]:  # an alert with no break
            facts |= dict.fromkeys(("row", "row_low", "row_high"), first + int(x.searchsorted(event.at)))
        if not 0 <= (row := facts.get("row", -1) - first) < len(x):
            continue
        low, high, reach = facts["row_low"] - first, facts["row_high"] - first, facts.get("near", 0)
        near[max(row - reach, 0) : row + reach] = True
        wanted[row] |= facts.get("cycle", False)
        newest = (
            5 * (scene.n_rows - facts["row"]) + NEAR // 8
        )  # a change in the last rows needs a closer look
        margin = max(min(NEAR, scene.n_rows // 5, newest), 2)
        if event.group == "episode":
            margin = max(margin // 4, high - low)
        elif event.group != "outage" and event.kind != "silence":
            event.low, event.high = x.take([low, high], mode="clip").tolist()
            margin = max(margin * (3 if event.kind in ("cycle", "trend") else 1), 3 * (high - low))
        start, end = x.take([low - margin, high + margin - 1], mode="clip").tolist()
        facts["view"] = [min(start, max(2 * event.low - event.high, scene.whole[0])), max(end, event.high)]
    return near, wanted


def _add_history(snapshot: Snapshot, scenes: dict[str, Scene]) -> None:
    """Where retention has dropped the rows, the tables still have the levels."""
    if not snapshot.settings.get("retain"):
        return
    firsts = {(s.name, t.column): t for s in scenes.values() for t in s.traces if len(t.x) and not t.is_rate}
    table = snapshot.segments.join(snapshot.segment_stats["segment_id", "variable", "level"], on="segment_id")
    fits = table.sort("start_row").select(
        "series", "variable", position("starts_at", table), position("ends_at", table), "level", last="level"
    )
    for key, rows in fits.drop_nulls().rows_by_key(["series", "variable"]).items():
        if trace := firsts.get(key):
            earlier = np.array([row for row in rows if row[0] < trace.x[0]]).reshape(-1, 4)
            earlier[:, 1] = np.minimum(earlier[:, 1], trace.x[0])
            trace.fits = np.vstack([earlier, trace.fits])
