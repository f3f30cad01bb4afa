"""Thin rows to one pace, so that lags and steps mean the same time throughout."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.engine.timeline import spacing

RUN = 24  # waits in a row, from which they are a pace and not some outages
BURST = 8  # rows that all come within an eighth of a wait are one burst


def paced(times: Floats | None) -> Rows | None:
    """The rows that keep the slowest pace that the series holds for a while; None if that is all of them."""
    if times is None or len(times) <= RUN:
        return None
    waits, usual, pace = np.diff(times), spacing(times), 0.0
    least = 1.8 * usual
    while len(ends := np.flatnonzero(waits >= least)) > RUN:
        is_brief = times[ends[1:]] - times[ends[:-1] + 1] <= least / BURST
        counts = np.r_[0, is_brief.cumsum()]
        if len(runs := np.flatnonzero(counts[RUN:] - counts[:-RUN] == RUN)):
            held = ends[runs[0] : runs[0] + RUN + 1]
            pace = float(np.median(np.diff(times[held + 1])))
        least *= 1.5
    if not pace:
        return None
    # Slots start just before whole multiples of the pace, at which loggers tend to write.
    return np.flatnonzero(np.diff(np.floor(times / pace + 0.02), prepend=-np.inf))
