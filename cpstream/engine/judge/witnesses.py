"""Second witnesses to a contrast that is under the bar: that it lasts, or that a rare break lies there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.findings import Breaks
from cpstream.core.settings import WINDOW
from cpstream.engine.judge import rules, usual
from cpstream.engine.judge.alarms import Alarm, doubt_after
from cpstream.engine.judge.contrasts import NOISE, NOISE_FROM, TAILS_FROM, summary
from cpstream.engine.judge.excursions import Excursion, View, excursion
from cpstream.engine.judge.excuses import has_passed, is_innocent
from cpstream.engine.judge.usual import NOVELTY, ROW, SCORE, WIDTH
from cpstream.engine.timeline import Timeline

STAY = 48  # rows on each side of a jump
PRECEDENTS = 4  # other breaks nearby, of half the size or more, that make a habit where contrasts cannot tell


class Looks(NamedTuple):
    views: list[View]
    peaks: list[Floats]  # of each view
    line: Timeline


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


def scores_at(rows: Rows, found: list[Floats]) -> Floats:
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


def vouched_for(breaks: Breaks, rows: Rows, signals: Rows, looks: Looks, alarms: list[Alarm]) -> Mask:
    """A record under the bar is an alarm if a second witness agrees: a rare break, or a jump at its start."""
    verdict, line, is_sure = rules.VERDICT, looks.line, np.zeros(len(rows), bool)
    if not len(rows):
        return is_sure
    is_rare = ~recurring(rows, breaks["gain"], verdict.few_breaks, WINDOW // 2, 1 / 8)
    jumps = scores_at(rows, [each[each[:, WIDTH] < NOISE_FROM] for each in looks.peaks])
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


def is_lasting(each: Excursion) -> bool:
    """Whether a wide span differs from its first third to its last, as no burst does."""
    x, third = each.view.x, each.width // 3
    if each.width < min(TAILS_FROM, len(x) / 20):
        return False
    past = x[max(each.row - 2 * each.width, 0) : each.row]
    before = [summary(part, each.aspect) for part in np.array_split(past, 6)]
    after = np.array(
        [summary(x[start : start + third], each.aspect) for start in (each.row, each.row + 2 * third)]
    )
    usual, change = np.median([one for one in before if one == one] or np.nan), each.after - each.before
    with np.errstate(all="ignore"):
        return bool(
            ((np.log(after / usual) if each.aspect == NOISE else after - usual) / change > 1 / 3).all()
        )


def has_stayed(each: Excursion) -> bool:
    """Whether a jump within two rows has left two sides that do not overlap, as no shock does."""
    x, change = each.view.x, each.after - each.before
    if each.width > 2 or each.row + STAY > len(x):
        return False
    sides = x[max(each.row - STAY, 0) : each.row - 1], x[each.row + 1 : each.row + STAY]
    if min(np.isfinite(side).sum() for side in sides) < STAY / 2:
        return False
    (_, before, nearest), (first, after, _) = (
        np.nanquantile(side / change, [0.15, 0.5, 0.85]) for side in sides
    )
    return bool(after - before > 0.6 and first - nearest > 0.1)


def with_second_witness(found: Floats, view: View, line: Timeline) -> None:
    """A record jump that stays needs less of a margin over the past's jumps, which did not."""
    is_record = (found[:, usual.NOVELTY] > rules.VERDICT.record) & (found[:, usual.ROW] >= line.learning)
    for place in np.flatnonzero(is_record & (found[:, usual.WIDTH] == 2)).tolist():
        if has_stayed(excursion(found[place], view)):
            found[place, usual.SCORE] *= rules.VERDICT.stayed
