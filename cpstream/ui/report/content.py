"""What the page shows, as values that JSON has."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats
from cpstream.pipeline.store.frames import TABLES
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.pictures.scene import BAND, COLOURS, STATE_COLOURS, Event, Trace
from cpstream.ui.report.genome_scenes import genome_scenes
from cpstream.ui.report.scenes import Feed, Limits, series_scenes

PAGE = Limits(20_000, columns=24, traces=40_000, points=400_000, trace_points=100_000, near_points=200_000)
PART = replace(PAGE, columns=500)
_PRIVATE = ("facts", "row", "row_low", "row_high", "near", "is_wanted")


def is_genomic(snapshot: Snapshot) -> bool:
    return bool(snapshot.layout.chromosome and len(snapshot.segment_stats))


def scenes_of(snapshot: Snapshot, events: pl.DataFrame, limits: Limits) -> Feed:
    return (genome_scenes if is_genomic(snapshot) else series_scenes)(snapshot, events, limits)


def part_of(snapshot: Snapshot, series: Collection[str]) -> Snapshot:
    tables = {name: getattr(snapshot, name) for name in (*TABLES, *["calls"] * is_genomic(snapshot))}
    return replace(
        snapshot, **{name: own.filter(own["series"].is_in(series)) for name, own in tables.items()}
    )


def packed(feed: Feed) -> dict[str, Any]:
    return {
        "colours": COLOURS,
        "stateColours": STATE_COLOURS,
        "axis": vars(feed.axis) | {"frequencies": feed.axis.frequencies.tolist()},
        "scenes": [
            vars(scene)
            | {"traces": list(map(_trace, scene.traces)), "events": list(map(_event, scene.events))}
            for scene in feed.scenes
        ],
        "nScenes": feed.n_scenes,
        "regions": [region._asdict() for region in feed.regions],
    }


def _event(event: Event) -> dict[str, Any]:
    return {name: value for name, value in (vars(event) | event.facts).items() if name not in _PRIVATE}


def _trace(trace: Trace) -> dict[str, Any]:
    """Readings go as they are. Whole times go as steps, which pack well."""
    x, levels = trace.x, trace.levels
    if len(levels) > (most := max(len(x), 100)) and not trace.calls:  # the longest
        levels = levels[np.sort(np.argsort(levels[:, 0] - levels[:, 1])[:most])]
    is_whole = bool((x == x.round()).all() and (np.abs(x) < 2**53).all())
    found = {"dx": np.diff(x.astype(np.int64), prepend=0).tolist()} if is_whole else {"x": x.tolist()}
    if trace.has_band:
        mean, spread = trace.band
        found |= {"expected": _rounded(mean, spread), "margin": _rounded(BAND * spread, spread)}
    names = ("column", "label", "stride", "calls", "is_alleles", "least_angle")
    return found | {"y": trace.y.tolist(), "levels": levels.tolist()} | {n: getattr(trace, n) for n in names}


def _rounded(values: Floats, spread: Floats) -> list[float | None]:
    """Each to a hundredth of its own spread, as more digits only take room."""
    with np.errstate(all="ignore"):
        scale = 10 ** np.ceil(2 - np.log10(spread))
        rounded = (values * scale).round() / scale
    values = np.where(np.isfinite(spread), np.where(np.isfinite(rounded), rounded, values), np.nan)
    return [value if abs(value) < np.inf else None for value in values.tolist()]
