"""Describe a window's breaks, in the same way for every model."""

from collections.abc import Callable

import numpy as np

from cpstream.core.arrays import Floats, by_column, edges_of
from cpstream.core.findings import Breaks
from cpstream.core.settings import Settings
from cpstream.engine.clean import signals
from cpstream.engine.describe import faults, naming, regression, sides
from cpstream.engine.describe.regression import Coefficients
from cpstream.engine.describe.settling import settled
from cpstream.engine.judge.alarms import Alarm
from cpstream.engine.observe import Observed

CHANGED = 25.0  # squared standard errors, from which a column has changed


def describe(
    breaks: Breaks, alarms: dict[int, Alarm], seen: Observed, fit: Coefficients, settings: Settings
) -> Breaks:
    """Fill in the breaks' kinds, columns, sizes and words, and drop those under `min_change`."""
    least = None
    if settings.min_change is not None and settings.n_breaks is None:
        least = np.maximum(np.array(settings.min_change, dtype=float), 1e-300)
    if seen.sample.y is not None:
        if least is not None:
            breaks = _large_enough(
                breaks, lambda left: regression.sizes(left, seen.sample, fit) / least.min()
            )
        return regression.named(breaks, seen.sample, fit) if len(breaks) else breaks
    if least is not None:
        origins = [seen.signals.origins[j] for j, _ in seen.searched]
        each = (
            np.full(1, least.min())
            if seen.is_smooth
            else np.broadcast_to(least, len(seen.signals.readings))[origins]
        )
        breaks = _large_enough(breaks, lambda left: _sizes(left, _compared(left, seen), each))
    if not len(breaks):
        return breaks
    kept, ends = settled(breaks, seen.sample.X.T) if seen.steps.thorough else (slice(None), {})
    breaks = breaks[kept]
    edges, figures, records = edges_of(breaks["row"], len(seen.sample)), _compared(breaks, seen), []
    tops = np.where(breaks["column"] < 0, figures[..., sides.SUPPORT].argmax(axis=0), breaks["column"])
    for k, (row, kind, top) in enumerate(
        zip(edges[1:].tolist(), breaks["kind"], tops.tolist(), strict=False)
    ):
        if kind in ("stuck", "gap"):
            records.append(naming.certain(breaks[k], seen, edges[k : k + 3]))
        elif row in ends and not seen.searched[top][1]:
            records.append(
                naming.settling(seen, top, figures[top, k].tolist(), ends[row], edges[k + 1 : k + 3])
            )
        elif row in alarms and not kind and seen.model.kinds[0] in sides.KINDS:
            told, signal = faults.told(alarms[row], seen, edges[k : k + 3]), alarms[row].top.view.column
            beside = naming.alone(seen, signal, figures[0 if seen.is_smooth else signal, k].tolist())
            records.append(
                told if seen.is_smooth else told._replace(before=beside.before, after=beside.after)
            )
        else:
            records.append(naming.plain(seen, top, figures[:, k], kind or seen.model.kinds[0]))
    for field, values in zip(naming.Told._fields, zip(*records, strict=True), strict=True):
        breaks[field] = values
    return breaks


def _compared(breaks: Breaks, seen: Observed) -> Floats:
    """The figures of each column of the sample at each break, as `sides.compare` gives them."""
    own, edges = seen.signals.own, edges_of(breaks["row"], len(seen.sample))
    allowed, readings = (
        naming.allowed(seen),
        by_column(seen.signals.readings[: 0 if seen.is_smooth else None, own].T),
    )
    figures = sides.compare(by_column(seen.sample.X), readings, edges, allowed)
    for j in () if seen.is_smooth else seen.signals.angles:
        x = signals.turned(readings[j], edges)[None]
        figures[[seen.signals.origins[each] == j for each, _ in seen.searched]] = sides.compare(
            x, x, edges, allowed
        )
    return figures


def _large_enough(breaks: Breaks, sizes_of: Callable[[Breaks], Floats]) -> Breaks:
    """Drop the breaks whose size is under 1, smallest first, as a merger moves the levels nearby."""
    while len(breaks):
        sizes = np.where(breaks["kind"] == "", sizes_of(breaks), np.inf)
        padded = np.r_[np.inf, sizes, np.inf]
        if not (is_small := (sizes < 1) & (sizes < padded[:-2]) & (sizes <= padded[2:])).any():
            break
        breaks = breaks[~is_small]
    return breaks


def _sizes(breaks: Breaks, figures: Floats, least: Floats) -> Floats:
    """Each break's largest change of level over the least that counts; infinite for other kinds."""
    with np.errstate(over="ignore"):
        moves = np.nan_to_num(abs(figures[..., sides.AFTER] - figures[..., sides.BEFORE])) / least[:, None]
    moves[figures[..., sides.KIND] != sides.LEVEL] = np.inf
    support = figures[..., sides.SUPPORT]
    is_changed = support > CHANGED
    is_changed[
        np.where(breaks["column"] < 0, support.argmax(axis=0), breaks["column"]), np.arange(len(breaks))
    ] = True
    return np.where(is_changed, moves, 0).max(axis=0)
