"""What a schedule would have raised over a feed's history, and when.

One run takes in all the rows. The sequential test says with which row each change became sure, so no run
per step is needed: the signs are dated, and then pass through the ledger and the clerk of any run.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import polars as pl

from cpstream.core.durations import Duration
from cpstream.core.errors import InputError
from cpstream.io.clock import EARLIEST, LATEST
from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.alerts.absences import WHOLE_FEED, Absences
from cpstream.pipeline.alerts.answers import Answers
from cpstream.pipeline.alerts.clerk import Clerk, Event, Seen
from cpstream.pipeline.alerts.incidents import News
from cpstream.pipeline.alerts.members import Member
from cpstream.pipeline.alerts.replay import History, Schedule, replayed, silences_of
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.job.alerting import breaks_of
from cpstream.pipeline.job.batches import Batch, load, sized
from cpstream.pipeline.job.detecting import windows_of
from cpstream.pipeline.job.feed import Feed
from cpstream.pipeline.job.messages import Warn
from cpstream.pipeline.job.run import Request, run
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import limits
from cpstream.pipeline.store.frames import among
from cpstream.pipeline.store.rows import batched
from cpstream.pipeline.store.state import existing_manifest, read_index


class Raised(NamedTuple):
    step: int
    event: Event  # its row of `alerts`
    alert: Member  # as it stands in the end


@dataclass(frozen=True)
class Backtest:
    schedule: Schedule
    raised: list[Raised]
    messages: list[tuple[int, News]]  # with their steps
    watched: dict[str, tuple[float, float]]  # by series: from when to when


def backtest(request: Request, every: Duration, skip: Duration | None, warn: Warn) -> Backtest:
    with TemporaryDirectory(prefix="cpstream-") as scratch:
        for problem in run(replace(request, out=scratch, notify=(), heartbeat=""), warn).set_aside:
            warn(f"set aside: {problem}")
        manifest = existing_manifest(folder := open_folder(scratch))
        feed, index = Feed.stored(folder, manifest), read_index(folder, manifest)
        series = index.series.filter(pl.col("n_rows") > 0, pl.col("problem").is_null())
        if feed.layout.complete or series.is_empty():
            raise InputError(
                "there is nothing to replay: a backtest needs rows that come one after the other."
            )
        schedule = Schedule.of(Times.of(feed.layout), index.extents["first"].min(), every, skip)
        alarms = breaks_of(feed, manifest, list(range(len(manifest.buckets))), series["series"]).filter(
            ~pl.col("routine") | (pl.col("kind") == "stuck")
        )
        ranges = sized(series.with_columns(first=pl.lit(EARLIEST), last=pl.lit(LATEST)), index.extents)
        batches = [
            Batch(each, index.extents.filter(among(each["series"])), index.partition_order(), pl.DataFrame())
            for each in batched(ranges, pl.col("cells"), limits.BATCH_CELLS / 8)
        ]
        found = Workers().map(partial(_histories, feed, schedule, alarms), batches, "Replaying")
    histories = {each.name: each for batch in found for each in batch}
    absences = Absences(series, pl.lit(True), schedule.times, 0)
    steps = _steps(
        histories, silences_of(list(histories.values()), schedule, absences, feed.layout.options.per_file)
    )
    raised, messages = _entered(steps, schedule.times, feed.configuration.feed.min_severity)
    return Backtest(schedule, raised, messages, {name: each.watched for name, each in histories.items()})


def _histories(feed: Feed, schedule: Schedule, alarms: pl.DataFrame, batch: Batch) -> list[History]:
    rows, found = load(feed, batch), []
    for place, each in enumerate(batch.ranges.iter_rows(named=True)):
        windows = windows_of(feed, rows, slice(*rows.bounds[place : place + 2]), each, {})
        own_alarms = alarms.filter(series=each["series"])
        found.append(
            replayed(
                each, windows, own_alarms, schedule, feed.layout, feed.configuration.feed.false_alert_rate
            )
        )
    return found


def _steps(
    histories: dict[str, History], silences: Iterator[tuple[int, Event]]
) -> Iterator[tuple[int, Seen]]:
    """Only the runs that see something."""
    steps = defaultdict[int, Seen](Seen)
    for name, history in histories.items():
        for step, series, signs in history.steps:
            steps[step].series[name] = series
            steps[step].signs.extend(signs)
    for step, event in silences:
        steps[step].silences.append(event)
    return iter(sorted(steps.items()))


def _entered(
    steps: Iterator[tuple[int, Seen]], times: Times, min_severity: float
) -> tuple[list[Raised], list[Any]]:
    alerts, raised, messages = dict[str, Member](), [], list[tuple[int, News]]()
    for step, seen in steps:
        names = {*seen.series, WHOLE_FEED}
        wanted = {each.incident_id for each in alerts.values() if not each.outcome or each.series in names}
        known = [each for each in alerts.values() if each.incident_id in wanted]
        told = (each for _, each in messages if each.incident_id in wanted)
        entered = Clerk(times, Answers([], []), step, min_severity).enter(known, told, seen)
        alerts |= {each.alert_id: each for each in entered.alerts}
        raised += [(step, each) for each in entered.events if each["event"] == "raised"]
        messages += [(step, each) for each in entered.news]
    return [Raised(step, each, alerts[each["alert_id"]]) for step, each in raised], messages
