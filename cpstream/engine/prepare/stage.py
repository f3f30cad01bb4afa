"""Prepare a window: turn its readings into rows in which only changes are left to find."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpstream.core.arrays import Floats, by_column
from cpstream.core.errors import InputError, unknown
from cpstream.core.findings import EPISODE, Breaks, Episodes, blank_breaks
from cpstream.core.sample import Sample, Window
from cpstream.core.settings import Settings
from cpstream.core.wording import number
from cpstream.engine.cycles import Cycles, find_cycles
from cpstream.engine.genome.arms import centromere
from cpstream.engine.prepare import episodes, relations, signals, stuck
from cpstream.engine.prepare.survey import Survey, survey

_NO_BREAKS, _NO_EPISODES = blank_breaks([]), np.empty(0, EPISODE)


@dataclass(frozen=True)
class Prepared:
    """A window's rows, in the data's units. Its columns come first, and then those derived from them."""

    sample: Sample  # for the model
    readings: Floats  # (given columns, rows): as given, but with rates for totals
    steady: Floats  # (columns, rows): the readings and the derived columns, less cycles and stuck values
    surveys: list[Survey]  # of the steady columns
    origins: list[int]  # for each column, the given one that it stands for
    certain: Breaks  # those that need no search
    episodes: Episodes
    names: tuple[str, ...]  # of the given columns
    counters: list[int]
    angles: list[int]
    has_calendar: bool  # whether a cycle of the calendar was removed


def prepare(window: Window, wants: frozenset[str], settings: Settings) -> Prepared:
    """`wants` names the steps that are taken unasked: counters, stuck, relations, cycles, episodes, arms."""
    start, rows = window.start, window.rows if window.stop == len(window.rows) else window.rows[: window.stop]
    own = rows[start:] if start else rows
    readings = by_column(own.X)
    surveys, origins = survey(readings), list(range(len(readings)))
    names = own.names or tuple(map(str, origins))
    angles, counters = _places(settings.angles, names), _places(settings.counters, names)
    if settings.counters == "auto" and "counters" in wants:
        likely = [j for j in origins if signals.may_be_counter(surveys[j]) and j not in angles]
        counters = [j for j in likely if signals.is_counter(rows.X[:, j], rows.times)]

    changed: dict[int, Floats] = {
        j: signals.rates(rows.X[:, j], rows.times) for j in counters
    }  # with the past
    if counters:
        readings = np.array([changed[j][start:] if j in changed else x for j, x in enumerate(readings)])
    certain = _between_arms(window) if "arms" in wants else []
    for j in origins if "stuck" in wants else ():
        if j in counters or surveys[j].holds >= stuck.FEWEST_HOLDS:
            certain += _blank_stuck(changed.get(j, rows.X[:, j]), start, j, changed)
    derived = []
    for j in angles:
        changed[j], *second = signals.unwound(changed.get(j, rows.X[:, j]))
        derived += [(j, x) for x in second]
    if changed:
        rows = replace(rows, X=np.array([changed.get(j, x) for j, x in enumerate(rows.X.T)]).T)
    if "relations" in wants and relations.may_be_related(by_column(rows.X[start:]) if changed else readings):
        derived += [each for each in relations.residuals(rows.X.T, start).items() if each[0] not in angles]
    if derived:
        origins += [j for j, _ in derived]
        rows = replace(rows, X=np.array([*rows.X.T, *(x for _, x in derived)]).T, names=())

    sample, cycles = _without_cycles(
        rows, None if changed or derived else window.rows, start, wants, settings
    )
    steady = by_column(sample.X) if changed or derived or cycles else readings
    steadied = surveys if steady is readings else survey(steady)
    certain += [_cycle_break(origins, *change) for change in cycles.changes] if cycles else []
    passing = _absences(own, window.rows.X[:start], surveys) if "episodes" in wants else []
    for j in range(len(readings) if "episodes" in wants else 0):
        if episodes.may_have_spikes((steadied if cycles else surveys)[j]) and j not in counters + angles:
            precisions = None if cycles is None or cycles.precisions is None else cycles.precisions[:, j]
            passing += episodes.spikes(steady[j], readings[j], precisions, j)
    return Prepared(
        sample,
        readings,
        steady,
        steadied,
        origins,
        np.concatenate(certain) if certain else _NO_BREAKS,
        np.array(sorted(passing), EPISODE) if passing else _NO_EPISODES,
        names,
        counters,
        angles,
        cycles is not None and cycles.is_calendar,
    )


def _places(named: tuple[str, ...] | str, names: tuple[str, ...]) -> list[int]:
    """A feed's series need not all have the columns that a setting names."""
    return [] if named in ("auto", ()) else [place for place, name in enumerate(names) if name in named]


