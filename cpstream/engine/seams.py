"""Cut a long series into overlapping windows, and reconcile their breaks so that no seam shows.

Windows meet at an *edge*, and each reaches a *margin* past it. Outside a *zone* around the edge, the
window on that side has the last word. Within it, the two must agree or the loss decides.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Mask, Rows
from cpstream.core.findings import BREAK, EPISODE, Breaks, Episodes, Findings
from cpstream.core.runtime.parallel import each, serial_algebra
from cpstream.core.sample import PAST, Sample, Window
from cpstream.core.settings import Settings
from cpstream.engine.edges import Edges
from cpstream.engine.window import detect_window, is_windowed, settle_window

__all__ = ["core", "detect_series", "is_windowed", "margin", "reconcile", "window_of", "zone"]


SURE = 1 - 1e-6  # the confidence that a change of shape needs, if only one of two windows sees it
FAINT = 20  # rows in a break's interval: a narrower one is a plain change, which any rows around it show


def margin(window_rows: int) -> int:
    """An eighth of a window; a quarter of a short one, whose breaks need the rows."""
    return max(window_rows // 8, min(window_rows // 4, 500))


def core(window_rows: int) -> int:
    return window_rows - 2 * margin(window_rows)


def zone(window_rows: int) -> int:
    return min(margin(window_rows) // 2, core(window_rows) // 5)


def window_of(
    series: Sample, start: int, stop: int, window_rows: int, limits: tuple[int, int] | None = None
) -> Window:
    """Rows [start, stop) amid their context. `limits` are the gaps, or else the series' ends, around them."""
    low, high = limits or (0, len(series))
    first, last = max(start - PAST * window_rows, 0), min(stop + lookahead(window_rows), high)
    return Window(series[first:last], start - first, stop - first, first=max(low - first, 0))


def lookahead(window_rows: int) -> int:
    """The rows after a window that it may consult: up to half a window past its edge."""
    return window_rows // 2 - margin(window_rows)


def detect_series(sample: Sample, ticks: Rows, settings: Settings, window_rows: int) -> Findings:
    """The breaks of a series that is all in memory, in the windows that a run gives these `ticks`."""
    n_rows, overlap, reach = len(sample), margin(window_rows), zone(window_rows)
    edges = [
        0,
        *(Edges(window_rows, core(window_rows)).edges(ticks) if is_windowed(settings) else ()),
        n_rows,
    ]
    if len(edges) == 2:
        return detect_window(Window.of(sample), settings)[0]
    sample = replace(sample, X=np.asfortranarray(sample.X))  # each column is read many times

    def around(start: int, stop: int) -> Window:
        return window_of(sample, start, stop, window_rows)

    def search(span: tuple[int, int]) -> Findings:
        start = max(span[0] - overlap, 0)
        return detect_window(around(start, min(span[1] + overlap, n_rows)), settings)[0].shifted(start)

    with serial_algebra():  # once, as each window would set the limit and lift it again
        found = each(search, list(pairwise(edges)), "Searching windows")
    parts = [found[0].between(0, edges[1] - reach)]
    for k, edge in enumerate(edges[1:-1], 1):
        left, right = found[k - 1], found[k]
        parts.append(reconcile(left, right, edge, window_rows, around, n_rows, settings))
        parts.append(right.between(edge + reach, edges[k + 1] - reach if k + 1 < len(found) else n_rows))
    shares = zip(found, pairwise(edges), strict=True)
    episodes = np.concatenate([one.episodes_between(*rows) for one, rows in shares], dtype=EPISODE)
    return Findings(np.concatenate(parts, dtype=BREAK), found[0].first_model, _joined(episodes))


