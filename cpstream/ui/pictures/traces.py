"""From rows to traces: read as the engine reads them, fitted, and thinned."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.sample import PAST, Sample
from cpstream.core.settings import WINDOW, Settings
from cpstream.engine.clean import signals
from cpstream.engine.expect.stage import expect
from cpstream.engine.models import resolve
from cpstream.engine.timeline import Timeline
from cpstream.ui.pictures.scene import RESIDUAL, Event, Trace

_FEWEST_LEARNED = 100  # rows, for a residual
_FITTED = 2000  # rows of a segment, at the most


def counters(rows: Sample, settings: Settings) -> list[str]:
    if settings.counters != "auto":
        return [name for name in rows.names if name in settings.counters]
    if not resolve(settings.model, rows.y is not None).unasked.counters:
        return []
    columns = zip(rows.names, rows.X.T, strict=True)
    return [name for name, x in columns if name not in settings.angles and signals.is_counter(x, rows.times)]


def as_read(rows: Sample, settings: Settings, totals: Sequence[str]) -> Sample:
    """With rates for the totals, and angles that do not jump at north."""
    X = np.array(rows.X, np.float64, order="F")
    for j, name in enumerate(rows.names):
        if name in totals:
            X[:, j] = signals.rates(X[:, j], rows.times)
        elif name in settings.angles and np.isfinite(X[:, j]).any():
            X[:, j] = signals.about(X[:, j], signals.direction(X[:, j]) % 360)
    return replace(rows, X=X)


def needed(shown: Sequence[str], columns: Sequence[str]) -> tuple[str, ...]:
    """The columns that those to be shown are made of."""
    has_residuals = any(name.endswith(RESIDUAL) for name in shown)
    others = columns[: 64 * has_residuals]
    return tuple(name for name in columns if name in shown or name + RESIDUAL in shown or name in others)


def as_shown(rows: Sample, shown: Sequence[str], x: Floats, events: Sequence[Event]) -> Sample:
    """These columns. A residual is of a fit to the window before its first break."""
    columns = dict(zip(rows.names, rows.X.T, strict=True))
    for j, name in enumerate(rows.names):
        if name + RESIDUAL in shown:
            stop = x.searchsorted(min(event.at for event in events if event.column == name + RESIDUAL))
            learned = slice(max(stop - WINDOW, 0), max(stop, _FEWEST_LEARNED))
            columns[name + RESIDUAL] = _residual(rows.X[:, j], np.delete(rows.X, j, axis=1), learned)
    names = tuple(name for name in shown if name in columns)
    return replace(
        rows, X=np.array([columns[name] for name in names]).reshape(len(names), len(rows)).T, names=names
    )


def _residual(y: Floats, others: Floats, learned: slice) -> Floats:
    others = others[:, np.isfinite(others[learned]).mean(axis=0) > 0.9]
    both = np.c_[y[learned], others[learned]]
    if not len(both := both[np.isfinite(both).all(axis=1)]):
        return y * np.nan
    both = both.clip(*np.quantile(both, [0.005, 0.995], axis=0, method="nearest"))
    centre, scale = both.mean(axis=0), np.ptp(both, axis=0) + 1e-300
    standard = (both - centre) / scale
    slopes = np.linalg.lstsq(standard[:, 1:], standard[:, 0])[0] * scale[0]
    with np.errstate(invalid="ignore", over="ignore"):
        return y - centre[0] - (others - centre[1:]) / scale[1:] @ slopes


def cycles(rows: Sample, settings: Settings, wanted: Mask) -> Floats | None:
    """What cycles add to each cell, in the windows that have a wanted row. Elsewhere it is NaN."""
    if not rows.names or not wanted.any() or settings.period is None:
        return None
    added, rows = np.full(rows.X.shape, np.nan), replace(rows, y=None, weights=None)
    edges = np.linspace(0, len(rows), 1 + max(round(len(rows) / WINDOW), 1)).astype(int)
    if settings.period == "auto" and not (
        settings.model == "auto" or settings.model in ("mean", "meanvar", "trend", "ar")
    ):
        return None
    for start, stop in pairwise(edges):
        if wanted[start:stop].any():
            seen = rows[max(start - PAST * WINDOW, 0) : stop]
            found = expect(
                np.where(np.isfinite(seen.X), seen.X, np.nan).T.copy(),
                Timeline.of(seen),
                settings.period,
                False,
            )
            for j, part in enumerate(found.cyclic):
                added[start:stop, j] = part.values[start - stop :] if part else np.nan
    return added


def traced(
    column: str, x: Floats, y: Floats, added: Floats | None, starts: Rows, stride: int, near: Mask | None
) -> Trace:
    """`starts` are the segments' first rows, from 0. `added` is the cycle. The `near` rows are all kept."""
    if added is not None and not np.isfinite(added).any():
        added = None
    ends, heights = _fits(y if added is None else y - np.nan_to_num(added), starts)
    kept = thinned(y, stride, near)
    cycle = None if added is None else np.interp(kept, ends.ravel(), heights.ravel()) + added[kept]
    return Trace(column, x[kept], y[kept], np.hstack([x[ends], heights]), cycle, stride if stride > 2 else 1)


