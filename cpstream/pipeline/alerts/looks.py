"""A look at the end of a series, while its rows are at hand: its pace, and any jump in its newest rows."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cpstream.core.arrays import Rows
from cpstream.core.sample import Sample
from cpstream.io.clock import Clock
from cpstream.io.ingest import Layout
from cpstream.pipeline.alerts.sequential import NEWEST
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
