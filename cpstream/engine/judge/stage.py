"""Which breaks are alarms, how severe each is, and which alarms have no break yet."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.findings import Breaks, blank_breaks
from cpstream.core.settings import WINDOW
from cpstream.engine.judge import rules
from cpstream.engine.judge.alarms import Alarm, doubt_after, gathered
from cpstream.engine.judge.contrasts import MEAN, NOISE_FROM, TAILS_FROM
from cpstream.engine.judge.excursions import (
    Excursion,
    View,
    by_state,
    excursion,
    has_passed,
    has_stayed,
    is_innocent,
    is_lasting,
    peaks,
    slope_of,
    with_second_witness,
)
from cpstream.engine.judge.usual import NOVELTY, ROW, SCORE, WIDTH
from cpstream.engine.timeline import Timeline

USUAL_RATE = 0.01  # the false alarm rate for which the bars are set
PRECEDENTS = 4  # other breaks nearby, of half the size or more, that make a habit where contrasts cannot tell


class Room(NamedTuple):
    """Where an alarm may add a break of its own."""

    can_break: Mask | None
    min_size: int
    rate: float  # of false breaks


class Looks(NamedTuple):
    views: list[View]
    peaks: list[Floats]  # of each view
    line: Timeline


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
    views = [*views, *filter(None, [*map(slope_of, views), *(by_state(view, line) for view in views)])]
    verdict, found = rules.VERDICT, [peaks(view, line) for view in views]
    for each in found:
        each[:, SCORE] /= 1 + verdict.views * math.log(len(views))
    for view, each in zip(views, found, strict=True):
        with_second_witness(each, view, line)
    outstanding = (
        excursion(peak, view)
        for view, each in zip(views, found, strict=True)
        for peak in each[each[:, SCORE] > 1]
    )
    alarms = gathered([each for each in outstanding if not is_innocent(each, line)], line)
    breaks, is_free = breaks.copy(), breaks["kind"] == ""
    rows = breaks["row"] + own.start
    scores = _scores(rows, found)
    is_sure = ~recurring(rows, breaks["gain"]) if is_unseen else np.zeros(len(rows), bool)
    is_sure |= _vouched_for(breaks, rows, signals, Looks(views, found, line), alarms)
    breaks["routine"] = np.where(is_free, ~is_sure, breaks["routine"])
    severities = np.where(is_sure, 1.0, np.minimum(scores, 0.99))
    breaks["severity"] = np.where(is_free, severities, breaks["severity"])

    by_row = dict[int, Alarm]()
    for alarm in alarms:
        if not 0 < (row := alarm.row - own.start) < own.stop - own.start:
            continue
        if (place := _nearest(breaks, row, alarm)) is None:
            if room is None or (added := _added(breaks, row, alarm, room, own.stop - own.start)) is None:
                continue
            place = int(breaks["row"].searchsorted(added["row"][0]))
            breaks = np.insert(breaks, place, added)
        if breaks["kind"][place] == "" and alarm.severity > breaks["severity"][place]:
            breaks["routine"][place], breaks["severity"][place] = False, alarm.severity
            view = alarm.top.view
            is_cyclic = view.is_by_clock and (view.removed is not None or view.foretold is not None)
            is_vague = alarm.width >= TAILS_FROM and alarm.top.aspect != MEAN and is_cyclic
            if room and room.can_break is None and is_vague:
                edges = np.r_[0, breaks["row"], own.stop - own.start]
                breaks["row"][place] = np.clip(
                    row, edges[place] + room.min_size, edges[place + 2] - room.min_size
                )
                breaks["row_low"][place] = min(breaks["row_low"][place], breaks["row"][place])
                breaks["row_high"][place] = max(breaks["row_high"][place], breaks["row"][place])
            by_row[int(breaks["row"][place])] = alarm
    return breaks, by_row, alarms


def key_of(signal: int, is_residual: bool) -> int:
    return 2 * signal + is_residual


def recurring(
    rows: Rows, sizes: Floats, most: int = PRECEDENTS, reach: int = WINDOW, share: float = 0.5
) -> Mask:
    """Which breaks are among more than `most` within `reach` rows that have this `share` of their size."""
    starts, stops = rows.searchsorted([rows - reach, rows + reach])
    is_habit = stops - starts > most
    for k in np.flatnonzero(is_habit & (stops - starts <= 8 * most)).tolist():  # so many are a habit anyway
        is_habit[k] = (~(sizes[starts[k] : stops[k]] < share * sizes[k])).sum() > most
    return is_habit


def _attached(rows: Rows, found: Floats) -> tuple[Rows, Mask]:
    """For each peak, the nearest of the rows, and whether its spans reach that one."""
    at, widths = found[:, ROW], found[:, WIDTH]
    nearest = ((rows[1:] + rows[:-1]) / 2).searchsorted(at)
    return nearest, (rows[nearest] - at <= widths) & (at - rows[nearest] <= 2 * widths)


def _scores(rows: Rows, found: list[Floats]) -> Floats:
    scores = np.zeros(len(rows))
    if len(rows) and len(every := np.concatenate(found)):
        nearest, is_near = _attached(rows, every)
        np.maximum.at(scores, nearest[is_near], every[is_near, SCORE])
    return scores


def _records(looks: Looks) -> Iterator[Excursion]:
    """The contrasts that set a record, though they may stay under the bar."""
    for view, each in zip(looks.views, looks.peaks, strict=True):
        for peak in each[(each[:, NOVELTY] > rules.VERDICT.record) & (each[:, SCORE] > rules.VERDICT.lone)]:
            yield excursion(peak, view)


def _vouched_for(breaks: Breaks, rows: Rows, signals: Rows, looks: Looks, alarms: list[Alarm]) -> Mask:
    """A record under the bar is an alarm if a second witness agrees: a rare break, or a jump at its start."""
    verdict, line, is_sure = rules.VERDICT, looks.line, np.zeros(len(rows), bool)
    if not len(rows):
        return is_sure
    is_rare = ~recurring(rows, breaks["gain"], verdict.few_breaks, WINDOW // 2, 1 / 8)
    jumps = _scores(rows, [each[each[:, WIDTH] < NOISE_FROM] for each in looks.peaks])
    for each in _records(looks):
        if any(each.earliest - each.width <= one.row <= each.row + each.width for one in alarms):
            continue
        is_own = (signals == key_of(each.view.column, each.view.unexplained < 1)) | (signals < 0)
        is_near = (
            is_own & (min(each.earliest, each.row - 2 * each.width) <= rows) & (rows <= each.row + each.width)
        )
        if (is_near & is_rare).any():
            place = int(np.where(is_near, abs(rows - each.row), np.inf).argmin())
        elif (
            jumps[place := int(np.where(is_near, jumps, -1).argmax())] < verdict.jump
            or not is_near.any()
            or not is_lasting(each)
            or any(-4 * each.width <= each.row - one.row < doubt_after(line) for one in alarms)
        ):
            continue
        is_sure[place] = is_sure[place] or not (is_innocent(each, line) or has_passed(each, line))
    return is_sure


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
    """Only what lasts gets a break of its own, and only away from other alarms."""
    reach = min((each.width for each in alarm.members if is_lasting(each) or has_stayed(each)), default=0)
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
