"""The incidents that alarms would have made, had they raised alerts. Those of a first run raise none."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from cpstream.pipeline.alerts.members import BACK, Grouping, Member, member, undone
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.ui.report.events import position, unit

_MEASURES = {"level": "level", "variance": "std"}  # the column of `segment_stats` that shows each kind


class InOrder:
    """Groups alerts that come in the order of time. Only the newest can be near, so years take no longer."""

    def __init__(self, times: Times, remembered: int = 10) -> None:
        self._times = times
        self._firsts: deque[Member] = deque(maxlen=remembered)  # of incidents
        self._own: dict[str, deque[Member]] = defaultdict(lambda: deque(maxlen=remembered))

    def add(self, alert: Member) -> None:
        known = [*self._firsts, *self._own[alert.series]]
        Grouping(known, self._times).add(alert)
        if all(each.incident_id != alert.incident_id for each in known):
            alert.incident_id = alert.alert_id
            self._firsts.append(alert)
        self._own[alert.series].append(alert)


def members(table: pl.DataFrame, times: Times) -> Iterator[Member]:
    known = pl.selectors.by_name("break_at", "ended_at", require_all=False)
    ticks = (
        times.clock.ticks(own).scatter(own.is_null().arg_true(), None) for own in table.select(known).clone()
    )
    return map(member, table.with_columns(ticks).iter_rows(named=True))


def unalerted(snapshot: Snapshot, alerted: set[str], times: Times) -> list[Member]:
    """The alarms that raised no alert, but for recoveries. Each has its break's id."""
    start, end = (position(name, snapshot.segments) for name in ("starts_at", "ends_at"))
    spacing = unit(times) * (end.max() - start.min()) / pl.sum("n_rows")
    breaks = (
        snapshot.breaks.filter((~pl.col("routine")).any().over("series"))
        .join(snapshot.segments.group_by("series").agg(spacing=spacing), on="series")
        .sort("break_at", "series")
        .with_columns(alert_id=pl.when(~pl.col("routine")).then("break_id").otherwise(pl.lit("")))
    )
    grouping, found, courses = InOrder(times), [], _courses(snapshot, breaks, times)
    faults: dict[str, list[Member]] = defaultdict(list)  # by series, those that last so far
    for change in members(breaks, times):
        own = faults[change.series]
        ended = [each for each in own if each.ended_at == change.break_at] + undone(own, change)
        for each in ended:
            each.outcome, each.ended_at = "recovered", change.break_at
        own[:] = [each for each in own if not each.outcome]
        is_recovery = any(each.top_column == change.top_column for each in ended)
        if is_recovery or not change.alert_id or (change.kind == "stuck" and change.change.size > 0):
            continue
        if change.kind == "gap":  # it lies at the first row after one
            change.outcome = "recovered"
        elif (course := courses.get((change.series, change.top_column))) is not None:
            change.ended_at = _return(change, course)
        own.append(change)
        if change.alert_id not in alerted:
            grouping.add(change)
            found.append(change)
    return found


def _courses(snapshot: Snapshot, breaks: pl.DataFrame, times: Times) -> dict[Any, dict[str, np.ndarray]]:
    """By series and column that has an alarm, the statistics of its segments in order."""
    wanted = breaks.filter(~pl.col("routine")).select("series", variable="top_column")
    table = (
        snapshot.segment_stats.join(wanted, on=["series", "variable"], how="semi")
        .join(snapshot.segments["segment_id", "starts_at"], on="segment_id")
        .sort("starts_at")
    )
    table = table.with_columns(times.clock.ticks(table["starts_at"]), moves=pl.col("max") > pl.col("min"))
    return {
        key: {name: own[name].to_numpy() for name in ("starts_at", "n_values", "moves", *_MEASURES.values())}
        for key, own in table.group_by("series", "variable", maintain_order=True)
    }


def _return(fault: Member, course: dict[str, np.ndarray]) -> int | None:
    """When its column came back. The break there may name another column, or another kind of change."""
    later = {name: each[course["starts_at"] > fault.break_at] for name, each in course.items()}
    if fault.kind == "stuck":
        return next(iter(later["starts_at"][later["moves"]].tolist()), None)
    if fault.kind not in _MEASURES or not fault.change.size:
        return None
    old, new = (abs(later[_MEASURES[fault.kind]] - each) for each in (fault.from_value, fault.to_value))
    # A cycle passes through its old level too. So from then on, most rows must be nearer to that.
    stays = np.cumsum((later["n_values"] * np.sign(np.nan_to_num(new - old)))[::-1])[::-1] > 0
    return next(iter(later["starts_at"][stays & (old <= BACK * abs(fault.change.size))].tolist()), None)
