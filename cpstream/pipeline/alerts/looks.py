"""A look at the end of a series, while its rows are at hand: its pace, and any jump in its newest rows."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.core.wording import moved, number
from cpstream.engine.explain.summaries import break_summary
from cpstream.engine.models import resolve
from cpstream.engine.prepare.stage import Prepared
from cpstream.io.clock import Clock
from cpstream.io.ingest import Layout
from cpstream.pipeline.alerts.sequential import NEWEST, newest_jump, threshold
from cpstream.pipeline.alerts.silences import BLANK, blanks, pace
from cpstream.pipeline.store.frames import among, schema

LOOKS = schema(
    series=str,
    young=int,  # the tick from which a change may not have shown yet
    **dict.fromkeys(("end", "spacing", "patience", "resumed"), float),  # its Pace; or only its end
    blanks=pl.List(pl.Struct(BLANK)),
    hold=int,  # the rows that it takes to tell a change of its cycle from others
    jump_at=int,  # these are null if there is no jump
    jump_age=int,
    jump_kind=str,
    jump_summary=str,
    jump_top_column=str,
    **dict.fromkeys(("jump_from_value", "jump_to_value", "jump_severity"), float),
)
_TO_TELL_A_CYCLE = 3 * 86_400  # seconds
_PACE_ROWS = 32_000  # three weekends, at a row a minute
_NOISE_ROWS = 4000  # more tell little more of the noise


class Newest(NamedTuple):
    hold: int = 0
    jump: tuple[Any, ...] | None = None  # from its age on


def look(series: str, ticks: Rows, values: Sample, layout: Layout, newest: Newest) -> tuple[Any, ...]:
    """A row of LOOKS."""
    hold, jump = newest
    about_jump = (int(ticks[-jump[0]]), *jump) if jump else (None,) * 8
    names = [*values.names, *filter(None, [layout.options.target])]
    times = Clock(layout.time_type).numbers(ticks[-_PACE_ROWS:])
    return (
        series,
        int(ticks[-NEWEST:][0]),
        *pace(times),
        blanks(times, values[-_PACE_ROWS:], names),
        hold,
        *about_jump,
    )


def calm_looks(series: pl.Series, newest: Rows, clock: Clock) -> pl.DataFrame:
    """At series whose new rows are calm: they keep their pace, and only end later."""
    return pl.DataFrame({"series": series, "end": clock.numbers(newest).astype(np.float64)})


def completed(looks: pl.DataFrame, earlier: pl.DataFrame) -> pl.DataFrame:
    """With the calm ones' `earlier` pace."""
    calm = looks.filter(pl.col("young").is_null())["series"]
    return looks.update(earlier.filter(among(calm))["series", "spacing", "patience", "resumed"], on="series")


def examine(prepared: Prepared, breaks: Rows, settings: Settings, rate: float) -> Newest:
    """A series' last window, whose `breaks` count rows from its start. They get half the `rate`."""
    if prepared.sample.y is not None or resolve(settings.model, False).kinds[0] != "level":
        return Newest()
    settled = breaks[breaks < len(prepared.sample) - NEWEST]
    start = max(int(settled.max(initial=0)), len(prepared.sample) - _NOISE_ROWS)
    least, weights = threshold(rate / 2 / len(prepared.steady)), prepared.sample.weights
    sizes = np.broadcast_to(np.array(settings.min_change or 0.0), len(prepared.readings))
    found = []
    for place, (x, column) in enumerate(zip(prepared.steady, prepared.origins, strict=True)):
        precisions = (
            None if weights is None else weights[start:] if weights.ndim == 1 else weights[start:, place]
        )
        jump = None if column in prepared.angles else newest_jump(x[start:], precisions, least)
        if jump and abs(jump.size) >= sizes[column]:
            severity = abs(jump.size) / float(np.nanstd(x[start : -jump.age]))
            found.append(
                (jump.evidence, jump.age, *_described(prepared, place, jump.age, jump.size), severity)
            )
    times = prepared.sample.times if prepared.has_calendar else None
    hold = 0 if times is None else len(times) - int(times.searchsorted(times[-1] - _TO_TELL_A_CYCLE))
    return Newest(hold, max(found)[1:] if found else None)


def _described(prepared: Prepared, place: int, age: int, size: float) -> tuple[Any, ...]:
    column = prepared.origins[place]
    name = prepared.names[column]
    if place != column:
        how = f"{number(abs(size))} {'above' if size > 0 else 'below'}"
        return (
            "relation",
            break_summary(name, f"moved {how} the columns that it used to follow"),
            name,
            0.0,
            size,
        )
    readings: Floats = prepared.readings[column, -age:]
    after = float(
        np.median(readings[np.isfinite(readings)]) if age < 10 else readings[np.isfinite(readings)].mean()
    )
    noun = "rate" if column in prepared.counters else "level"
    return "level", break_summary(name, f"{noun} {moved(after - size, after)}"), name, after - size, after
