"""Take each column's cycles out, the shortest first."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.errors import InputError
from cpstream.core.sample import Sample
from cpstream.core.wording import number
from cpstream.engine.cycles.changes import Split
from cpstream.engine.cycles.clock import HOUR, Clock
from cpstream.engine.cycles.cycle import Cycle, arc, beats_breaks, fit_cycle
from cpstream.engine.cycles.folding import fold, tuned
from cpstream.engine.cycles.levels import is_white
from cpstream.engine.cycles.noise import dithered, precisions
from cpstream.engine.cycles.periods import Period, suggestions
from cpstream.engine.cycles.recurrence import FEWEST_TURNS
from cpstream.engine.cycles.scaling import origin
from cpstream.engine.cycles.turns import Turns

_FEWEST_ROWS = 16
_MOST_TRIES = 5
_TURNS = 18, 5  # taken from the past if need be: of the shortest cycle, to judge its changes, and of others
_SHARE = 0.25  # of the false alarm rate, that changes of cycles may spend


class Change(NamedTuple):
    """A break of kind `cycle`."""

    row: int
    row_low: int
    row_high: int
    column: int
    gain: float
    confidence: float
    size_before: float  # from trough to peak
    size_after: float
    detail: str


@dataclass(frozen=True)
class Cycles:
    steady: Floats  # the window's columns free of cycles, with their levels and steps
    precisions: Floats | None  # of each cell, if noise follows a cycle; 0 where a reading says nothing
    periods: list[tuple[float, ...]]  # of each column, in ticks
    is_calendar: bool  # whether one of them is a period of the calendar, by timestamps
    changes: list[Change]

    def until(self, stop: int) -> "Cycles":
        """Of the first rows only."""
        changes = [
            one._replace(row_high=min(one.row_high, stop - 1)) for one in self.changes if one.row < stop
        ]
        precisions = None if self.precisions is None else self.precisions[:stop]
        return replace(self, steady=self.steady[:stop], precisions=precisions, changes=changes)


@dataclass(frozen=True)
class _Peeled:
    """A column from row `first` on, less some cycles: in logarithms above `origin`, if they scale."""

    first: int
    x: Floats
    rest: Floats
    origin: float | None = None
    cycles: list[tuple[Period, Cycle]] = field(default_factory=list)

    @property
    def periods(self) -> list[Period]:
        return [period for period, _ in self.cycles]


def find_cycles(
    rows: Sample,
    start: int,
    period: Any,
    false_alarm_rate: float = 0.01,
    may_scale: bool = True,
    is_hasty: bool = False,
) -> Cycles | None:
    """The cycles of rows[start:]. The rows before are its past, read only for cycles that need them.

    `period` is as `Settings` holds it. Unless it `may_scale`, a cycle is subtracted, never divided out.
    If it `is_hasty`, a column that looks like white noise between steps is not searched.
    """
    if period is None:
        return None
    given = [] if period == "auto" else list(period) if isinstance(period, tuple) else [period]
    if any(isinstance(one, str) for one in given) and rows.local_times is None:
        raise InputError(
            "period is a duration, but the rows have no timestamps. Give them a time index or column, "
            "or give the period in rows."
        )
    if len(rows) - start < _FEWEST_ROWS:
        return None
    X = rows.X if rows.X.flags.writeable and rows.X.dtype == np.float64 else rows.X.astype(np.float64)
    clock, width = Clock(rows, start), rows.X.shape[1]
    periods = sorted(
        Period(clock.period(float(one[:-1])), "time") if isinstance(one, str) else Period(one, "rows")
        for one in given
    )
    chance, found = _SHARE * false_alarm_rate / width, None
    for j in range(width):
        if is_hasty and not given and is_white(X[start:, j]):
            continue
        column = _Column(X[:, j], clock, chance, may_scale)
        peeled = column.given(periods) if given else column.discovered()
        if peeled is not None:
            found = found or Cycles(
                np.array(rows.X[start:], np.float64, order="F"), None, [()] * width, False, []
            )
            found = _entered(found, j, peeled, column)
    if found is not None:
        found.changes.sort()
    return found


class _Column:
    def __init__(self, x: Floats, clock: Clock, chance: float, may_scale: bool) -> None:
        self.x, self.clock, self.chance, self.may_scale = x, clock, chance, may_scale

    def given(self, periods: list[Period]) -> _Peeled | None:
        periods = [period for period in periods if period.ticks >= 2]
        if not periods or np.isfinite(self.x[self.clock.start :]).sum() < _FEWEST_ROWS:
            return None
        peeled = self._begun(self._first(periods))
        for period in periods:
            ticks = self._clocks(period, peeled.first)[0]
            if np.ptp(ticks) < 2 * period.ticks:
                return replace(peeled, rest=peeled.rest - arc(peeled.rest, ticks, period.ticks))
            peeled = self._peel(peeled, period) or peeled
        return peeled

    def discovered(self) -> _Peeled | None:
        peeled, tried = None, list[float]()
        for _ in range(_MOST_TRIES):
            known, rest = (peeled.periods, peeled.rest) if peeled else (list[Period](), self.x)
            fresh = (new for new in suggestions(self.x, rest, known, self.clock) if not _is_among(new, tried))
            if (period := next(fresh, None)) is None:
                break
            tried.append(period.ticks)
            place = sum(one.ticks < 2 * period.ticks for one in known)  # it goes before much longer ones
            periods = [*known[:place], period, *known[place:]]
            first = self._first(periods)
            goes_on = peeled is not None and first == peeled.first and periods[-1] is period
            trial = peeled if peeled and goes_on else self._begun(first)
            for one in periods[len(trial.cycles) :]:
                if (further := self._peel(trial, one)) is None and one is period:
                    break
                trial = further or trial
            else:
                peeled = trial
                tried += [one.ticks for one in trial.periods]
        return peeled

    def _first(self, periods: list[Period]) -> int:
        return self._row_before(max(_TURNS[0] * periods[0].ticks, _TURNS[1] * max(periods).ticks))

    def _row_before(self, span: float) -> int:
        return min(int(self.clock.ticks.searchsorted(self.clock.ticks[-1] - span, "right")), self.clock.start)

    def _begun(self, first: int) -> _Peeled:
        x = np.array(self.x[first:], np.float64)
        x[np.abs(x) > 1e150] = np.nan  # their squares would overflow
        return _Peeled(first, x, x)

    def _clocks(self, period: Period, first: int) -> list[Floats]:
        """Those that a cycle may follow: the wall clock first, if it moves, then true time or the rows."""
        ticks, ahead = self.clock.ticks[first:], self.clock.summer_time
        if period.source == "rows":
            rows = np.arange(len(ticks), dtype=np.float64)
            return [rows] if ticks[-1] - ticks[0] == rows[-1] else [rows, ticks]
        if ahead is not None and np.ptp(ahead[first:]) and period.ticks * self.clock.tick > 1.5 * HOUR:
            return [ticks + ahead[first:], ticks]
        return [ticks]

    def _peel(self, peeled: _Peeled, period: Period) -> _Peeled | None:
        is_given, x, zero = period.source in ("rows", "time"), peeled.rest, peeled.origin
        clocks = self._clocks(period, peeled.first)
        folds = [fold(x, Turns(ticks, period.ticks)) for ticks in clocks]
        best = int(np.argmin([np.mean(one.harmonics.variances[1:]) ** 0.5 * one.unit for one in folds]))
        folded = folds[best]
        if folded.n_turns < (2 if is_given else FEWEST_TURNS):
            return None
        if not is_given:
            leeway = {"calendar": 0.02, "whole": 0.1 / period.ticks, "free": None}[period.source]
            folded = tuned(x, clocks[best], folded, leeway)
            if folded.turns.period != period.ticks:
                period = Period(folded.turns.period, "free")
        if self.may_scale and not peeled.cycles and (zero := origin(folded)) is not None:
            above = (x - zero) * np.sign(np.nansum(np.sign(x - zero)))
            x = np.log(np.where(above > 0, above, np.nan))
            folded = fold(x, folded.turns)
        cycle = fit_cycle(folded, self.chance)
        if not is_given and not beats_breaks(cycle, period.source == "calendar", self.clock.has_dates):
            return None
        return _Peeled(
            peeled.first, peeled.x, dithered(x - cycle.values, x), zero, [*peeled.cycles, (period, cycle)]
        )


def _is_among(period: Period, tried: list[float]) -> bool:
    return any(abs(period.ticks / old - 1) <= (0 if period.source == "calendar" else 0.004) for old in tried)


def _entered(found: Cycles, j: int, peeled: _Peeled, column: _Column) -> Cycles:
    clock, steady = column.clock, peeled.rest
    window = slice(clock.start - peeled.first, None)
    if peeled.origin is not None:
        factor = np.exp(sum(cycle.values for _, cycle in peeled.cycles)).mean()
        steady = peeled.origin + np.copysign(np.exp(steady) * factor, peeled.x - peeled.origin)
    np.copyto(found.steady[:, j], steady[window], where=np.isfinite(steady[window]))
    found.periods[j] = tuple(period.ticks for period in peeled.periods)
    for period, cycle in peeled.cycles:
        for split in cycle.splits:
            rows = cycle.folded.turns.places.searchsorted([split.slot, split.low, split.high]) - window.start
            if 0 < rows[0] < len(found.steady):
                unit = cycle.folded.unit
                if peeled.origin is not None:
                    unit *= abs(np.nanmedian(steady) - peeled.origin)
                sizes = float(np.ptp(split.before) * unit), float(np.ptp(split.after) * unit)
                row, low, high = np.clip(rows, 1, len(found.steady) - 1).tolist()
                confidence = 1 - split.chance * len(found.periods) / _SHARE
                detail = f"{clock.name(period.ticks)} {_happened(split, sizes, period.ticks, clock)}"
                found.changes.append(Change(row, low, high, j, split.gain, confidence, *sizes, detail))
    if clock.has_dates and any(period.ticks in clock.calendar for period in peeled.periods):
        found = replace(found, is_calendar=True)
    weights = precisions(peeled.x, steady, [cycle.folded.turns for _, cycle in peeled.cycles])
    if weights is not None:
        table = np.ones_like(found.steady) if found.precisions is None else found.precisions
        table[:, j] = weights[window]
        found = replace(found, precisions=table)
    return found


def _happened(split: Split, sizes: tuple[float, float], period: float, clock: Clock) -> str:
    """A change of size or of phase, if that tells most of the difference between the two profiles."""
    before, after, slots = split.before, split.after, len(split.before)
    alike = np.fft.irfft(np.fft.rfft(after) * np.fft.rfft(before).conj(), 8 * slots) * 8
    energies = before @ before, after @ after
    shifted = sum(energies) - 2 * alike.max()
    scaled = min(energies) - max(alike[0], 0) ** 2 / (max(energies) + 1e-300)
    enough = 0.4 * (sum(energies) - 2 * alike[0])
    if shifted < min(scaled, enough):
        turns = (alike.argmax() / len(alike) + 0.5) % 1 - 0.5
        return f"came {clock.duration(abs(turns) * period)} {'later' if turns > 0 else 'earlier'}"
    if scaled < enough:
        first, second = map(number, sizes)
        return f"{'grew' if energies[1] > energies[0] else 'shrank'} from {first} to {second}"
    return "changed its shape"
