"""From rows to traces: the readings as the engine reads them, and what it expected of them, thinned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.sample import PAST, Sample
from cpstream.core.settings import WINDOW, Settings
from cpstream.engine.clean import signals
from cpstream.engine.expected import expected
from cpstream.engine.models import resolve
from cpstream.ui.pictures.scene import RESIDUAL, Trace

AROUND = WINDOW // 4  # rows on each side of an alarm that get their expectation, where not all can


@dataclass(frozen=True)
class Tracer:
    """Traces one series, which may come in parts."""

    settings: Settings
    shown: Sequence[str]  # columns and residuals
    response: str | None
    totals: Sequence[str]  # the columns that are drawn as rates
    stride: int

    def traces(self, rows: Sample, x: Floats, breaks: Rows, wanted: Mask, near: Mask) -> list[Trace]:
        """The `wanted` rows get their expectation, and the `near` ones are all kept."""
        names = [*rows.names, *[self.response] * (rows.y is not None)]
        columns = dict(zip(names, [*rows.X.T, rows.y], strict=False))
        shown = [name for name in self.shown if name.removesuffix(RESIDUAL) in columns]
        own = [name.removesuffix(RESIDUAL) for name in shown]
        means, spreads = self._expected(rows, breaks, wanted, [names.index(name) for name in own], own)
        found = []
        for name, column, mean, spread in zip(shown, own, means, spreads, strict=True):
            y, least = np.asarray(columns[column], np.float64), None
            if column in self.totals:
                y = signals.rates(y, rows.times)
            elif column in self.settings.angles and np.isfinite(y).any():
                least = -180 if (y < 0).any() else 0
                y, mean = (signals.about(each, signals.direction(y) % 360) for each in (y, mean))
            if name != column:
                y, mean, least = y - mean, 0 * mean, None
            kept = thinned(y, self.stride, near)
            trace = Trace(name, x[kept], y[kept], self.stride if self.stride > 2 else 1, least_angle=least)
            trace.is_rate, trace.band = column in self.totals, np.array([mean[kept], spread[kept]])
            found.append(trace)
        return found

    def _expected(
        self, rows: Sample, breaks: Rows, wanted: Mask, places: list[int], names: list[str]
    ) -> Floats:
        """The means and the spreads of some columns, as (2, columns, rows). NaN where they are not known."""
        found = np.full((2, len(places), len(rows)), np.nan)
        for start, stop in (
            np.flatnonzero(np.diff(wanted, prepend=False, append=False)).reshape(-1, 2).tolist()
        ):
            first, last = max(start - PAST * WINDOW, 0), min(stop + WINDOW, len(rows))
            inside = breaks[(breaks > first) & (breaks < last)] - first
            part = expected(rows[first:last], self.settings, inside, start - first, stop - first)
            for k, (j, name) in enumerate(zip(places, names, strict=True)):
                if (j in part.counters) == (name in self.totals):  # or else one of the two is a rate
                    found[:, k, start:stop] = part.mean[:, j], part.spread[:, j]
        return found


def counters(rows: Sample, settings: Settings) -> list[str]:
    if settings.counters != "auto":
        return [name for name in rows.names if name in settings.counters]
    if not resolve(settings.model, rows.y is not None).unasked.counters:
        return []
    columns = zip(rows.names, rows.X.T, strict=True)
    return [name for name, x in columns if name not in settings.angles and signals.is_counter(x, rows.times)]


def joined(parts: Sequence[Trace]) -> Trace:
    x, y, band = (np.hstack([getattr(part, name) for part in parts]) for name in ("x", "y", "band"))
    return replace(parts[0], x=x, y=y, band=band)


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
