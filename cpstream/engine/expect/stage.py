"""From the columns of a window and its past to their expectation."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.engine.clean.scales import medians_of
from cpstream.engine.clean.switches import switches
from cpstream.engine.expect import periods
from cpstream.engine.expect.causes import Causes, Fit
from cpstream.engine.expect.folding import Cycle, Folded, cell_means, moving_mean
from cpstream.engine.expect.learner import learned
from cpstream.engine.expect.profiles import MEMORY, Profile, fit_profile
from cpstream.engine.models.columnwise.steps import fit_steps
from cpstream.engine.timeline import Timeline

EXPLAINED = 0.5  # the share of a column's variance that the others must explain, to be worth a view
INVERSE = 0.5  # of a fit's loss: where a cause is explained so much better by it, that is the relation
MOST_FOUND = 2  # cycles beside those of the calendar
DWELL = 10  # rows: a machine that stays so long both on and off starts and stops, however punctually
WANDERS = 0.15  # a cycle that leaves another so near its own length keeps no time, as a thermostat does not
BETTER, PROOF = 0.98, 4  # of a simpler cycle's loss; and days, which reach from a Sunday into the week
ALIKE = 0.1  # a correlation: under it, a cycle would save too little of the loss
UNEVEN = 2.0  # times: noise that follows the cycle by less is taken as even, since weights hide jumps
FEWEST_ROWS = 8
_WILD = 30.0  # times the distance from its running median that one value in fifty has


class Cyclic(NamedTuple):
    """The part of a column that follows the clock."""

    values: Floats  # about 0
    loudness: Floats | None  # of the noise, about 1, if that follows the clock too
    cycle: Cycle  # the first that was kept
    memory: int  # the rows that it is learned from
    words: str
    spacing: float | None  # in seconds, if the rows have timestamps


@dataclass(frozen=True)
class Expectation:
    """For each column, what the clock says of it, and what the clock and the other columns say together."""

    cyclic: list[Cyclic | None]
    caused: dict[int, Fit] = field(default_factory=dict)


def expect(columns: Floats, line: Timeline, period: Any, may_relate: bool) -> Expectation:
    """Of (columns, rows). `period` is as the settings have it."""
    may_relate = may_relate and len(columns) > 1
    if columns.shape[1] < FEWEST_ROWS or (period is None and not may_relate):
        return Expectation([None] * len(columns))
    tame = [_tamed(x) for x in columns]
    cyclic = _cyclic_parts(tame, line, period)
    if not may_relate:
        return Expectation(cyclic)
    causes = Causes(tame, [part and part.values for part in cyclic], line)
    fits = {j: fit for j in range(len(tame)) if (fit := causes.fit(j, EXPLAINED))}

    def is_inverse(j: int) -> bool:
        """Power follows the wind far better than the wind follows power."""
        return any(
            k in fits and j in fits[k].causes and fits[k].loss < INVERSE * fits[j].loss
            for k in fits[j].causes
        )

    return Expectation(cyclic, {j: fit for j, fit in fits.items() if not is_inverse(j)})


def expect_response(columns: Floats, line: Timeline, period: Any, regressor: Any) -> Expectation:
    """Of the last column. Without a `regressor`, smooth terms are fitted."""
    if columns.shape[1] < FEWEST_ROWS:
        return Expectation([None] * len(columns))
    tame, response = [_tamed(x) for x in columns], len(columns) - 1
    cyclic = _cyclic_parts(tame, line, period)
    fit = Causes(tame, [part and part.values for part in cyclic], line).fit(response)
    if fit and regressor is not None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="sklearn")  # a fit that stops early is a fit
            fit = learned(regressor, np.array(tame), fit, line)
    return Expectation(cyclic, {response: fit} if fit else {})


def _tamed(x: Floats) -> Floats:
    """With wild values drawn towards their neighbours, as they would swamp every sum."""
    rows = np.flatnonzero(np.isfinite(x))
    if len(rows) < FEWEST_ROWS:
        return x
    medians = medians_of(known := x[rows])
    with np.errstate(over="ignore"):
        strays = np.sort(abs(known - medians)[:: len(known) // 1000 + 1])
        usual = strays[-1 - len(strays) // 50] or np.ptp(medians) or np.inf
        tame = x.copy()
        tame[rows] = known.clip(medians - _WILD * usual, medians + _WILD * usual)
    return tame


def _cyclic_parts(columns: list[Floats], line: Timeline, period: Any) -> list[Cyclic | None]:
    if period is None:
        return [None] * len(columns)
    choices = periods.calendar(line) if period == "auto" else periods.named(period, line)
    folds = [[Folded.of(cycle) for cycle in cycles] for cycles in choices]
    return [_cyclic(x, folds, line, period == "auto") for x in columns]


def _cyclic(x: Floats, folds: list[list[Folded]], line: Timeline, is_open: bool) -> Cyclic | None:
    """One cycle after the other, each on what the last left. Unless the choice `is_open`, all are kept."""
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    if not 0 < (unit := high / 2 - low / 2) < np.inf:
        return None
    rest, kept = (x - low) / unit, list[tuple[Profile, Folded]]()
    waiting, n_found = folds.copy(), 0 if is_open else MOST_FOUND
    while waiting or n_found < MOST_FOUND:
        due, best = waiting[0] if waiting else [], None
        found = periods.spectral(rest, line) if n_found < MOST_FOUND else []
        found = [one for one in found if not (due and periods.is_harmonic(one, due[0].cycle))]
        if 0 < n_found < MOST_FOUND and any(
            abs(one.rows / kept[-1][1].cycle.rows - 1) < WANDERS for one in found
        ):
            rest, n_found, found = rest + kept.pop()[0].values, MOST_FOUND, []
        if any(not one.name and _switches(rest, one) for one in found):  # nor are their harmonics cycles
            found = [one for one in found if one.name]
        for folded in [*due, *map(Folded.of, found)]:  # the simplest comes first
            profile = fit_profile(rest, folded, line, is_given=not is_open)
            if profile and (not best or _beats((profile, folded), best, rest)):
                best = profile, folded
        if best:
            rest = rest - best[0].values
            kept.append(best)
        if due and (not best or any(best[1] is one for one in due)):
            waiting.pop(0)
        else:
            n_found = n_found + 1 if best else MOST_FOUND
    # A weekly job comes last, as a week's shape would also take up a part of any other cycle.
    week = periods.weekly(line) if is_open and line.day > 2 else None
    if week and _repeats(rest, week) and (profile := fit_profile(rest, folded := Folded.of(week), line)):
        rest = rest - profile.values
        kept.append((profile, folded))
    if not kept:
        return None
    values, first = unit * np.sum([profile.values for profile, _ in kept], axis=0), kept[0][1]
    return Cyclic(
        values,
        _loudness(rest, values / unit, first, line),
        first.cycle,
        (MEMORY + 1) * len(x) // len(first.starts),
        periods.words(first.cycle, line),
        None if line.seconds is None else line.spacing,
    )


def _repeats(x: Floats, cycle: Cycle) -> bool:
    """Whether rows one turn apart are alike at all, which spares most series the fit."""
    rest = np.nan_to_num(x - moving_mean(x, cycle.turns, 1 / 7))
    return bool(rest @ np.interp(cycle.turns - 1, cycle.turns, rest, left=0) > ALIKE * (rest @ rest))


def _beats(tried: tuple[Profile, Folded], best: tuple[Profile, Folded], x: Floats) -> bool:
    """Another clock must prove itself in the days after it parts from the first, and not by a later fault."""
    one, other = tried[1].cycle, best[1].cycle
    if one.weekday is None or other.weekday is None:
        return tried[0].loss < BETTER * best[0].loss
    apart = one.turns - other.turns
    start = int((abs(apart - apart[0]) > 0.01).argmax())
    for days in np.arange(0.5, PROOF, 0.5):  # the first rows that tell them apart decide
        rows = slice(start, start + int(days * one.rows))
        ours, theirs = (
            np.ma.masked_invalid((x - profile.values)[rows]).std() for profile, _ in (tried, best)
        )
        if max(ours, theirs) > 1.25 * min(ours, theirs):
            break
    return bool(ours < BETTER * theirs and tried[0].loss < best[0].loss)


def _loudness(rest: Floats, values: Floats, folded: Folded, line: Timeline) -> Floats | None:
    """Noise may grow with the cycle's own level, and follow the clock beside that."""
    steps = abs(np.diff(rest, prepend=np.nan))
    if len(folded.starts) < 3 or not (usual := np.nanmean(steps)) > 0 or not values.any():
        return None
    steps, height = np.minimum(steps / usual, 4 * UNEVEN**2), (values - values.mean()) / np.ptp(values)
    loudness = np.maximum(1 + height * np.nanmean(height * (steps - 1)) / height.var(), 1 / UNEVEN**2)
    alike = replace(folded, cycle=folded.cycle._replace(weekday=None), is_ragged=False)
    if profile := fit_profile(steps / loudness, alike, line):
        loudness = np.maximum(loudness * (1 + profile.values), 1 / UNEVEN**2)
    low, high = np.quantile(loudness[:: len(loudness) // 1000 + 1], [0.1, 0.9])
    return loudness if high > UNEVEN * low else None


def _switches(x: Floats, cycle: Cycle) -> bool:
    """Whether starts and stops explain the newest turns as well as a cycle would."""
    newest = slice(-int(2 * periods.FEWEST_TURNS * cycle.rows) - 100, None)
    x, turns = x[newest], cycle.turns[newest]
    if cycle.rows < 2 * DWELL or np.isfinite(x).sum() < DWELL or not (size := np.nanstd(x)) > 0:
        return False
    n_turns, n_bins = turns[-1] - turns[0], min(int(cycle.rows), 48)
    rises = np.diff(x[switches(x) - np.arange(1, -1, -1)]).ravel() > 0
    if min(rises.sum(), (~rises).sum()) > n_turns / 2:
        return True
    edges = fit_steps(x / size, max(cycle.rows / 40, 3.0))
    parts, bins = np.repeat(np.arange(len(edges) - 1), np.diff(edges)), (turns % 1 * n_bins).astype(np.int64)
    rest = x - moving_mean(x, turns, 1.0)
    by_steps, by_cycle = (
        x - cell_means(x, parts, len(edges))[parts],
        rest - cell_means(rest, bins, n_bins + 1)[bins],
    )
    return bool(
        len(edges) < 3 * n_turns
        and len(x) >= DWELL * len(edges)
        and np.nanvar(by_steps) < 1.05 * np.nanvar(by_cycle)
    )
