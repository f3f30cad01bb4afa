"""A feed's open alerts, breaks and episodes as one list, the most pressing first."""

from collections.abc import Iterator

import polars as pl

from cpstream.pipeline.alerts.absences import WHOLE_FEED
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.pictures.scene import Event, column_showing

HAS_STEP = ("level", "gap")  # `effect` measures levels only, so it would belittle the other kinds
_FACTS = ("effect", "gain", "confidence", "provisional", "incident", "rank", "row", "row_low", "row_high")


def position(name: str, table: pl.DataFrame) -> pl.Expr:
    """A time as a number: milliseconds, if it is a timestamp."""
    time = pl.col(name)
    if table.schema[name].is_temporal():
        return time.dt.epoch("us") / 1000
    return time.cast(pl.Float64)


def runs(series: pl.Series) -> Iterator[tuple[str, slice]]:
    start = 0
    for length, name in series.rle().struct.unnest().iter_rows():
        yield name, slice(start, start := start + length)


def ranked_events(snapshot: Snapshot) -> pl.DataFrame:
    """Open alerts, alarms, and then the rest. In each, the newest and the strongest take turns."""
    breaks, episodes, is_open = snapshot.breaks, snapshot.episodes, pl.col("status") == "provisional"
    found = breaks.select(
        *("series", "kind", "summary", "break_id", "gain", "confidence"),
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
    events = pl.concat([_with_alerts(found, snapshot), passed], how="diagonal_relaxed")
    urgency = pl.when("alert").then(0).when(group="alarm").then(1).otherwise(2)
    strength = pl.col("gain").fill_null(0).rank("ordinal", descending=True).over(urgency)
    age = pl.col("at").rank("ordinal", descending=True).over(urgency)
    return events.sort(urgency, pl.min_horizontal(strength, age), strength)


def as_events(table: pl.DataFrame) -> list[Event]:
    """Each with its `row`, `row_low` and `row_high` among its facts."""
    numbers = pl.col("effect", "gain", "confidence")
    table = table.with_columns(pl.when(numbers.is_finite()).then(numbers.round_sig_figs(4)))
    return [
        Event(
            *(row["group"], row["kind"], column_showing(row["kind"], row["column"], row["summary"])),
            *(row["summary"], row["at"], row["at"]),
            row["at"] if row["until"] is None else row["until"],
            {name: row[name] for name in _FACTS if row.get(name) is not None},
        )
        for row in table.with_row_index("rank").iter_rows(named=True)
    ]


def _with_alerts(breaks: pl.DataFrame, snapshot: Snapshot) -> pl.DataFrame:
    """An open alert with no break, as for a silence or a jump in the newest rows, is an event of its own."""
    breaks = breaks.with_columns(alert=pl.lit(None, pl.Boolean), muted=pl.lit(None, pl.Boolean))
    if (alerts := snapshot.open_alerts()) is None:
        return breaks
    segments, is_silence = snapshot.segments, pl.col("kind") == "silence"
    is_shown = pl.col("series").is_in(segments["series"].implode())
    alerts = alerts.filter(is_shown | (is_silence & (pl.col("series") == WHOLE_FEED))).select(
        *("series", "kind", "summary", "break_id", "muted"),
        group=pl.lit("alarm"),
        column=pl.when(~is_silence).then(pl.col("summary").str.extract("(?s)(.*): ")),
        at=position("break_at", alerts),
        until=pl.when(is_silence).then(segments.select(position("ends_at", segments).max()).item()),
        alert=True,
    )
    # The sentence is the one that was sent.
    sent = alerts.select("break_id", "kind", "summary", "group", "alert", "muted").drop_nulls("break_id")
    told = breaks.update(sent.unique("break_id"), on="break_id")
    others = alerts.join(breaks, on="break_id", how="anti").drop_nulls("at")
    return pl.concat([told, others], how="diagonal_relaxed")
