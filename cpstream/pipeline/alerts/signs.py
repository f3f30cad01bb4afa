"""Which of a run's breaks, and of the changes that its looks found, the ledger is to hear of."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from cpstream.pipeline.alerts.answers import Answers, Change
from cpstream.pipeline.alerts.clerk import Seen
from cpstream.pipeline.alerts.ledger import FURTHEST, NEAR, Series, Sign
from cpstream.pipeline.alerts.members import member
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store.frames import schema

MEASURES = schema(
    **dict.fromkeys(("kind", "summary", "top_column"), str),
    **dict.fromkeys(("from_value", "to_value", "severity"), float),
    break_at=int,  # a tick
)
BREAKS = schema(
    **dict.fromkeys(("series", "break_id", "status"), str),
    **dict.fromkeys(("break_row", "row_low", "row_high"), int),
    confidence=float,
    routine=bool,
    **MEASURES,
)
RECHECKED = 300  # rows before the new ones in which a crossing still counts: quiet rows are tested later
CERTAIN = ("stuck", "gap")  # these kinds need no search
_SEVERE = 3.0
# How long a provisional alarm must stand: the fewest rows, the most rows, and seconds between those.
_IF_SEVERE, _OTHERWISE = (20, 600, 2 * 86_400), (40, 4000, 14 * 86_400)


def due_age(alarm: Mapping[str, Any], times: Times) -> float:
    """The rows after a provisional alarm with which it is told, though the sequential test has not seen it.

    A young series' alarms are often its first morning or weekend, which only their like can show.
    """
    if alarm["kind"] in CERTAIN:
        return 0
    if alarm["break_row"] < (alarm["learning"] or 0):
        return math.inf
    fewest, most, seconds = _IF_SEVERE if (alarm["severity"] or 0) >= _SEVERE else _OTHERWISE
    return max(fewest, min(most, times.seconds(seconds) / (alarm["spacing"] or 1)))


def is_sure(confidence: float, age: int, rate: float) -> bool:
    """Whether a provisional alarm is told, of a model that has no sequential test.

    Each look at a growing series is another chance of a false break, and a break of a given age is as good
    as new after about as many rows. So the doubt that a break may leave grows with its age.
    """
    return 1 - confidence <= 0.1 * rate * age


def reach_of() -> pl.Expr:
    return (NEAR + 2 * (pl.col("row_high") - pl.col("row_low"))).clip(NEAR, FURTHEST).alias("reach")


def sign_of(change: dict[str, Any], since: int, is_recent: bool) -> Sign:
    """Of a CHANGE. To take back what was never told, being history, is news itself."""
    undoes = change["undoes"] if change["undoes"] is not None and change["undoes"] > since else None
    is_news = is_recent and change["is_crossing"] and undoes is None and change["due_at"] > since
    return Sign(member(change), is_news, undoes=undoes)


def seen_in(
    series: pl.DataFrame,
    breaks: pl.DataFrame,
    changes: pl.DataFrame,
    members: pl.DataFrame,
    said: Answers,
    is_told: Callable[[dict[str, Any]], bool],
) -> Seen:
    """`series` are those that the run touched, as the index and WATCHED have them, with `recent_from`."""
    facts = series["series", "n_rows", "recent_from", "since", "spacing", "learning"]
    breaks = _with_faults(breaks, said).join(facts, on="series", maintain_order="left")
    breaks = breaks.with_columns(reach_of(), age=pl.col("n_rows") - pl.col("break_row"))
    untold = breaks.filter(~pl.col("routine"), pl.col("break_at") > pl.col("since")).join(
        members, on="break_id", how="anti"
    )
    news = {
        each["break_id"]: each["series"]
        for each in untold.iter_rows(named=True)
        if each["status"] == "final" or each["is_fault"] or is_told(each)
    }
    signs = [
        sign_of(each, each["since"], each["due_at"] > each["recent_from"])
        for each in changes.join(
            facts.drop_nulls("recent_from"), on="series", maintain_order="left"
        ).iter_rows(named=True)
    ]
    pending = members.filter(
        pl.col("kind") != "silence", pl.col("outcome").is_null() | ~pl.col("is_concluded")
    )
    is_wanted = pl.col("series").is_in(
        [*pending["series"], *news.values(), *(each.about.series for each in signs if each.is_news)]
    )
    breaks = breaks.filter(is_wanted)
    signs += [
        Sign(member(each), each["break_id"] in news, each["status"] == "final")
        for each in breaks.filter(~pl.col("routine")).iter_rows(named=True)
    ]
    # A series with no habits has also recovered if its last break goes back, and has lasted.
    is_last = pl.col("break_row") == pl.col("break_row").max().over("series")
    has_lasted = is_last & (pl.col("age") >= NEAR) & (pl.col("routine").sum().over("series") <= 2)
    lasting = breaks.filter(has_lasted | (pl.col("routine") & (pl.col("kind") == "stuck")))
    states = series.filter(is_wanted)["series", "n_rows", "newest", "final_before", "closed", "spacing"]
    return Seen(
        {name: Series(*state) if state[0] else Series() for name, *state in states.rows()},
        signs,
        [member(each) for each in lasting.iter_rows(named=True) if each["break_id"] not in news],
    )


def _with_faults(breaks: pl.DataFrame, said: Answers) -> pl.DataFrame:
    """The like of what is marked as a fault is an alarm, however often it has come."""
    marked = [each.series for mark in said.marks if mark.verdict == "fault" for each in mark.changes.values()]
    size = (pl.col("to_value") - pl.col("from_value")).fill_null(0)
    own = breaks.filter(pl.col("series").is_in(marked)).select(
        "break_id", "series", "kind", "top_column", size
    )
    faults = [key for key, *change in own.rows() if said.verdict_on_like(Change(*change)) == "fault"]
    is_fault = pl.col("break_id").is_in(faults)
    return breaks.with_columns(pl.col("routine") & ~is_fault, is_fault=is_fault)