def _joined(episodes: Episodes) -> Episodes:
    """An episode that an edge has cut in two is one."""
    kept, latest = np.ones(len(episodes), bool), dict[tuple[str, int], int]()
    for k, (start, stop, kind, column) in enumerate(episodes[["start", "stop", "kind", "column"]].tolist()):
        earlier = latest.setdefault((kind, column), k)
        if earlier < k and episodes["stop"][earlier] == start:
            episodes["stop"][earlier], kept[k] = stop, False
        else:
            latest[kind, column] = k
    return episodes[kept]


def reconcile(
    left: Findings,
    right: Findings,
    edge: int,
    window_rows: int,
    rows: Callable[[int, int], Window],
    n_rows: int,
    settings: Settings,
) -> Breaks:
    """The breaks of an edge's zone. If need be, `rows` is asked for half a window on each side."""
    low, high = edge - zone(window_rows), edge + zone(window_rows)
    ours, theirs = left.between(low, high), right.between(low, high)
    # No loss can settle a break that only the judge saw. The later window saw all that the earlier did.
    judged = theirs[_is_judged(theirs)]
    if right.between(2 * low - edge, 2 * high - edge)["routine"].all():
        judged = ours[_is_judged(ours) & ((ours["model"] != "shape") | (ours["confidence"] > SURE))]
    ours, theirs = ours[~_is_judged(ours)], theirs[~_is_judged(theirs)]
    if len(ours) or len(theirs):
        ours = _settled(ours, theirs, (left, right), edge, window_rows, rows, n_rows, settings)
    if not len(judged):
        return ours
    judged = judged[[_has_room(row[None], ours["row"], settings) for row in judged["row"]]]
    both = np.concatenate([ours, judged], dtype=BREAK)
    return both[both["row"].argsort()]


def _is_judged(breaks: Breaks) -> Mask:
    is_added = np.isnan(breaks["gain"]) & (breaks["kind"] != "stuck") & (breaks["kind"] != "gap")
    return is_added | (breaks["model"] == "shape")


def _settled(
    ours: Breaks,
    theirs: Breaks,
    windows: tuple[Findings, Findings],
    edge: int,
    window_rows: int,
    rows: Callable[[int, int], Window],
    n_rows: int,
    settings: Settings,
) -> Breaks:
    (left, right), low, high = windows, edge - zone(window_rows), edge + zone(window_rows)
    start, stop = max(edge - window_rows // 2, 0), min(edge + window_rows // 2, n_rows)
    fixed = np.concatenate([left.between(start + 1, low)["row"], right.between(high, stop)["row"]])
    if not len(fixed) and max(len(ours), len(theirs)) == 1:
        # A lone break may be faint, and its window saw more rows than there are here to settle it on.
        both = np.concatenate([ours, theirs], dtype=BREAK)
        if (both["row_high"] - both["row_low"]).min() > FAINT:
            return both[[both["gain"].argmax()]]
    if _agree(ours, theirs):
        nearer = ours if ours["row"].mean() < edge else theirs
        if _has_room(nearer["row"], fixed, settings):
            return nearer
    # Where both windows name a row, the one that saw more around it explains it.
    offers = [ours[ours["row"] < edge], theirs, ours[ours["row"] >= edge]]
    pool = np.concatenate(offers, dtype=ours.dtype)
    candidates, firsts = np.unique(pool["row"], return_index=True)
    standing = settle_window(rows(start, stop), settings, candidates - start, fixed - start)
    return pool[firsts[np.isin(candidates, standing + start)]]


def _agree(ours: Breaks, theirs: Breaks) -> bool:
    """Whether each break lies within its counterpart's interval."""
    return len(ours) == len(theirs) and all(
        ((b["row_low"] <= a["row"]) & (a["row"] <= b["row_high"])).all()
        for a, b in ((ours, theirs), (theirs, ours))
    )


def _has_room(breaks: Rows, fixed: Rows, settings: Settings) -> bool:
    """Whether a break just outside the zone could be the same as one within it."""
    least = 10 if settings.min_size == "auto" else settings.min_size
    return not len(fixed) or np.abs(breaks[:, None] - fixed).min() >= least
