"""A look at the end of a series, while its rows are at hand: its pace, and the changes in its newest rows."""

from typing import Any

import numpy as np
import polars as pl

from cpstream.core.arrays import Rows
from cpstream.core.findings import RESPONSE
from cpstream.core.sample import PAST, Sample
from cpstream.core.settings import Settings
from cpstream.engine.describe.faults import told
from cpstream.engine.describe.summaries import break_summary
from cpstream.io.clock import Clock
from cpstream.io.ingest import Layout
from cpstream.pipeline.alerts import sequential
from cpstream.pipeline.alerts.ledger import FURTHEST, NEAR
from cpstream.pipeline.alerts.signs import MEASURES
from cpstream.pipeline.alerts.silences import BLANK, PACE_ROWS, Pace, blanks, pace
from cpstream.pipeline.store.frames import among, schema
from cpstream.pipeline.windows.windows import Windows

CHANGE = schema(
    **MEASURES,
    reach=float,
    due_at=int,  # the tick of the row with which it became sure
    undoes=int,  # that of the change which it takes back
    is_crossing=bool,  # if not, it says no more than that
)
# What a series keeps while it stays quiet.
_KEPT = schema(**dict.fromkeys(Pace._fields[1:], float), learning=int, is_learning=bool)
LOOKS = schema(
    series=str,
    end_tick=int,  # null if its new rows are quiet: it then has only an `end`
    end=float,
    **_KEPT,
    blanks=pl.List(pl.Struct(BLANK)),
    changes=pl.List(pl.Struct(CHANGE)),
)


def look(
    series: str, ticks: Rows, values: Sample, layout: Layout, changes: list[dict[str, Any]]
) -> tuple[Any, ...]:
    """A row of LOOKS."""
    own = pace(numbers := Clock(layout.time_type).numbers(ticks[-PACE_ROWS:]))
    end_tick = int(ticks[-PACE_ROWS:][numbers.searchsorted(own.end, "right") - 1])
    blank = blanks(numbers, values[-PACE_ROWS:], [*values.names, *filter(None, [layout.options.target])])
    learning = sequential.learning(values.local_times)
    return series, end_tick, *own, learning, learning >= len(ticks), blank, changes


def quiet_looks(series: pl.Series, newest: Rows, clock: Clock) -> pl.DataFrame:
    return pl.DataFrame({"series": series, "end": clock.numbers(newest).astype(np.float64)})


def completed(looks: pl.DataFrame, earlier: pl.DataFrame) -> pl.DataFrame:
    """With what the quiet ones keep of their `earlier` looks."""
    quiet = looks.filter(pl.col("end_tick").is_null())["series"]
    return looks.update(earlier.filter(among(quiet))["series", *_KEPT], on="series")


def is_tested(settings: Settings) -> bool:
    """Other models look for changes that no contrast shows."""
    return (
        settings.model in ("auto", "mean", "meanvar", "robust", "trend", "poisson")
        and settings.n_breaks is None
    )


def changes_in(
    windows: Windows, window_start: int, first: int, layout: Layout, rate: float
) -> list[dict[str, Any]]:
    """A CHANGE for each that the last window sees become sure from row `first` on."""
    if not is_tested(windows.settings) or not (observed := windows.observed(window_start)):
        return []
    (seen, settings), found = observed, []
    signals, least = seen.signals, np.atleast_1d(settings.min_change or 0.0)
    rows = max(window_start - PAST * windows.window_rows, 0) + signals.kept
    ticks = windows.ticks[rows]
    for change in (
        each for each in sequential.changes(seen.views(), seen.line, rate) if rows[each.due] >= first
    ):
        start = change.undoes.row if change.undoes else change.row - 8 * max(change.alarm.width, NEAR)
        about = told(
            change.alarm, seen, np.array([max(start, 0), change.row, change.due + 1]) - signals.own.start
        )
        is_slight = (
            about.kind == "level" and abs(about.after - about.before) < least[about.column % len(least)]
        )
        if is_slight or not (seen.steps.thorough or about.kind in seen.model.kinds):
            continue
        name = layout.options.target if about.column == RESPONSE else signals.rows.names[about.column]
        found.append(
            {
                "kind": about.kind,
                "summary": break_summary(name, about.detail),
                "top_column": name,
                "from_value": float(about.from_value),
                "to_value": float(about.to_value),
                "severity": change.alarm.severity,
                "break_at": int(ticks[change.row]),
                "reach": float(min(NEAR + change.alarm.width, FURTHEST)),
                "due_at": int(ticks[change.due]),
                "undoes": change.undoes and int(ticks[change.undoes.row]),
                "is_crossing": change.is_crossing,
            }
        )
    return found
