"""What passed and left the segment as it was: spikes, dropouts and silences."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, compiled_type
from cpstream.core.findings import NO_COLUMN
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.prepare.scales import REACH, running_median
from cpstream.engine.prepare.survey import Survey, survey

Episode = tuple[int, int, str, int, float, float]  # the fields of EPISODE

SILENCE = 5  # times the spacing that nine in ten stay under. Random arrivals exceed it once in 100,000.
_FEWEST_ROWS = 20
_SUDDEN = 7  # mean steps: a column with no longer one has no spike
_DECADES = 2.5  # beyond the noise's 99th percentile: a power law then gives a false spike in 30,000 rows
_NEARBY, _LOUDER = 30, 8  # rows on each side; and times their mean deviation
_OFTEN = 200  # more than one dropout in so many rows is how the column is sampled


def may_have_spikes(column: Survey) -> bool:
    return column.longest_step > _SUDDEN * column.mean_step


def spikes(steady: Floats, readings: Floats, precisions: Floats | None, column: int) -> list[Episode]:
    """Departures from the running median that lie far beyond the tails of all the others."""
    rows = np.flatnonzero(np.isfinite(steady))
    if len(rows) < _FEWEST_ROWS:
        return []
    x = steady[rows]
    deviations = x - _medians(np.concatenate([x[REACH:0:-1], x, x[-2 : -2 - REACH : -1]]))[REACH:-REACH]
    sizes = abs(deviations) * (1 if precisions is None else np.sqrt(precisions[rows]))
    is_far = sizes > _tail(sizes)
    calm = np.where(is_far, 0, sizes)
    found = []
    for start, stop in _runs(is_far):
        peak = start + sizes[start:stop].argmax()
        # The newest rows may be the start of a segment, and loud rows the start of a loud one.
        loudness = max(
            calm[max(start - _NEARBY, 0) : start + 1].mean(), calm[stop - 1 : stop + _NEARBY].mean()
        )
        if stop < len(x) and sizes[peak] > _LOUDER * loudness:
            value = readings[rows[peak]]
            level = np.median(np.r_[x[max(start - REACH, 0) : start], x[stop : stop + REACH]])
            found.append((rows[start], rows[stop - 1] + 1, "spike", column, value, level + (value - x[peak])))
    return found


def dropouts(x: Floats, column: int) -> list[Episode]:
    runs = _runs(~np.isfinite(x))
    lengths = runs[:, 1] - runs[:, 0]
    if len(runs) > max(len(x) / _OFTEN, 3):
        runs = runs[lengths > SILENCE * np.quantile(lengths, 0.9)]
    return [(start, stop, "dropout", column, np.nan, np.nan) for start, stop in runs]


def silences(times: Floats) -> list[Episode]:
    spacing = survey(compiled_type(times[None]))[0]
    if len(times) <= _FEWEST_ROWS or spacing.longest_step <= 3 * spacing.mean_step:  # too even to hold one
        return []
    steps = times[1:] - times[:-1]
    usual, long = np.quantile(steps[steps > 0], [0.5, 0.9], method="lower")
    return [
        (k + 1, k + 1, "silence", NO_COLUMN, steps[k], usual)
        for k in np.flatnonzero(steps > SILENCE * long).tolist()
    ]


@vector_kernel
def _medians(x: Floats) -> Floats:
    medians = np.empty(len(x))
    running_median(x, medians)
    return medians


def _tail(sizes: Floats) -> float:
    """A power law through the 90th percentile and the 99th. For normal noise it gives 8 deviations."""
    ordered, n = np.sort(sizes), len(sizes)
    spared = max(n // 100, REACH)
    low, high = ordered[max(n - 1 - 10 * spared, n // 2)], ordered[n - 1 - spared]
    moved = ordered[ordered > 0]
    resolution = moved[0] if len(moved) > 2 * REACH else 0.0  # a rounded value's flicker, or a rare count
    return max(high * (high / low) ** _DECADES if low else _LOUDER * high, _LOUDER * resolution)


def _runs(mask: Mask) -> Rows:
    """(runs, 2): the start and stop of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
