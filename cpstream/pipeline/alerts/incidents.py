"""The table `incidents`, and the news of them that receivers get."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl

from cpstream.io.clock import Clock
from cpstream.io.ingest import natural_key
from cpstream.io.storage.folder import Folder
from cpstream.pipeline.alerts import table
from cpstream.pipeline.alerts.ledger import FURTHEST
from cpstream.pipeline.alerts.members import MEMBERS, TIMES, Member
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.frames import schema
from cpstream.pipeline.store.state import Manifest

INCIDENTS = schema(
    incident_id=str,
    starts_at=int,
    ends_at=int,
    status=str,
    severity=float,
    n_series=int,
    series=pl.List(pl.String),
    summary=str,
)
NEWS = schema(place=float, incident_id=str, event=str, n_series=int)
ENDINGS = ("closed", "withdrawn")
_VERBS = {"stuck": "got stuck", "silence": "fell silent", "variance": "changed their noise"}


class News(NamedTuple):
    place: float  # the order of sending. Those of generation g lie in (g - 1, g].
    incident_id: str
    event: str  # raised, worse, confirmed, withdrawn or closed
    n_series: int


class Incident(NamedTuple):
    """The fields of INCIDENTS, with ticks for times."""

    incident_id: str
    starts_at: int | None
    ends_at: int | None
    status: str
    severity: float | None
    n_series: int
    series: list[str]
    summary: str


def described(alerts: list[Member], times: Times) -> Incident:
    """Of one incident. Withdrawn alerts count only if all are."""
    alerts = sorted(standing(alerts), key=lambda each: each.break_at or 0)
    names = sorted({each.series for each in alerts}, key=natural_key)
    is_open, first = any(each.is_open for each in alerts), alerts[0]
    ends = (end for each in alerts for end in (each.break_at, each.ended_at) if end is not None)
    if len(names) == 1:
        worst = max(alerts, key=lambda each: each.severity or 0)
        summary = f"{names[0]} at {times.text(worst.break_at)}: {worst.summary}"
    else:
        summary = f"{len(names):,} series{_under(names)} {_verb(alerts)} at {times.text(first.break_at)}"
    return Incident(
        first.incident_id,
        first.break_at,
        None if is_open else max(ends, default=None),
        "open" if is_open else "closed",
        max((each.severity for each in alerts if each.severity is not None), default=None),
        len(names),
        names,
        summary,
    )


def standing(alerts: list[Member]) -> list[Member]:
    return [each for each in alerts if each.outcome != "withdrawn"] or alerts


def _under(names: list[str]) -> str:
    shared = re.match(r"(?s).+[/_.: -]", os.path.commonprefix(names))  # noqa: RUF071
    return "" if not shared else f" under {shared[0]}" if shared[0].endswith("/") else f" named {shared[0]}*"


def _verb(alerts: list[Member]) -> str:
    verbs = Counter(
        ("rose" if each.change.size > 0 else "fell")
        if each.kind == "level" and each.change.size
        else _VERBS.get(each.kind, "changed")
        for each in alerts
    )
    verb, count = verbs.most_common(1)[0]
    return verb if count >= 0.8 * len(alerts) else "changed"


def by_incident(alerts: Iterable[Member]) -> dict[str, list[Member]]:
    groups = defaultdict(list)
    for each in alerts:
        groups[each.incident_id].append(each)
    return groups


@dataclass(frozen=True)
class Book:
    """All alerts as they stand, and all news."""

    members: pl.DataFrame = field(default_factory=lambda: frames.empty(MEMBERS))
    news: pl.DataFrame = field(default_factory=lambda: frames.empty(NEWS))

    @classmethod
    def read(cls, folder: Folder, manifest: Manifest) -> "Book":
        if "members" in manifest.watch:
            return cls(*(frames.load(folder, manifest.watch[name]) for name in ("members", "news")))
        return _from_format_2(table.read(folder, manifest), Clock(manifest.layout.time_type))

    def alerts(self, *which: pl.Expr) -> list[Member]:
        """Those of the incidents that have some such alert."""
        wanted = self.members.filter(pl.all_horizontal(True, *which).any().over("incident_id"))
        return [Member(*row) for row in wanted.rows()]

    def told(self, alerts: list[Member]) -> list[News]:
        own = self.news.filter(pl.col("incident_id").is_in([each.incident_id for each in alerts]))
        return [News(*row) for row in own.rows()]

    def updated(self, alerts: list[Member], news: list[News]) -> "Book":
        members = pl.DataFrame([tuple(vars(each).values()) for each in alerts], MEMBERS, orient="row")
        return Book(
            pl.concat([self.members.join(members, on="alert_id", how="anti"), members]).sort("alert_id"),
            pl.concat([self.news, pl.DataFrame(news, NEWS, orient="row")]),
        )

    def incidents(self, times: Times, *which: pl.Expr) -> pl.DataFrame:
        rows = [described(own, times) for own in by_incident(self.alerts(*which)).values()]
        found = pl.DataFrame(rows, INCIDENTS, orient="row")
        return found.with_columns(times.clock.times(found[name]) for name in ("starts_at", "ends_at"))

    def retyped(self, old: Clock, new: Clock) -> "Book":
        if old == new:
            return self
        ticks = (
            new.ticks(times := table.retyped(old.times(self.members[name]), new.dtype))
            .cast(pl.Int64)
            .scatter(times.is_null().arg_true(), None)
            for name in TIMES
        )
        return replace(self, members=self.members.with_columns(*ticks, spacing=pl.lit(None, pl.Float64)))

    def saved(self, folder: Folder, manifest: Manifest, before: "Book") -> Manifest:
        """Only the incidents that changed are described again, unless the manifest has no table of them."""
        files, times = dict(manifest.watch), Times.of(manifest.layout)
        if "incidents" in files:
            changed = self.members.join(before.members, on=MEMBERS.names(), how="anti", nulls_equal=True)
            is_changed = pl.col("incident_id").is_in(changed["incident_id"].implode())
            old = frames.load(folder, files["incidents"])
            incidents = pl.concat([old.filter(~is_changed), self.incidents(times, is_changed)])
            stored = {**vars(before), "incidents": old}
        else:
            incidents, stored = self.incidents(times), {}
        for name, frame in {**vars(self), "incidents": incidents.sort("starts_at", "incident_id")}.items():
            if name not in stored or not frame.equals(stored[name]):
                files[name] = frames.save(folder, name, frame)
        return replace(manifest, watch=files)


def _from_format_2(log: pl.DataFrame, clock: Clock) -> Book:
    """It had no incidents. One run's alerts of one time become one, closed if they were concluded."""
    last = pl.col("event").last().over("alert_id")
    raised = log.with_columns(
        clock.ticks(log["break_at"]),
        outcome=last.replace_strict({"raised": None, "confirmed": "recovered", "withdrawn": "withdrawn"}),
    ).filter(event="raised")
    raised = raised.with_columns(
        incident_id=pl.col("alert_id").first().over("generation", "break_at").str.tail(10),
        is_expected=False,
        is_due=~pl.col("muted"),
        is_concluded=pl.col("outcome").is_not_null(),
        origin="break_at",
        seen_at="break_at",
        reach=float(FURTHEST),
    )
    news = (
        raised.filter("is_due")
        .group_by("generation", "incident_id", maintain_order=True)
        .agg(n_series=pl.col("series").n_unique())
        .with_columns(
            place=pl.col("generation") - 1 + ((pl.int_range(pl.len()) + 1) / pl.len()).over("generation"),
            event=pl.lit("raised"),
        )
    )
    members = frames.stacked([raised.select(pl.selectors.by_name(MEMBERS, require_all=False))], MEMBERS)
    return Book(members.sort("alert_id"), news.select(NEWS.names()).cast(NEWS))
