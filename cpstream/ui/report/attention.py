"""What the page opens on: a feed's incidents."""

from dataclasses import dataclass

import polars as pl

from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.report.events import ranked_events
from cpstream.ui.report.outages import length, outages


@dataclass(frozen=True)
class Card:
    id: str
    is_open: bool
    series: list[str]  # none, if it concerns the whole feed
    summary: str
    starts_at: float | None = None
    lasted: str = ""
    severity: float | None = None
    mark: str = ""
    note: str = ""
    is_muted: bool = False


@dataclass(frozen=True)
class Attention:
    cards: list[Card]  # the open ones by severity, and then the closed ones from the newest
    events: pl.DataFrame  # the most pressing first, each with its `incident`
    front: float | None  # how far the feed has come


def attention(snapshot: Snapshot) -> Attention:
    stopped, front = outages(snapshot)
    lasting = [pl.DataFrame(stopped).with_columns(group=pl.lit("outage"))] if stopped else []
    events = pl.concat([*lasting, ranked_events(snapshot)], how="diagonal_relaxed")
    is_news = pl.col("group").is_in(["alarm", "outage"])
    events = events.with_columns(incident=pl.when(is_news).then(pl.row_index().cast(pl.String)))
    cards = [
        Card(
            each["incident"],
            True,
            [each["series"]],
            each["summary"],
            at,
            length((front or at) - at, snapshot),
        )
        for each in events.filter(is_news).iter_rows(named=True)
        for at in [each["at"]]
    ]
    return Attention(cards, events, front)
