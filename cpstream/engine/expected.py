"""A series' expected values and their spread, for users and for pictures."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.sample import Sample
from cpstream.core.settings import WINDOW, Settings
from cpstream.engine.models import resolve
from cpstream.engine.observe import Observed, observe
from cpstream.engine.seams import core, window_of

_MAD_TO_STD = 1.4826


class Expected(NamedTuple):
    """Of shape (rows, columns), with a response last. A total is a rate, and an angle lies on a line."""

    readings: Floats
    mean: Floats  # NaN where it is unknown
    spread: Floats  # a standard deviation
    counters: list[int]
    is_caused: list[bool]  # whether other columns take part, anywhere. If not, each segment has its own level


def expected(
    rows: Sample, settings: Settings, breaks: Rows, start: int = 0, stop: int | None = None
) -> Expected:
    """Of rows [start, stop), a window at a time. Earlier rows are learned from. `breaks` number all rows."""
    stop, model = len(rows) if stop is None else stop, resolve(settings.model, rows.y is not None)
    count = rows.X.shape[1] + (rows.y is not None)
    readings, mean, spread = np.full((3, len(rows), count), np.nan)
    counters, is_caused = set[int](), [False] * count
    edges = np.linspace(
        start, stop, 1 + max(-(-(stop - start - WINDOW + core(WINDOW)) // core(WINDOW)), 1)
    ).astype(int)
    for low, high in pairwise(edges.tolist()) if stop > start else ():
        window = window_of(rows, low, high, WINDOW)
        seen, origin = observe(window, model, settings), low - window.start
        kept = seen.signals.kept + origin
        nearest = (kept.searchsorted(np.arange(low, high), "right") - 1).clip(0)
        counters |= set(seen.signals.counters)
        for j in range(count):
            is_given = j not in seen.signals.counters + seen.signals.angles
            given = (rows.X[:, j] if j < rows.X.shape[1] else rows.y)[low:high]  # type: ignore[index]
            readings[low:high, j] = given if is_given else seen.signals.columns[j, nearest]
            mean[low:high, j], spread[low:high, j] = (
                each[nearest] for each in _of_column(seen, j, kept.searchsorted(breaks))
            )
            is_caused[j] |= j in seen.expectation.caused
    return Expected(readings[start:stop], mean[start:stop], spread[start:stop], sorted(counters), is_caused)


def _of_column(seen: Observed, j: int, breaks: Rows) -> tuple[Floats, Floats]:
    x, part, fit = seen.signals.columns[j], seen.expectation.cyclic[j], seen.expectation.caused.get(j)
    mean = fit.mean.copy() if fit else part.values.copy() if part else np.zeros(len(x))
    spread = fit.doubt.copy() if fit else np.ones(len(x))
    if not fit and part and part.loudness is not None:
        spread *= part.loudness
    own = seen.signals.own
    for start, stop in pairwise(np.unique(np.r_[0, breaks, len(x)]).tolist()):
        if stop <= own.start or start >= own.stop:
            continue
        rest = x[start:stop] - mean[start:stop]
        known = np.isfinite(rest)
        level = _level(rest, known, may_slope=not fit) if known.any() else np.full(len(rest), np.nan)
        mean[start:stop] += 0.0 if fit else level
        scaled = abs(rest - level)[known] / spread[start:stop][known]
        spread[start:stop] *= (_MAD_TO_STD * np.median(scaled) or scaled.std()) if known.any() else np.nan
    return mean, spread


def _level(rest: Floats, known: Mask, may_slope: bool) -> Floats:
    """A segment's median; or a line through the medians of its outer thirds, if that fits clearly better."""
    rows, every = np.flatnonzero(known), np.arange(len(rest))
    level, third = np.full(len(rest), np.median(rest[rows])), len(rows) // 3
    if not may_slope or third < 4:
        return level
    (left, low), (right, high) = (
        (np.median(part), np.median(rest[part])) for part in (rows[:third], rows[-third:])
    )
    line = low + (high - low) * (every - left) / (right - left)
    return line if np.median(abs(rest - line)[rows]) < 0.8 * np.median(abs(rest - level)[rows]) else level
