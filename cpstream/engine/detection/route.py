"""The one way from a window's rows to its findings: prepare, segment, explain."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.core.findings import Breaks, Findings, blank_breaks, no_breaks
from cpstream.core.sample import Window
from cpstream.core.settings import Settings
from cpstream.engine.detection.faint import hints_at_more
from cpstream.engine.detection.jumps import missed_jumps
from cpstream.engine.detection.problem import is_calibrated, takes_rows_as_given
from cpstream.engine.detection.segment import NO_ROWS, segment, standing
from cpstream.engine.explain.stage import explain
from cpstream.engine.models.base import Model
from cpstream.engine.prepare.stage import Prepared, prepare

Keep = Callable[[Prepared], None] | None  # is handed the prepared rows, for a caller that needs them too

APART = 5  # rows: certain breaks that are nearer than this are one


def find_breaks(
    window: Window, model: Model, settings: Settings, share: float = 1.0, keep: Keep = None
) -> tuple[Findings, bool]:
    """The findings, and whether more rows around them might show another break.

    The window has this `share` of the user's false alarm rate, on which confidences are given.
    """
    model.warm_up()
    wants = _wants(model, settings)
    prepared = prepare(window, wants, settings)
    if keep:
        keep(prepared)
    certain = _with_room(prepared, settings)
    verdicts = segment(prepared.sample, model, settings, certain["row"])
    if successor := _successor(window, prepared, model, settings, verdicts.rows):
        if window.is_trial:  # it has failed
            return no_breaks(successor.label), False
        return find_breaks(window, successor, settings, share)
    if "jumps" in wants and len(jumps := missed_jumps(prepared, verdicts.rows)):
        certain = _with_room(replace(prepared, certain=np.append(certain, blank_breaks(jumps))), settings)
        verdicts = segment(prepared.sample, model, settings, certain["row"])
        certain = certain[certain["kind"] != ""]
    breaks = blank_breaks(verdicts.rows)
    if len(breaks):
        breaks["row_low"], breaks["row_high"], breaks["column"] = (
            verdicts.lows,
            verdicts.highs,
            verdicts.columns,
        )
        breaks["gain"], breaks["confidence"] = verdicts.gains, verdicts.confidences
        if len(certain):
            breaks[verdicts.rows.searchsorted(certain["row"])] = certain
        breaks["model"] = verdicts.models[1:]
        if share < 1:
            breaks["confidence"] **= 1 / share
        breaks = explain(prepared, breaks, model.kinds, verdicts.coefficients, settings, wants)
    has_more = "faint" in wants and not window.is_whole and hints_at_more(prepared.steady, verdicts.rows)
    return Findings(breaks, verdicts.models[0], prepared.episodes), has_more


def settle(window: Window, model: Model, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand, given that the fixed breaks do. One that is a certain break stands."""
    prepared = prepare(window, _wants(model, settings), settings)
    if successor := _successor(window, prepared, model, settings, np.union1d(candidates, fixed)):
        return settle(window, successor, settings, candidates, fixed)
    sure = NO_ROWS
    for record in _with_room(prepared, settings):
        near = candidates[(record["row_low"] <= candidates) & (candidates <= record["row_high"])]
        sure = np.union1d(sure, near[abs(near - record["row"]).argsort()[:1]])
    if "jumps" in _wants(model, settings):
        sure = np.union1d(sure, np.intersect1d(candidates, missed_jumps(prepared, np.sort(fixed))))
    others = standing(
        prepared.sample, model, settings, np.setdiff1d(candidates, sure), np.union1d(fixed, sure)
    )
    return np.union1d(sure, others)


def prepare_for(window: Window, model: Model, settings: Settings) -> Prepared:
    """The rows that the model is shown, less the search for episodes."""
    return prepare(window, _wants(model, settings) - {"episodes"}, settings)


def _successor(
    window: Window, prepared: Prepared, model: Model, settings: Settings, breaks: Rows
) -> Model | None:
    """The model that takes over, unless the user has chosen a search, a price or a cycle for this one."""
    if prepared.has_calendar or not settings.search == settings.penalty == settings.period == "auto":
        return None
    other = model.successor(prepared.steady[: len(prepared.readings)], breaks, prepared.sample.local_times)
    return other if other and (window.rows.weights is None or other.accepts_weights) else None


def _wants(model: Model, settings: Settings) -> frozenset[str]:
    """Under a count or a price, the loss alone decides the breaks. The exact search takes rows as given."""
    if is_calibrated(settings):
        return model.wants
    return model.wants - {
        "stuck",
        "arms",
        "relations",
        "transitions",
        "jumps",
        *(("cycles", "counters") if takes_rows_as_given(settings) else ()),
    }


def _with_room(prepared: Prepared, settings: Settings) -> Breaks:
    """The certain breaks, ascending, on rows that may start a segment and leave none too short."""
    if not len(prepared.certain):
        return prepared.certain
    n_rows, can_break = len(prepared.sample), prepared.sample.can_break
    certain, room = prepared.certain.copy(), APART if settings.min_size == "auto" else settings.min_size
    if can_break is not None:
        allowed = np.append(np.flatnonzero(can_break), n_rows)
        certain["row"] = allowed[allowed.searchsorted(certain["row"])]
        certain["row_high"] = np.maximum(certain["row_high"], certain["row"])
    edges, chosen = [0, n_rows], []
    for place, row in enumerate(certain["row"].tolist()):
        if all(abs(row - edge) >= room for edge in edges):
            edges.append(row)
            chosen.append(place)
    return certain[chosen][np.argsort(edges[2:]).astype(np.int64)]
