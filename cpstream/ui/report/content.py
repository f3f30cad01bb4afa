"""What the page shows, as values that JSON has."""

from typing import Any

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.pictures.scene import COLOURS, STATE_COLOURS, Event, Trace
from cpstream.ui.report.genome_scenes import genome_scenes
from cpstream.ui.report.scenes import Feed, Limits, series_scenes

PAGE = Limits(20_000, columns=24, traces=40_000, points=400_000, trace_points=100_000, near_points=200_000)
_PRIVATE = ("row", "row_low", "row_high", "near", "cycle")


def scenes_of(snapshot: Snapshot, limits: Limits) -> Feed:
    is_genomic = snapshot.layout.chromosome and len(snapshot.segment_stats)
    return (genome_scenes if is_genomic else series_scenes)(snapshot, limits)


def page_content(snapshot: Snapshot) -> dict[str, Any]:
    feed = scenes_of(snapshot, PAGE)
    return {
        "colours": COLOURS,
        "stateColours": STATE_COLOURS,
        "axis": vars(feed.axis) | {"frequencies": feed.axis.frequencies.tolist()},
        "scenes": [
            vars(scene)
            | {"traces": list(map(_trace, scene.traces)), "events": list(map(_event, scene.events))}
            for scene in feed.scenes
        ],
        "notices": list(map(_event, feed.notices)),
        "leftOut": {
            "scenes": feed.n_scenes - len(feed.scenes),
            "events": feed.n_events - sum(len(scene.events) for scene in feed.scenes),
        },
    }


def _event(event: Event) -> dict[str, Any]:
    told = vars(event) | event.facts
    return {name: value for name, value in told.items() if name != "facts" and name not in _PRIVATE}


def _trace(trace: Trace) -> dict[str, Any]:
    """Whole times go as steps, and values with four digits of their spread: both pack well."""
    x, fits, ordered = trace.x, trace.fits, np.sort(trace.y)
    spread = float(ordered[3 * len(x) // 4]) - float(ordered[len(x) // 4]) if len(x) else 0

    def short(values: Floats) -> Floats:
        if not 1e-100 < spread < 1e100:
            return values
        with np.errstate(over="ignore", invalid="ignore"):
            rounded = values.round(3 - int(np.floor(np.log10(spread))))
        return np.where(np.isfinite(rounded), rounded, values)

    if len(fits) > (most := max(len(x), 100)):  # the longest
        fits = fits if trace.calls else fits[np.sort(np.argsort(fits[:, 0] - fits[:, 1])[:most])]
    is_whole = bool((x == x.round()).all() and (np.abs(x) < 2**53).all())
    found = {"dx": np.diff(x.astype(np.int64), prepend=0).tolist()} if is_whole else {"x": x.tolist()}
    if trace.cycle is not None:
        found["cycle"] = [value if abs(value) < np.inf else None for value in short(trace.cycle).tolist()]
    found |= {name: getattr(trace, name) for name in ("column", "label", "stride", "calls", "is_alleles")}
    return found | {
        "y": short(trace.y).tolist(),
        "fits": np.hstack([fits[:, :2], short(fits[:, 2:])]).tolist(),
    }
