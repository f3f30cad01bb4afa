"""A machine's states: the levels at which it has come to rest time and again, and which one it is in."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.engine.clean.scales import medians_of
from cpstream.engine.clean.switches import PLATEAU, switches
from cpstream.engine.timeline import Timeline

VISITS = 2  # in the learning span, which make a state
APART = 0.15  # of the usual switch: levels that are nearer are one state
MOST_STATES = 6


def state_levels(x: Floats, line: Timeline) -> Floats | None:
    """For each row, the level of the nearest state; NaN on the way between two. None if it has no states."""
    ways = switches(x)
    early = ways[ways[:, 0] < line.learning]
    if len(early) < 3 * VISITS:
        return None
    rows = np.flatnonzero(np.isfinite(x))
    after, before = (
        np.median(x[rows[at[:, None] + np.arange(PLATEAU)]], axis=1)
        for at in (rows.searchsorted(early[:, 1]), rows.searchsorted(early[:, 0]) - PLATEAU)
    )
    reached, gap = np.sort(after), APART * np.median(abs(after - before))
    groups = np.split(reached, np.flatnonzero(np.diff(reached) > gap) + 1)
    if not 2 <= len(groups) <= MOST_STATES or any(
        len(one) < VISITS or np.ptp(one) > 2 * gap for one in groups
    ):
        return None
    levels, out = np.array([np.median(one) for one in groups]), x.copy()
    nearest = ((levels[1:] + levels[:-1]) / 2).searchsorted(medians_of(x[rows]))
    out[rows], way = levels[nearest], int(np.median(np.diff(early))) + 1
    for row in rows[1:][np.diff(nearest) != 0].tolist():
        out[max(row - way, 0) : row + 2 * way] = np.nan
    return out
