"""From a window's readings to signals: rates for totals, lines for angles, one pace, and no stuck values."""

from dataclasses import dataclass, replace

import numpy as np

from cpstream.core.arrays import Floats, Rows, by_column
from cpstream.core.errors import InputError, unknown
from cpstream.core.findings import RESPONSE, Breaks, blank_breaks
from cpstream.core.sample import Sample, Window
from cpstream.core.settings import Settings
from cpstream.engine.clean import cadence, signals, stuck
from cpstream.engine.clean.survey import survey
from cpstream.engine.genome.arms import centromere
from cpstream.engine.models.base import Steps


@dataclass(frozen=True)
class Signals:
    """The rows of a window and around it. Each given column is one signal; an angle may be two."""

    rows: Sample  # those that are kept, with X as it was given
    kept: Rows  # their numbers among the window's `rows`
    own: slice  # the window's own rows, among those that are kept
    readings: Floats  # (given columns, rows), with rates for totals. The response, if any, comes last
    columns: Floats  # (signals, rows); NaN where missing or stuck
    origins: list[int]  # for each signal, the given column that it stands for, or RESPONSE
    certain: Breaks  # those that need no search, in rows that count from the window's first
    counters: list[int]
    angles: list[int]


def clean(window: Window, steps: Steps, settings: Settings) -> Signals:
    # A named model is often chosen for its speed, so it learns from one window only.
    first = 0 if steps.thorough else max(window.start - len(window), 0)
    rows, names = window.rows[first:], window.rows.names or tuple(map(str, range(window.rows.X.shape[1])))
    readings = by_column(rows.X if rows.y is None else np.c_[rows.X, rows.y])
    surveys = survey(readings)
    angles, counters = _places(settings.angles, names), _places(settings.counters, names)
    if settings.counters == "auto" and steps.counters:
        likely = [j for j in range(len(names)) if signals.may_be_counter(surveys[j]) and j not in angles]
        counters = [j for j in likely if signals.is_counter(readings[j], rows.times)]
    if counters or any(each.missing for each in surveys):
        readings = np.where(np.isfinite(readings), readings, np.nan)

    paced = cadence.paced(rows.times) if steps.thorough and rows.local_times is not None else None
    kept = np.arange(len(rows)) if paced is None else paced
    if paced is not None:
        rows, readings = rows[kept], by_column(readings.T[kept])
    kept = kept + first
    own = slice(*kept.searchsorted([window.start, window.stop]).tolist())
    for j in counters:
        readings[j] = signals.rates(readings[j], rows.times)

    columns, origins = list(readings), [*range(len(names)), *[RESPONSE] * (rows.y is not None)]
    held = list[stuck.Run]()
    for j in range(len(names) if rows.y is not None else 0, len(columns)) if steps.stuck else ():
        if j in counters or surveys[j].holds >= stuck.FEWEST_HOLDS:
            for start, stop in stuck.stuck_runs(columns[j]):
                held.append(stuck.Run(start, stop, origins[j], columns[j][start]))
                columns[j] = columns[j].copy()
                columns[j][start:stop] = np.nan  # stuck values say nothing
    certain = [*(_between_arms(window) if steps.genomic else []), *stuck.breaks_at(held, own)]
    for j in angles:
        columns[j], *second = signals.unwound(columns[j])
        if rows.y is None:
            columns, origins = columns + second, origins + [j] * len(second)
    is_as_read = all(x.base is readings for x in columns) and len(columns) == len(readings)
    return Signals(
        replace(rows, names=names),
        kept,
        own,
        readings,
        readings if is_as_read else np.array(columns),
        origins,
        np.concatenate([blank_breaks([]), *certain]),
        counters,
        angles,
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


def _between_arms(window: Window) -> list[Breaks]:
    """No segment spans a centromere."""
    if window.rows.times is None or window.rows.local_times is not None:
        return []
    read = np.flatnonzero(np.isfinite(window.rows.X).any(axis=1))  # a masked centromere still has its rows
    starts = window.rows.times[read]
    if (place := centromere(starts)) is None or not window.start < (row := read[place]) < window.stop:
        return []
    record = blank_breaks([row - window.start], "gap")
    record["column"], record["detail"] = (
        -1,
        f"a new arm starts {starts[place] - starts[place - 1]:,.0f} bases on",
    )
    return [record]
