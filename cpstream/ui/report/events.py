"""A feed's breaks and episodes as one list, the most pressing first."""

from collections.abc import Iterator

import polars as pl

from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.pictures.scene import Event, column_showing

HAS_STEP = ("level", "gap")  # `effect` measures levels only, so it would belittle the other kinds
_FACTS = (
    "effect",
    "severity",
    "confidence",
    "provisional",
    "incident",
    "is_open",
    "rank",
    "row",
    "row_low",
    "row_high",
)


def position(name: str, table: pl.DataFrame) -> pl.Expr:
    """A time as a number: milliseconds, if it is a timestamp."""
    time = pl.col(name)
    if table.schema[name].is_temporal():
        return time.dt.epoch("us") / 1000
    return time.cast(pl.Float64)


def unit(times: Times) -> float:
    """The clock's own units in one of `position`."""
    return times.clock.per_second / 1000 if times.are_stamps else 1


def length(span: float, times: Times) -> str:
    return times.span(span * unit(times)) + " rows" * (times.clock.dtype is None)


def runs(series: pl.Series) -> Iterator[tuple[str, slice]]:
    start = 0
    for length, name in series.rle().struct.unnest().iter_rows():
        yield name, slice(start, start := start + length)


def ranked_events(snapshot: Snapshot) -> pl.DataFrame:
    """Alarms, and then the rest. In each, the newest and the strongest take turns."""
    breaks, episodes, is_open = snapshot.breaks, snapshot.episodes, pl.col("status") == "provisional"
    found = breaks.select(
        *("series", "kind", "summary", "break_id", "severity", "confidence"),
        *(pl.col(name).fill_null(pl.col("break_row")) for name in ("row_low", "row_high")),
        group=pl.when("routine").then(pl.lit("routine")).otherwise(pl.lit("alarm")),
        column="top_column",
        row="break_row",
        at=position("break_at", breaks),
        effect=pl.when(pl.col("kind").is_in(HAS_STEP)).then("effect"),
        provisional=is_open,
    )
    passed = episodes.select(
        *("series", "kind", "summary"),
        group=pl.lit("episode"),
        column="variable",
        row="start_row",
        row_low="start_row",
        row_high="end_row",
        at=position("starts_at", episodes),
        until=position("ends_at", episodes),
        provisional=is_open,
    )
    events = pl.concat([found, passed], how="diagonal_relaxed")
    urgency = pl.col("group") != "alarm"
    strength = pl.coalesce("severity", 0).rank("ordinal", descending=True).over(urgency)
    age = pl.col("at").rank("ordinal", descending=True).over(urgency)
    return events.sort(urgency, pl.min_horizontal(strength, age), strength)


def as_events(table: pl.DataFrame) -> list[Event]:
    """Each with its `row`, `row_low` and `row_high` among its facts."""
    numbers = pl.col("effect", "severity", "confidence")
    table = table.with_columns(pl.when(numbers.is_finite()).then(numbers.round_sig_figs(4)))
    return [
        Event(
            *(row["group"], row["kind"], column_showing(row["kind"], row["column"])),
            *(row["summary"], row["at"], row["at"]),
            row["at"] if row["until"] is None else row["until"],
            {name: row[name] for name in _FACTS if row.get(name) is not None},
        )
        for row in table.with_row_index("rank").iter_rows(named=True)
    ]
