"""Which breaks are alarms, how severe each is, and which alarms have no break yet."""

import math
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.findings import Breaks, blank_breaks
from cpstream.core.settings import WINDOW
from cpstream.engine.judge import rules
from cpstream.engine.judge.alarms import Alarm, gathered
from cpstream.engine.judge.excursions import View, excursion, is_innocent, is_lasting, peaks
from cpstream.engine.judge.usual import NOVELTY, ROW, SCORE, WIDTH
from cpstream.engine.timeline import Timeline

USUAL_RATE = 0.01  # the false alarm rate for which the bars are set
PRECEDENTS = 4  # other breaks nearby, of half the size or more, that make a habit where contrasts cannot tell


class Room(NamedTuple):
    """Where an alarm may add a break of its own."""

    can_break: Mask | None
    min_size: int
    rate: float  # of false breaks


def judge(
    breaks: Breaks, views: list[View], line: Timeline, own: slice, is_unseen: Mask, room: Room | None
) -> tuple[Breaks, dict[int, Alarm], list[Alarm]]:
    """The breaks with `routine` and `severity`, their alarms by row, and all alarms of the views.

    Those rows count from the first of the views' `own`. A break `is_unseen` if contrasts may miss its kind.
    """
    verdict, found = rules.VERDICT, [peaks(view, line) for view in views]
    for each in found:
        each[:, SCORE] /= 1 + verdict.views * math.log(len(views))
    outstanding = (
        excursion(peak, view)
        for view, each in zip(views, found, strict=True)
        for peak in each[each[:, SCORE] > 1]
    )
    alarms = gathered([each for each in outstanding if not is_innocent(each, line)], line)
    breaks, is_free = breaks.copy(), breaks["kind"] == ""
    rows = breaks["row"] + own.start
    scores, records = _nearest_peaks(rows, views, found, line)
    # Where breaks are rare the model fits, and its own law of evidence counts beside the contrasts.
    n_near = rows.searchsorted(rows + WINDOW // 2) - rows.searchsorted(rows - WINDOW // 2)
    is_lone = (n_near <= verdict.few_breaks) & (records > verdict.lone)
    is_lone |= is_unseen & ~recurring(rows, breaks["gain"]) if is_unseen.any() else False
    breaks["routine"] = np.where(is_free, ~is_lone, breaks["routine"])
    breaks["severity"] = np.where(
        is_free, np.where(is_lone, 1.0, np.minimum(scores, 0.99)), breaks["severity"]
    )

    by_row = dict[int, Alarm]()
    for alarm in alarms:
        if not 0 < (row := alarm.row - own.start) < own.stop - own.start:
            continue
        if (place := _nearest(breaks, row, alarm)) is None:
            reach = min((each.width for each in alarm.members if is_lasting(each)), default=0)
            if room is None or not reach or (abs(breaks["row"][~breaks["routine"]] - row) <= reach).any():
                continue
            if (added := _added(breaks, row, alarm, room, own.stop - own.start)) is None:
                continue
            place = int(breaks["row"].searchsorted(added["row"][0]))
            breaks = np.insert(breaks, place, added)
        if breaks["kind"][place] == "" and alarm.severity > breaks["severity"][place]:
            breaks["routine"][place], breaks["severity"][place] = False, alarm.severity
            by_row[int(breaks["row"][place])] = alarm
    return breaks, by_row, alarms


def recurring(rows: Rows, sizes: Floats) -> Mask:
    """Which breaks have enough like them, for those whose kind no contrast shows."""
    starts, stops = rows.searchsorted([rows - WINDOW, rows + WINDOW])
    likes = [
        (sizes[start:stop] >= size / 2).sum() for start, stop, size in zip(starts, stops, sizes, strict=True)
    ]
    return np.array(likes) > PRECEDENTS


def _nearest_peaks(
    rows: Rows, views: list[View], found: list[Floats], line: Timeline
) -> tuple[Floats, Floats]:
    """For each row, the highest score of the peaks that are nearest to it, and of the records among them."""
    scores, records, verdict = np.zeros(len(rows)), np.zeros(len(rows)), rules.VERDICT
    for view, each in zip(views, found, strict=True) if len(rows) else ():
        at, widths = each[:, ROW], each[:, WIDTH]
        nearest = ((rows[1:] + rows[:-1]) / 2).searchsorted(at)
        is_near = (rows[nearest] - at <= widths) & (at - rows[nearest] <= 2 * widths)
        np.maximum.at(scores, nearest[is_near], each[is_near, SCORE])
        for k in np.flatnonzero(
            is_near & (each[:, NOVELTY] > verdict.record) & (each[:, SCORE] > verdict.lone)
        ):
            if each[k, SCORE] > records[nearest[k]] and not is_innocent(excursion(each[k], view), line):
                records[nearest[k]] = each[k, SCORE]
    return scores, records


def _nearest(breaks: Breaks, row: int, alarm: Alarm) -> int | None:
    """The break that an alarm is about. One that is certain explains it from further off."""
    if not len(breaks):
        return None
    distances = np.maximum(breaks["row_low"] - row, row - breaks["row_high"]).clip(0) + 1e-6 * abs(
        breaks["row"] - row
    )
    distances = distances / np.where((breaks["kind"] != "") | ~breaks["routine"], 4, 1)
    place = int(distances.argmin())
    return place if distances[place] <= alarm.width / 2 + 2 else None


def _added(breaks: Breaks, row: int, alarm: Alarm, room: Room, n_rows: int) -> Breaks | None:
    """The bars are in deviations, so the chance of passing them falls with the square of the score."""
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
