"""Which breaks are alarms, how severe each is, and which alarms have no break yet."""

import math
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Mask, Rows, edges_of
from cpstream.core.findings import Breaks, blank_breaks
from cpstream.engine.judge import rules
from cpstream.engine.judge.alarms import ECHO, Alarm, doubt_after, gathered
from cpstream.engine.judge.contrasts import MEAN, NOISE_FROM, TAILS_FROM
from cpstream.engine.judge.excursions import View, by_state, excursion, peaks, slope_of
from cpstream.engine.judge.excuses import is_innocent
from cpstream.engine.judge.rare import begin_with_a_record, recurring, stand_alone
from cpstream.engine.judge.usual import ROW, SCORE, WIDTH
from cpstream.engine.judge.witnesses import is_gross, is_lasting, scores_at
from cpstream.engine.timeline import UNTIMED_DAY, Timeline

USUAL_RATE = 0.01  # the false alarm rate for which the bars are set


class Room(NamedTuple):
    """Where an alarm may add a break of its own."""

    can_break: Mask | None
    min_size: int
    rate: float  # of false breaks


def judge(
    breaks: Breaks,
    signals: Rows,
    views: list[View],
    line: Timeline,
    own: slice,
    is_unseen: bool,
    room: Room | None,
) -> tuple[Breaks, dict[int, Alarm], list[Alarm]]:
    """The breaks with `routine` and `severity`, their alarms by row, and all alarms of the views.

    `signals` has the `key_of` the one that each break is about, or -1. Rows count from the first of the
    views' `own`. The model's kind `is_unseen` if contrasts may miss it.
    """
    searched = {key_of(view.column, view.unexplained < 1): view for view in views}
    views = [*views, *filter(None, [*map(slope_of, views), *(by_state(view, line) for view in views)])]
    verdict, found = rules.VERDICT, [peaks(view, line) for view in views]
    for each in found:
        each[:, SCORE] /= 1 + verdict.views * math.log(len(views))
    oldest = own.start - doubt_after(line)  # earlier alarms have no echo here
    outstanding = (
        excursion(peak, view)
        for view, each in zip(views, found, strict=True)
        for peak in each[(each[:, SCORE] > 1) & (each[:, ROW] + ECHO * each[:, WIDTH] > oldest)]
    )
    alarms = gathered([each for each in outstanding if not is_innocent(each, line)], line)
    breaks, is_free = breaks.copy(), breaks["kind"] == ""
    rows = breaks["row"] + own.start
    scores = scores_at(rows, found)
    is_sure = ~recurring(rows, breaks["gain"]) if is_unseen else np.zeros(len(rows), bool)
    is_sure |= stand_alone(rows, breaks["gain"], [searched.get(key) for key in signals.tolist()], line)
    is_sure |= begin_with_a_record(rows, breaks["gain"], views, found, line)
    breaks["routine"] = np.where(is_free, ~is_sure, breaks["routine"])
    severities = np.where(is_sure, 1.0, np.minimum(scores, 0.99))
    breaks["severity"] = np.where(is_free, severities, breaks["severity"])

    by_row = dict[int, Alarm]()
    for alarm in alarms:
        if not 0 < (row := alarm.row - own.start) < own.stop - own.start:
            continue
        if (place := _nearest(breaks, row, alarm)) is None:
            if (
                room is None
                or (added := _added(breaks, row, alarm, room, own.stop - own.start, line)) is None
            ):
                continue
            place = int(breaks["row"].searchsorted(added["row"][0]))
            breaks = np.insert(breaks, place, added)
        if breaks["kind"][place] == "" and alarm.severity > breaks["severity"][place]:
            breaks["routine"][place], breaks["severity"][place] = False, alarm.severity
            is_vague = abs(breaks["row"][place] - row) > max(alarm.width / 2, NOISE_FROM)
            is_vague &= breaks["row_low"][place] <= row <= breaks["row_high"][place]
            if room and room.can_break is None and (is_vague or _knows_better(alarm)):
                _move(breaks, place, row, room.min_size, own.stop - own.start)
            by_row[int(breaks["row"][place])] = alarm
    return breaks, by_row, alarms


def key_of(signal: int, is_residual: bool) -> int:
    return 2 * signal + is_residual


def _knows_better(alarm: Alarm) -> bool:
    """To the segmenter, a cycle's changed peaks are only some spikes."""
    view = alarm.top.view
    is_cyclic = view.is_by_clock and (view.removed is not None or view.foretold is not None)
    return is_cyclic and alarm.width >= TAILS_FROM and alarm.top.aspect != MEAN


def _move(breaks: Breaks, place: int, row: int, min_size: int, n_rows: int) -> None:
    edges, one = edges_of(breaks["row"], n_rows), breaks[place]
    if not edges[place] + min_size <= row <= edges[place + 2] - min_size:
        return
    one["row"] = row
    one["row_low"], one["row_high"] = min(one["row_low"], row), max(one["row_high"], row)


def _nearest(breaks: Breaks, row: int, alarm: Alarm) -> int | None:
    """The break that an alarm is about. One that is certain explains it from further off."""
    if not len(breaks):
        return None
    apart = abs(breaks["row"] - row)
    distances = np.maximum(breaks["row_low"] - row, row - breaks["row_high"]).clip(0) + 1e-6 * apart
    distances = distances / np.where((breaks["kind"] != "") | ~breaks["routine"], 4, 1)
    place = int(distances.argmin())
    return place if distances[place] <= alarm.width / 2 + 2 else None


def _added(breaks: Breaks, row: int, alarm: Alarm, room: Room, n_rows: int, line: Timeline) -> Breaks | None:
    """What lasts gets a break of its own away from other alarms, and what is gross away from any break."""
    is_apart = not (abs(breaks["row"] - row) <= np.where(breaks["routine"], TAILS_FROM, UNTIMED_DAY)).any()
    sure = (each for each in alarm.members if is_lasting(each, line) or (is_apart and is_gross(each)))
    reach = min((each.width for each in sure), default=0)
    if not reach or (abs(breaks["row"][~breaks["routine"]] - row) <= reach).any():
        return None
    # The bars are in deviations, so the chance of passing them falls with the square of the score.
    confidence = 1 - USUAL_RATE ** ((alarm.severity / rules.VERDICT.added) ** 2)
    if room.can_break is not None:
        row += int(np.r_[room.can_break[row:], True].argmax())
    if 1 - confidence > room.rate or abs(np.r_[0, breaks["row"], n_rows] - row).min() < room.min_size:
        return None
    record = blank_breaks([row])
    record["row_low"], record["row_high"] = (
        max(row - alarm.width // 2, 1),
        min(row + alarm.width // 2, n_rows - 1),
    )
    record["confidence"], record["severity"], record["column"] = confidence, 0.0, -1
    return record