def check_columns(settings: Settings, names: list[str]) -> None:
    """Refuse a setting that names a column which the data lacks."""
    for setting in ("counters", "angles"):
        named = getattr(settings, setting)
        for name in () if named == "auto" else named:
            if name not in names:
                raise InputError(f"{setting}: " + unknown("column", name, names))


def _blank_stuck(x: Floats, start: int, column: int, changed: dict[int, Floats]) -> list[Breaks]:
    """A break at each end of each stuck run. Its values say nothing, and are left out."""
    found = []
    for first, stop in stuck.stuck_runs(x):
        value = x[first]
        changed[column] = x = x.copy()
        x[first:stop] = np.nan
        for row, verb in ((first, "stuck at"), (stop, "moves again, after being stuck at")):
            if start < row < len(x):
                record = blank_breaks([row - start], "stuck")
                record["column"], record["detail"] = column, f"{verb} {number(value, 6)}"
                found.append(record)
    return found


def _between_arms(window: Window) -> list[Breaks]:
    """No segment spans a centromere."""
    starts = window.rows.times if window.rows.local_times is None else None
    if starts is None or (row := centromere(starts)) is None or not window.start < row < window.stop:
        return []
    record = blank_breaks([row - window.start], "gap")
    record["column"], record["detail"] = -1, f"a new arm starts {starts[row] - starts[row - 1]:,.0f} bases on"
    return [record]


def _without_cycles(
    rows: Sample, longer: Sample | None, start: int, wants: frozenset[str], settings: Settings
) -> tuple[Sample, Cycles | None]:
    own = rows[start:] if start else rows
    if settings.period is None or (settings.period == "auto" and "cycles" not in wants):
        return own, None
    # A regression keeps its slopes if X and y lose their cycles alike.
    both = rows if rows.y is None else replace(rows, X=np.c_[rows.X, rows.y], y=None)
    rate = settings.false_alarm_rate if "stuck" in wants else 0.0
    may_scale = rows.y is None and "counts" not in wants
    # A change shows two turns after it. Where a window has few days, that may be well past its end.
    is_brief = (
        len(own) and own.local_times is not None and own.local_times[-1] - own.local_times[0] < 12 * 86400
    )
    seen = longer if longer is not None and is_brief and rate and rows.y is None else both
    if (cycles := find_cycles(seen, start, settings.period, rate, may_scale, "haste" in wants)) is None:
        return own, None
    cycles = cycles.until(len(own))
    X = cycles.steady
    if "counts" in wants:  # they cannot fall below zero, so their cycle is a factor
        level = np.nanmean(X, axis=0)
        X = both.X[start:] / np.maximum(1 + (both.X[start:] - X) / np.maximum(level, 1e-300), 0.1)
    if rows.y is not None:
        return replace(own, X=X[:, :-1], y=X[:, -1]), cycles
    weights = own.weights
    if cycles.precisions is not None and "precisions" in wants and _is_uneven(cycles.precisions):
        weights = cycles.precisions if weights is None else cycles.precisions * weights[:, None]
    return replace(own, X=X, weights=weights), cycles


def _is_uneven(precisions: Floats) -> bool:
    """Whether the noise's size follows a cycle by a factor of 2. To weigh by less hides jumps."""
    low, high = np.sort(precisions, axis=0)[[len(precisions) // 10, -1 - len(precisions) // 10]]
    return bool((high > 4 * low).any())


def _cycle_break(origins: list[int], row: int, low: int, high: int, column: int, *rest: Any) -> Breaks:
    record = blank_breaks([row], "cycle")
    fields = ["row_low", "row_high", "column", "gain", "confidence", "from_value", "to_value", "detail"]
    record[fields] = (low, high, origins[min(column, len(origins) - 1)], *rest)
    return record


def _absences(own: Sample, past: Floats, surveys: list[Survey]) -> list[episodes.Episode]:
    found = [] if own.times is None else episodes.silences(own.times)
    for j, column in enumerate(surveys):
        if column.missing and (column.missing < len(own) or np.isfinite(past[:, j]).any()):
            found += episodes.dropouts(own.X[:, j], j)
    return found
