"""Columns that are not levels: totals are read as rates, and angles as points on a circle."""

from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.engine.clean.survey import Survey

FEWEST_RISES = 20  # fewer are the steps of a signal without noise
RISES_PER_RESTART = 10  # a total of each day, read hourly, has twice as many
UNUSED_ARC = 30  # degrees
LONG_RISE = 1000  # rows. A shorter rise with no restart is as likely a growth curve, to be read as it is.


def may_be_counter(column: Survey) -> bool:
    return column.rises >= max(FEWEST_RISES, RISES_PER_RESTART * column.falls) or (
        column.falls == 0 and column.holds + column.rises >= LONG_RISE
    )


def is_counter(x: Floats, times: Floats | None = None) -> bool:
    """Whether the values only rise, but for restarts from about zero."""
    rows = np.flatnonzero(np.isfinite(x))
    x = x[rows]
    steps = np.diff(x)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if len(rises) < max(FEWEST_RISES, RISES_PER_RESTART * len(falls)) or x.min() < 0:
        return False
    if not len(falls):
        return len(x) >= LONG_RISE
    # A restart within a gap has had that long to rise again.
    elapsed = np.diff(rows if times is None else times[rows])
    regained = 2 * rises.sum() * elapsed[falls] / (elapsed[steps >= 0].sum() or np.inf)
    return bool((x[falls + 1] <= np.maximum(x[falls] / 2, np.maximum(regained, rises.max()))).all())


def rates(x: Floats, times: Floats | None) -> Floats:
    """The rise since the last value, per usual spacing of the rows. A restart hides how much that was."""
    rows = np.flatnonzero(np.isfinite(x))
    out = np.full(len(x), np.nan)
    if len(rows) < 2:
        return out
    rises, elapsed = np.diff(x[rows]), np.diff(rows).astype(float)
    if times is not None and (usual := spacing(times)):
        elapsed = np.diff(times[rows]) / usual
        elapsed[abs(elapsed - 1) < 1e-4] = 1  # seconds since 1970 are rounded
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.where((rises >= 0) & (elapsed > 0), rises / elapsed, np.nan)
    # Rounding grows with the total, and would pass for a change of noise in a steady rise.
    differs = ~(abs(np.diff(values, prepend=np.nan)) <= 4 * np.spacing(abs(x[rows]).max()))
    out[rows[1:]] = values[np.maximum.accumulate(np.where(differs, np.arange(len(values)), 0))]
    return out


def spacing(times: Floats) -> float:
    """The usual time from one row to the next; 0 if all are at one time."""
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def direction(degrees: Floats) -> float:
    """The circular mean."""
    radians = np.radians(degrees[np.isfinite(degrees)])
    return float(np.degrees(np.arctan2(np.sin(radians).sum(), np.cos(radians).sum())))


def about(degrees: Floats, centre: float) -> Floats:
    """The same angles, within half a turn of the centre."""
    with np.errstate(invalid="ignore"):
        return centre + (degrees - centre + 180) % 360 - 180


def turned(degrees: Floats, edges: Rows) -> Floats:
    """The same angles, where each segment turns the short way from the last."""
    x, centre = degrees.copy(), 0.0
    for start, stop in pairwise(edges):
        centre += (direction(x[start:stop]) - centre + 180) % 360 - 180
        x[start:stop] = about(x[start:stop], centre)
    return x


def unwound(degrees: Floats) -> list[Floats]:
    """The angles on a line, cut where none lies; or if they go all round, as two coordinates.

    The axes of those lie 45° from the usual direction, where both follow the angle evenly.
    """
    known = np.sort(degrees[np.isfinite(degrees)] % 360)
    gaps = np.diff(known, append=known[:1] + 360)
    if not len(known) or gaps.max() > UNUSED_ARC:
        return [about(degrees, known[gaps.argmax()] + gaps.max() / 2 + 180) if len(known) else degrees]
    with np.errstate(invalid="ignore"):
        radians = np.radians(degrees - direction(degrees) + 45)
        return [np.sin(radians), np.cos(radians)]
