"""Runs of one value that last far longer than the column's own runs do."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.findings import Breaks, blank_breaks
from cpstream.core.wording import number

FEWEST_HOLDS = 8  # rows: a logger may repeat a reading a few times
FEWEST_RUNS = 30  # a column that moves less often is a signal without noise, and its runs are its segments
LONGER = 4  # times the usual longest run. Geometric runs get there with a chance under 1 in 100.
PRECEDENTS = 3  # so many other long runs make a habit, as a solar panel's nights do
SEVERITY = 10.0  # a sensor that says nothing is as bad as a plain fault
_RARE = 200  # one run in so many is a long one


class Run(NamedTuple):
    first: int
    stop: int
    column: int
    value: float


def breaks_at(runs: list[Run], own: slice) -> Iterator[Breaks]:
    """One at each end. A series that has often frozen for about as long, in any column, has that habit."""
    for run in runs:
        count, end = 0, 0
        for first, stop, *_ in sorted(runs):
            if end <= first and stop <= run.first and 2 * (stop - first) >= run.stop - run.first:
                count, end = count + 1, stop
        for row, verb in (run.first, "stuck at"), (run.stop, "moves again, after being stuck at"):
            if own.start < row < own.stop:
                record = blank_breaks([row - own.start], "stuck")
                is_routine = row == run.stop or count >= PRECEDENTS
                record["column"], record["detail"] = run.column, f"{verb} {number(run.value, 6)}"
                record["routine"], record["severity"] = is_routine, 0.0 if is_routine else SEVERITY
                yield record


def stuck_runs(x: Floats) -> list[tuple[int, int]]:
    """The start and stop of each. Missing values neither end a run nor lengthen it."""
    rows = np.flatnonzero(np.isfinite(x))
    firsts = np.flatnonzero(np.r_[True, x[rows[1:]] != x[rows[:-1]]])
    if len(firsts) < FEWEST_RUNS:
        return []
    lengths, values = np.diff(firsts, append=len(rows)), x[rows[firsts]]
    # A column may rest at its floor, which says nothing of how long it holds other values.
    off_floor = lengths[values > values.min()]
    usual = _nth_longest(off_floor, PRECEDENTS + len(off_floor) // _RARE)
    starts, is_long = np.r_[rows[firsts], len(x)], lengths > FEWEST_HOLDS + LONGER * usual
    for value in set(values[is_long].tolist()):
        own = values == value
        is_limit = value in (values.min(), values.max()) and (lengths[own] > 1).sum() > PRECEDENTS
        longer = LONGER ** (1 + is_limit)  # a sensor may saturate for any length of time
        is_long[own] &= lengths[own] > FEWEST_HOLDS + longer * _nth_longest(lengths[own], PRECEDENTS)
    return [
        (int(starts[run]), int(starts[run + 1]))
        for run in np.flatnonzero(is_long)
        # A column that hardly moved before or after has only come to rest.
        if min(_span(lengths[:run][-FEWEST_RUNS:]), _span(lengths[run + 1 :][:FEWEST_RUNS]))
        <= FEWEST_HOLDS / 2
    ]


def _span(lengths: np.ndarray) -> float:
    return float(np.median(lengths)) if len(lengths) >= FEWEST_RUNS // 2 else np.inf


def _nth_longest(lengths: np.ndarray, longer: int) -> int:
    """The length that only so many others exceed; 1 if there are no more than that."""
    held = np.sort(lengths[lengths > 1])
    return int(held[-longer - 1]) if len(held) > longer else 1
