"""What the page shows, as values that JSON has."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats
from cpstream.pipeline.store.frames import TABLES
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.pictures.scene import COLOURS, STATE_COLOURS, Event, Trace
from cpstream.ui.report.genome_scenes import genome_scenes
from cpstream.ui.report.scenes import Feed, Limits, series_scenes

PAGE = Limits(20_000, columns=24, traces=40_000, points=400_000, trace_points=100_000, near_points=200_000)
PART = replace(PAGE, columns=500)
_PRIVATE = ("facts", "row", "row_low", "row_high", "near", "cycle")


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
    x, fits = trace.x, trace.fits
    if len(fits) > (most := max(len(x), 100)) and not trace.calls:  # the longest
        fits = fits[np.sort(np.argsort(fits[:, 0] - fits[:, 1])[:most])]
    is_whole = bool((x == x.round()).all() and (np.abs(x) < 2**53).all())
    found = {"dx": np.diff(x.astype(np.int64), prepend=0).tolist()} if is_whole else {"x": x.tolist()}
    if trace.cycle is not None:
        found |= {"expected": _listed(trace.cycle), "margin": [0] * len(x)}
    names = ("column", "label", "stride", "calls", "is_alleles", "least_angle")
    return found | {"y": trace.y.tolist(), "fits": fits.tolist()} | {n: getattr(trace, n) for n in names}


def _listed(values: Floats) -> list[float | None]:
    return [value if abs(value) < np.inf else None for value in values.tolist()]
