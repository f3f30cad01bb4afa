"""What the page opens on: the table `incidents`, and all else that is wrong but has raised no alert."""

from dataclasses import dataclass, field

import polars as pl

from cpstream.pipeline.alerts.incidents import by_incident
from cpstream.pipeline.alerts.members import Member
from cpstream.pipeline.alerts.table import SILENCE_SEVERITY
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.report.cards import Card, Cards, Muting, muting
from cpstream.ui.report.events import position, ranked_events, unit
from cpstream.ui.report.history import InOrder, members, unalerted
from cpstream.ui.report.outages import Outage, outages


@dataclass(frozen=True)
class Attention:
    events: pl.DataFrame  # the most pressing first, each with its `incident` and whether it `is_open`
    cards: list[Card] = field(default_factory=list)  # the open ones by severity, then the newest of the rest
    front: float | None = None  # how far the feed has come
    mutes: list[Muting] = field(default_factory=list)
    learning: list[str] = field(default_factory=list)


def attention(snapshot: Snapshot) -> Attention:
    seen, times = snapshot.overview(), Times.of(snapshot.layout)
    stopped, front = outages(snapshot)
    # Format 2 closed an alert once its break was final. Whether that has recovered, only the breaks tell.
    has_no_end = (pl.col("outcome") == "recovered") & pl.col("ended_at").is_null()
    known = seen.alerts.remove(has_no_end & pl.col("break_id").is_in(snapshot.breaks["break_id"].implode()))
    recorded, standing = list(members(known, times)), known.remove(outcome="withdrawn")
    history = unalerted(snapshot, set(standing["break_id"]), times)
    silences = _silences(stopped, recorded, times)
    alerts = {each.alert_id: each for each in [*recorded, *history, *silences]}

    names = snapshot.segments["series"].unique(maintain_order=True).to_list()
    mutes = [muting(mute, names, times) for mute in seen.mutes]
    cards = Cards(seen, times, front).ordered(by_incident(alerts.values()).values())
    places = {card.id: place for place, card in enumerate(cards)}
    links = pl.DataFrame(
        [(key, each.incident_id, each.is_open, places[each.incident_id]) for key, each in alerts.items()],
        {"alert_id": pl.String, "incident": pl.String, "is_open": pl.Boolean, "place": pl.Int64},
        orient="row",
    )
    events = _events(snapshot, standing, stopped, silences)
    events = events.join(links, on="alert_id", how="left", maintain_order="left")
    events = events.sort("place", ~pl.col("is_open"), nulls_last=True, maintain_order=True)
    return Attention(events, cards, front, mutes, seen.learning)


def _silences(stopped: list[Outage], recorded: list[Member], times: Times) -> list[Member]:
    """For each outage, its alert with the sentence as it stands now, or else an alert of its own."""
    raised = {(a.series, a.top_column): a for a in recorded if a.kind == "silence" and not a.outcome}
    grouping, found = InOrder(times), []
    for number, each in enumerate(stopped):
        if not (alert := raised.get((each.series, each.column))):
            # Grouped by time like any change. As silences they would all be one, having been found at once.
            about = f"outage {number}", each.series, "outage", each.column, times.tick(each.at * unit(times))
            alert = Member(*about, None, None, SILENCE_SEVERITY, "", each.spacing * unit(times))
            grouping.add(alert)
        alert.summary = each.summary
        found.append(alert)
    for alert in found:
        alert.kind = "silence"
    return found


def _events(
    snapshot: Snapshot, standing: pl.DataFrame, stopped: list[Outage], silences: list[Member]
) -> pl.DataFrame:
    """Breaks, episodes, outages, and the alerts of a jump that is no break yet. Each has its `alert_id`."""
    ids = standing.drop_nulls("break_id").unique("break_id", keep="last", maintain_order=True)
    breaks = ranked_events(snapshot).with_columns(
        alert_id=pl.col("break_id").replace(ids["break_id"], ids["alert_id"])
    )
    jumps = (
        standing.filter(pl.col("kind") != "silence", pl.col("outcome").is_null())
        .join(breaks, on="alert_id", how="anti")
        .select(
            *("alert_id", "series", "kind", "summary", "severity"),
            group=pl.lit("alarm"),
            column="top_column",
            at=position("break_at", standing),
            provisional=True,
        )
    )
    lasting = [
        {"group": "outage", "alert_id": alert.alert_id, **each._asdict()}
        for each, alert in zip(stopped, silences, strict=True)
    ]
    outage = [pl.DataFrame(lasting, infer_schema_length=None)] if lasting else []
    return pl.concat([breaks, jumps.drop_nulls("at"), *outage], how="diagonal_relaxed")
