"""Suggest periods, cheaply: this is all that a column without a cycle costs."""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, compiled_type
from cpstream.engine.cycles.clock import HOUR, Clock
from cpstream.engine.cycles.levels import error_about, long_variance, step_price
from cpstream.engine.cycles.recurrence import FEWEST_TURNS, RISES, coarse, recurrences, steps_recur
from cpstream.engine.cycles.spectrum import steps_of, strongest_period
from cpstream.engine.cycles.steps import fit_steps

LONGEST_BEAT = 150  # ticks. Regular steps up and down that take longer stay breaks, unless on the calendar.
_BLOCKS = 256  # of the window and its past, whose spectrum shows the longest cycles


class Period(NamedTuple):
    ticks: float
    source: str  # "calendar", "whole" or "free" if it was found; "rows" or "time" if it was given


def suggestions(x: Floats, rest: Floats, known: list[Period], clock: Clock) -> Iterator[Period]:
    """The likeliest first. `rest` is the last rows of `x`, less the known cycles."""
    steps = steps_of(compiled_type(rest[clock.screened - len(x) :]))
    periods = _recurring(x, rest, steps, known, clock)
    if len(x) > 1.5 * len(steps) and (
        peak := strongest_period(steps_of(coarse(x, clock.times, _BLOCKS)), None)
    ):
        ticks = (
            peak[0]
            / _BLOCKS
            * (float(clock.times[-1] - clock.times[0]) / clock.tick if len(clock.times) else len(x))
        )
        periods += _rounded(ticks, peak[1], clock) if ticks > len(steps) / 3 else []
    edges = None
    for period in periods:
        # The commonest false peak is that of steps which come fairly regularly, with nothing between them.
        if period.ticks > LONGEST_BEAT and edges is None:
            level = steps.cumsum()
            edges = fit_steps(level, step_price(level))
            sloped = error_about(level, edges, False) - error_about(level, edges, True)
            is_stepped = sloped < 4 * len(edges) * long_variance(level)
        if period.ticks > LONGEST_BEAT and edges is not None and is_stepped:
            lags = period.ticks * clock.tick + np.array([0, HOUR, -HOUR] if clock.has_dates else [0.0])
            # A known cycle would make any step seem to recur after a multiple of its period.
            seen = rest if len(rest) > FEWEST_TURNS * period.ticks else x
            first = len(x) - len(seen)
            rows = edges[1:-1] + clock.screened - first
            if period.source != "calendar" or not steps_recur(seen, clock.times[first:], rows, lags):
                continue
        yield period


def _recurring(x: Floats, rest: Floats, steps: Floats, known: list[Period], clock: Clock) -> list[Period]:
    """The spectrum's period, and those of the calendar that the last turns keep to."""
    rows, first = clock.steadiest, len(x) - len(rest)
    peak = strongest_period(steps[rows], None if clock.is_even else clock.ticks[clock.screened :][rows])
    # A peak beside that of a known cycle is only its waxing and waning.
    if peak and any(abs(one.ticks / peak[0] - 1) < min(7 * peak[1], 0.1) for one in known):
        peak = None
    calendar = clock.long_periods
    periods, count = np.append(calendar, peak[0]) if peak else calendar, len(calendar)
    marks = recurrences(rest, clock.times[first:], steps, periods * clock.tick, count, 0.0)
    if first:  # the rows that are free of the known cycles may be too few for a longer one
        longer = recurrences(x, clock.times, steps, periods * clock.tick, count, known[-1].ticks * clock.tick)
        marks += longer * (FEWEST_TURNS * periods > clock.ticks[-1] - clock.ticks[first])
    found = [Period(ticks, "calendar") for ticks in compress(calendar.tolist(), marks.tolist())]
    if peak is None:
        return found
    rounded, turns = _rounded(*peak, clock), [one.ticks / peak[0] for one in found]
    # The peak may be a mere harmonic of the calendar's period, or a rough measure of it.
    is_clear = peak[1] < 0.3 / 24 or rounded[0].ticks in calendar
    if not (marks[-1] or marks.max() <= RISES * is_clear) or any(abs(n - 1) < 0.015 for n in turns):
        return found + rounded
    # Of its multiples, only a day or a week could be more than the same again.
    is_new = [clock.has_dates or round(n) in (1, 7) or abs(n - round(n)) > 0.15 for n in turns]
    return rounded + list(compress(found, is_new))


def _rounded(ticks: float, doubt: float, clock: Clock) -> list[Period]:
    if len(near := clock.calendar[np.abs(clock.calendar / ticks - 1) <= doubt]):
        ticks = float(near[np.abs(near - ticks).argmin()])
        return [Period(one, "calendar") for one in (ticks / 7, ticks) if one in clock.calendar]  # days first
    if abs(round(ticks) - ticks) <= doubt * ticks / 3 < 0.5:
        return [Period(float(round(ticks)), "whole")]
    return [Period(float(ticks), "free")]
