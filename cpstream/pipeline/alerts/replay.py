"""Date what a series' history holds for alerts: at which run of a schedule each sign would have shown."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cpstream.core.arrays import Floats, Rows
from cpstream.core.durations import Duration
from cpstream.core.errors import InputError
from cpstream.core.sample import PAST
from cpstream.core.wording import duration
from cpstream.engine.clean.stuck import stuck_runs
from cpstream.io.ingest import Layout
from cpstream.pipeline.alerts.absences import Absences
from cpstream.pipeline.alerts.clerk import Event
from cpstream.pipeline.alerts.ledger import NEAR, Series, Sign
from cpstream.pipeline.alerts.looks import changes_in, is_tested
from cpstream.pipeline.alerts.members import member
from cpstream.pipeline.alerts.sequential import learning
from cpstream.pipeline.alerts.signs import due_age, is_sure, reach_of, sign_of
from cpstream.pipeline.alerts.silences import LONG, PACE_ROWS, Pace, Pulse, pace
from cpstream.pipeline.alerts.times import Times
from cpstream.pipeline.windows.windows import Windows

_FIRST_ROWS = 200  # a young series is tested again each time that it has doubled, as its expectation changes


@dataclass(frozen=True)
class Schedule:
    """Step k has the rows before `time(k)`. Times are in the units of `Times.number`."""

    times: Times
    start: float  # of step 0
    every: float

    @classmethod
    def of(cls, times: Times, first: Any, every: Duration, skip: Duration | None) -> "Schedule":
        blank = cls(times, 0, 0)
        if not (step := blank.length(every, "--every")):
            raise InputError("--every is shorter than the feed's times can tell.")
        return cls(times, times.number(first) + (blank.length(skip, "--skip") if skip else step), step)

    def length(self, given: Duration, flag: str) -> float:
        """In rows, where the feed has no times."""
        is_count = self.times.clock.dtype is None and isinstance(given, float)
        return given if is_count and isinstance(given, float) else self.times.clock.length(given, flag)

    def time(self, step: int) -> float:
        return self.start + step * self.every

    def tick(self, step: int) -> int:
        return self.times.tick(self.time(step))

    def steps(self, times: Any) -> Any:
        """The first that has a row of each time."""
        return np.maximum((times - self.start) // self.every + 1, 0).astype(np.int64)

    def step(self, time: float) -> int:
        return max(int((time - self.start) // self.every) + 1, 0)


class Pause(NamedTuple):
    """Of a series' rows or of one column's values, longer than its pace allowed."""

    column: str | None
    pace: Pace  # up to it, but for `resumed`: that is its end, or infinite


class History(NamedTuple):
    name: str
    steps: list[tuple[int, Series, list[Sign]]]  # those with a new sign, and the last
    pauses: list[Pause]
    deliveries: tuple[
        Rows, Floats, Rows
    ]  # the steps that brought rows, the newest time, and the rows by then
    patience: float | None

    @property
    def watched(self) -> tuple[float, float]:
        return float(self.deliveries[1][0]), float(self.deliveries[1][-1])


def replayed(
    series: dict[str, Any],
    windows: Windows,
    alarms: pl.DataFrame,
    schedule: Schedule,
    layout: Layout,
    rate: float,
) -> History:
    """`series` is its row of the index, and `alarms` are those of its breaks."""
    ticks = windows.ticks
    numbers = schedule.times.clock.numbers(ticks)
    steps = schedule.steps(numbers)
    counts = np.append(np.flatnonzero(np.diff(steps)) + 1, len(steps))
    own, since = pace(numbers[-PACE_ROWS:]), int(ticks[counts[0] - 1])
    about = {
        "series": series["series"],
        "spacing": own.spacing,
        "learning": learning(windows.sample.local_times),
    }

    dated = []  # each sign with the delivery that makes it news
    for change in _changes(windows, int(counts[0]), len(ticks), layout, rate):
        dated.append(
            (
                int(counts.searchsorted(ticks.searchsorted(change["due_at"]), "right")),
                sign_of(change | about, since, True),
            )
        )
    tested = [sign.about for _, sign in dated if sign.is_news or sign.undoes is not None]
    for alarm in alarms.filter(pl.col("break_at") > since).with_columns(reach_of()).iter_rows(named=True):
        rows = (
            abs(ticks.searchsorted(each.break_at or 0) - alarm["break_row"]) - each.reach for each in tested
        )
        is_told = min(rows, default=math.inf) <= alarm["reach"] - NEAR
        due = len(counts) if is_told else _first_sure(alarm | about, windows, counts, schedule.times, rate)
        dated.append((due, Sign(member(alarm | about), True, alarm["status"] == "final")))

    found = []
    for now in sorted({*(due for due, _ in dated if due < len(counts)), len(counts) - 1}):
        is_last, newest = now == len(counts) - 1, int(ticks[counts[now] - 1])
        signs = [
            sign._replace(is_news=sign.is_news and due == now, is_final=sign.is_final and is_last)
            for due, sign in dated
            if due <= now or (sign.about.break_id and (sign.about.break_at or 0) <= newest)
        ]
        state = Series(
            int(counts[now]), newest, series["final_before"] if is_last else None, False, own.spacing
        )
        found.append((int(steps[counts[now] - 1]), state, signs))

    sample = windows.sample
    names = [*sample.names, *filter(None, [layout.options.target])]
    pauses = list(_pauses(None, numbers))
    for name, values in zip(names, [*sample.X.T, *([] if sample.y is None else [sample.y])], strict=True):
        pauses += () if (has_value := np.isfinite(values)).all() else _pauses(name, numbers[has_value])
    return History(
        series["series"], found, pauses, (steps[counts - 1], numbers[counts - 1], counts), own.patience
    )


def _until(windows: Windows, stop: int) -> Windows:
    gaps = [each for each in windows.gaps if each < stop]
    return replace(windows, sample=windows.sample[:stop], ticks=windows.ticks[:stop], gaps=gaps, known={})


def _changes(
    windows: Windows, start: int, n_rows: int, layout: Layout, rate: float
) -> Iterator[dict[str, Any]]:
    while start < n_rows:
        stop = min(start + min(max(start, _FIRST_ROWS), windows.window_rows), n_rows)
        first = max([start, *(each for each in windows.gaps if each < stop)])
        yield from changes_in(_until(windows, stop), first, start - NEAR, layout, rate)
        start = stop


def _first_sure(alarm: dict[str, Any], windows: Windows, counts: Rows, times: Times, rate: float) -> int:
    """The delivery at which an alarm would have been told. Where no rule says, searches halve the span."""
    row, is_final = alarm["break_row"], alarm["status"] == "final"

    def is_told(n_rows: int) -> bool:
        sample = windows.sample[max(n_rows - PAST * windows.window_rows, 0) : n_rows]
        if alarm["kind"] == "stuck":
            x = (
                sample.X[:, sample.names.index(alarm["top_column"])]
                if alarm["top_column"] in sample.names
                else sample.y
            )
            return x is None or any(n_rows - len(x) + stop > row for _, stop in stuck_runs(x))
        start = max([row - windows.window_rows // 2, 0, *(each for each in windows.gaps if each < n_rows)])
        breaks = _until(windows, n_rows).searched((start, n_rows)).findings.breaks
        near = breaks[(abs(breaks["row"] - row) <= alarm["reach"]) & ~breaks["routine"]]
        return any(is_sure(each, n_rows - row, rate) for each in near["confidence"])

    last = (
        min(int(counts.searchsorted(row + windows.window_rows)), len(counts) - 1) if is_final else len(counts)
    )
    if alarm["kind"] == "gap" or (is_tested(windows.settings) and alarm["kind"] != "stuck"):
        return min(int(counts.searchsorted(row + max(due_age(alarm, times), 1))), last)
    low = high = int(counts.searchsorted(row, "right"))
    while high < last and not is_told(int(counts[high])):
        low, high = high + 1, int(counts.searchsorted(row + 4 * (counts[high] - row)))
    return low + bisect_left(counts[low : min(high, last)].tolist(), True, key=is_told)


def _pauses(column: str | None, times: Floats) -> Iterator[Pause]:
    if not (usual := len(times) and pace(times[-PACE_ROWS:]).spacing):
        return
    for row in [*np.flatnonzero(np.diff(times) > LONG * usual).tolist(), len(times) - 1]:
        resumed = float(times[row + 1]) if row + 1 < len(times) else math.inf
        own = pace(times[max(row + 1 - PACE_ROWS, 0) : row + 1])._replace(
            end=float(times[row]), resumed=resumed
        )
        if own.patience and resumed - own.end > own.patience:
            yield Pause(column, own)


def silences_of(
    histories: list[History], schedule: Schedule, absences: Absences, per_file: bool
) -> Iterator[tuple[int, Event]]:
    """A series is held to the feed's newest time, a column to its series', and the feed to the clock."""
    steps, fronts = (np.concatenate([each.deliveries[k] for each in histories]) for k in (0, 1))
    fronts = np.sort(fronts)[is_last := np.append(np.diff(steps := np.sort(steps)) > 0, True)]
    steps, times = steps[is_last], schedule.times
    for history in histories:
        own_steps, own_fronts, counts = history.deliveries
        for column, own in history.pauses:
            by_step, newest = (steps, fronts) if column is None else (own_steps, own_fronts)
            first = max(
                newest.searchsorted(own.end + (own.patience or 0), "right"),
                by_step.searchsorted(own_steps[0], "right"),
            )
            back = schedule.step(own.resumed) if own.resumed < math.inf else None
            if (
                first == len(by_step)
                or (back is not None and back <= by_step[first])
                or (per_file and len(own_steps) == 1)
            ):
                continue
            step, tick = int(by_step[first]), times.tick(own.end)
            about = {
                "series": history.name,
                "n_rows": int(counts[own_steps.searchsorted(step, "right") - 1]),
                **own._asdict(),
            }
            about |= {"top_column": column} if column else {}
            raised = absences.overdue(about, tick, float(newest[first]))
            yield step, raised
            if back is not None:
                yield back, absences.ended(about, raised["alert_id"], tick)
    if times.are_stamps:
        yield from _of_feed(histories, steps.tolist(), fronts.tolist(), schedule, absences)


def _of_feed(
    histories: list[History], steps: list[int], fronts: list[float], schedule: Schedule, absences: Absences
) -> Iterator[tuple[int, Event]]:
    second, pulse = schedule.times.seconds(1), Pulse()
    pause = min(filter(None, (each.patience for each in histories)), default=math.inf) / second
    for (step, front), (back, resumed) in pairwise(zip(steps, fronts, strict=True)):
        pulse = pulse.after(schedule.time(step) / second, [front / second], pause)
        if back - step > 1 and (missed := pulse.patience * second // schedule.every + 1) < back - step:
            ends = (
                each.pace.resumed for one in histories for each in one.pauses if each.pace.resumed > front
            )
            about, tick = (
                absences.whole_feed() | {"resumed": min([resumed, *ends])},
                schedule.times.tick(front),
            )
            raised = absences.raised(
                about, tick, f"the feed has brought no rows for {duration(missed * schedule.every / second)}"
            )
            yield step + int(missed), raised
            yield back, absences.ended(about, raised["alert_id"], tick)