def joined(parts: Sequence[Trace]) -> Trace:
    if len(parts) == 1:
        return parts[0]
    x, y, fits = (np.concatenate([getattr(part, name) for part in parts]) for name in ("x", "y", "fits"))
    cycle = np.concatenate([part.x * np.nan if part.cycle is None else part.cycle for part in parts])
    return replace(parts[0], x=x, y=y, fits=fits, cycle=cycle if np.isfinite(cycle).any() else None)


def thinned(values: Floats, stride: int, near: Mask | None = None) -> Rows:
    """The rows of the least and the greatest value in each run of `stride` rows, so no spike is lost."""
    known = np.isfinite(values)
    if stride <= 2 or not len(values):
        return np.flatnonzero(known)
    kept = np.zeros(len(values), bool) if near is None else near.copy()
    kept[0] = kept[-1] = True
    step = stride * max(1, 1_000_000 // stride)  # bounds the copies
    for start in range(0, len(values), step):
        block = values[start : start + step]
        runs = np.concatenate([block, np.full(-len(block) % stride, np.nan)]).reshape(-1, stride)
        firsts, is_known = np.arange(start, start + len(block), stride), np.isfinite(runs)
        kept[firsts + np.where(is_known, runs, np.inf).argmin(axis=1)] = True
        kept[firsts + np.where(is_known, runs, -np.inf).argmax(axis=1)] = True
    return np.flatnonzero(kept & known)


def _fits(values: Floats, starts: Rows) -> tuple[Rows, Floats]:
    """Of each segment that has values, its first and last row and its line's heights there."""
    rows = np.flatnonzero(np.isfinite(values))
    firsts = np.unique(rows.searchsorted(starts))
    firsts = firsts[firsts < len(rows)]
    sizes = np.diff(firsts, append=len(rows))
    ends, taken = rows[np.column_stack([firsts, firsts + sizes - 1])], np.minimum(sizes, _FITTED)
    segment, offsets = np.arange(len(sizes)).repeat(taken), taken.cumsum() - taken
    rows = rows[
        firsts[segment] + (np.arange(len(segment)) - offsets[segment]) * sizes[segment] // taken[segment]
    ]

    def mean(each: Floats) -> Floats:
        return np.bincount(segment, each, len(sizes)) / taken

    with np.errstate(all="ignore"):
        y = values[rows]
        ordered = y[np.lexsort((y, segment))]
        low, high = ordered[offsets + taken // 20], ordered[offsets + taken - 1 - taken // 20]
        y = y.clip((2 * low - high)[segment], (2 * high - low)[segment])  # tames wild values
        level, middle = mean(y), mean(rows)
        y, t = y - level[segment], rows - middle[segment]
        slope = mean(t * y) / mean(t * t)
        # Only where it is most of what varies. A bare line rises by 3.5 of its standard deviations.
        slope = np.where(
            (abs(slope) * (ends[:, 1] - ends[:, 0]) > 2 * mean(y * y) ** 0.5) & (taken > 9), slope, 0
        )
        heights = level[:, None] + slope[:, None] * (ends - middle[:, None])
    return ends, np.where(np.isfinite(heights), heights, low[:, None])
