"""What passed and left the segment as it was: spikes, dropouts and silences."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, compiled_type
from cpstream.core.findings import NO_COLUMN
from cpstream.core.sample import Window
from cpstream.engine.clean.scales import REACH, medians_of
from cpstream.engine.clean.survey import survey

Episode = tuple[int, int, str, int, float, float]  # the fields of EPISODE

SILENCE = 5  # times the spacing that nine in ten stay under. Random arrivals exceed it once in 100,000.
_SCHEDULE = 4  # silences of one length, which are closing hours
_FEWEST_ROWS = 20
_SUDDEN = 7  # mean steps: a column with no longer one has no spike
_DECADES = 2.5  # beyond the noise's 99th percentile: a power law then gives a false spike in 30,000 rows
_NEARBY, _LOUDER = 30, 8  # rows on each side; and times their mean deviation
_OFTEN = 200  # more than one dropout in so many rows is how the column is sampled


def absences(window: Window) -> list[Episode]:
    """The silences and dropouts of a window's own rows. A column that its past lacks too has none."""
    rows, start = window.rows, window.start
    own, past = rows[start : window.stop], rows.X[:start]
    found: list = [
        (row - start, row - start, *rest)
        for row, _, *rest in (() if rows.times is None else silences(rows.times))
        if start < row < window.stop
    ]
    is_known = np.isfinite(own.X)
    for j in np.flatnonzero(~is_known.all(axis=0)).tolist():
        if is_known[:, j].any() or np.isfinite(past[:, j]).any():
            found += dropouts(own.X[:, j], j)
    return found


def spikes(steady: Floats, readings: Floats, loudness: Floats | None, column: int) -> list[Episode]:
    """Departures from the running median that lie far beyond the tails of all the others."""
    steps = survey(compiled_type(steady[None]))[0]
    if steps.longest_step <= _SUDDEN * steps.mean_step:
        return []
    rows = np.flatnonzero(np.isfinite(steady))
    if len(rows) < _FEWEST_ROWS:
        return []
    x = steady[rows]
    deviations = x - medians_of(np.concatenate([x[REACH:0:-1], x, x[-2 : -2 - REACH : -1]]))[REACH:-REACH]
    sizes = abs(deviations) / (1 if loudness is None else loudness[rows])
    is_far = sizes > _tail(sizes)
    calm = np.where(is_far, 0, sizes)
    found = []
    for start, stop in _runs(is_far):
        peak = start + sizes[start:stop].argmax()
        # The newest rows may be the start of a segment, and loud rows the start of a loud one.
        around = max(calm[max(start - _NEARBY, 0) : start + 1].mean(), calm[stop - 1 : stop + _NEARBY].mean())
        if stop < len(x) and sizes[peak] > _LOUDER * around:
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
    ends = np.flatnonzero(steps > SILENCE * long)
    lengths = np.sort(steps[ends])
    likes = np.subtract(*lengths.searchsorted([steps[ends] + 2 * usual, steps[ends] - 2 * usual]))
    return [(k + 1, k + 1, "silence", NO_COLUMN, steps[k], usual) for k in ends[likes < _SCHEDULE].tolist()]


def _tail(sizes: Floats) -> float:
    """A power law through the 90th percentile and the 99th. For normal noise it gives 8 deviations."""
    ordered, n = np.sort(sizes), len(sizes)
    spared = max(n // 100, REACH)
    low, high = ordered[max(n - 1 - 10 * spared, n // 2)], ordered[n - 1 - spared]
    decades = min(np.log10(n / _FEWEST_ROWS) + 0.5, _DECADES)  # fewer rows have fewer chances
    moved = ordered[ordered > 0]
    resolution = moved[0] if len(moved) > 2 * REACH else 0.0  # a rounded value's flicker, or a rare count
    return max(high * (high / low) ** decades if low else _LOUDER * high, _LOUDER * resolution)


def _runs(mask: Mask) -> Rows:
    """(runs, 2): the start and stop of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
