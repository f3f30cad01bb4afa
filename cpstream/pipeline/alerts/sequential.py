"""The sequential test: from the crossings of all the judge's views to changes, each as soon as it is sure."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import records
from cpstream.engine.judge.alarms import Alarm, echoes
from cpstream.engine.judge.contrasts import MEAN, NOISE, NOISE_FROM, summary
from cpstream.engine.judge.excursions import NARROWEST, WIDEST, Excursion, View, placed
from cpstream.engine.judge.excuses import is_innocent
from cpstream.engine.timeline import DAY, LEARNING_DAYS, MOST_LEARNING, PEER_DAYS, Timeline
from cpstream.pipeline.alerts.crossings import SPIKE, Bars, crossings, without_spikes
from cpstream.pipeline.alerts.ledger import NEAR
from cpstream.pipeline.alerts.members import BACK

_RATE = 1e-6  # the false alerts per row for which the bars are set
_LOUDER = 2.0  # times its earlier steps: a series so much louder is not back to normal
_MANY = 0.04  # the bars rise by this share for each factor e in the number of views
_CLEAR = 6  # deviations of the earlier spans: from so far off, they do not come back by chance
_FEWEST_ROWS, _LEARNING_ROWS = 30, 100
# Factors on the bars. A young series has habits yet to show: up to so many days, they are so much higher.
_YOUTH = ((1.2, 2.0), (LEARNING_DAYS, 1.6), (PEER_DAYS, 1.3))
_INFANT, _INFANT_DAYS = 5.0, 2  # in its first rows, only a gross fault counts
_LESS_CYCLES, _LESS_CAUSES = 1.5, 1.3  # what an expectation leaves also holds that one's errors


class Crossing(NamedTuple):
    due: int  # the row with which it became sure
    excursion: Excursion  # its score is the highest that it reached within its width
    bar: float
    depth: int  # the earlier spans that it was compared with
    x: Floats  # its view, with the later rows


@dataclass(eq=False)
class Change:
    due: int
    row: int
    crossings: list[Excursion]  # the first has placed it
    undoes: "Change | None" = None
    is_crossing: bool = True  # if not, the rows have only come back to where they were

    @property
    def alarm(self) -> Alarm:
        return Alarm(self.row, self.crossings[0].width, self.crossings)


def learning(seconds: Floats | None) -> int:
    """A series' first rows: until it has seen a whole week, it cannot tell a weekend from a fault."""
    week = (
        0 if seconds is None else int(seconds[:MOST_LEARNING].searchsorted(seconds[0] + LEARNING_DAYS * DAY))
    )
    return max(week, _LEARNING_ROWS)


def _bars(rate: float, n_views: int) -> Bars:
    """The chance of passing a bar falls with its square."""
    scale = (1 + _MANY * math.log(n_views)) * math.sqrt(math.log(rate) / math.log(_RATE))
    return Bars(scale * Bars().deviations, scale * Bars().margin)


def changes(views: list[View], line: Timeline, rate: float) -> list[Change]:
    """In the order in which they became sure."""
    limits, found, returns = _bars(rate, len(views)), list[Change](), list[Change]()
    every = (each for view in views for each in _crossings(view, line, limits))
    for each in sorted(every, key=lambda one: (one.due, one.excursion.width, -one.excursion.score)):
        found += _take(returns, found, each.due)
        if (
            _has_lasted(each.excursion)
            and not is_innocent(each.excursion, line)
            and (change := _change(each, found))
        ):
            found.append(change)
            returns += [] if change.undoes else filter(None, [_return(change, each.x)])
    return found + _take(returns, found, len(line.places))


def _take(returns: list[Change], found: list[Change], due: int) -> list[Change]:
    """Those that are sure by then, unless a crossing has told of them."""
    sure = sorted((each for each in returns if each.due <= due), key=lambda each: each.due)
    returns[:] = (each for each in returns if each.due > due)
    return [each for each in sure if not any(one.undoes is each.undoes for one in found)]


def _crossings(view: View, line: Timeline, limits: Bars) -> list[Crossing]:
    rows = np.flatnonzero(np.isfinite(view.x))
    if len(rows) < _FEWEST_ROWS:
        return []
    origin = float(view.x[rows[0]])
    x, needed = without_spikes(view.x[rows] - origin)
    steps = abs(np.diff(x))
    if not len(moves := steps[steps > 1e-9 * steps.max()]):
        return []
    day = line.day if line.day >= 8 else 7 * max(line.day, 1)
    widths = day * 2.0 ** np.arange(math.floor(math.log2(NARROWEST / day)), math.log2(WIDEST / day), 0.5)
    widths = widths[widths <= len(x) / 7].clip(NARROWEST)
    days = line.places[rows] / line.day if line.seconds is not None else np.full(len(rows), np.inf)
    days[MOST_LEARNING:] = np.inf
    caution = np.select([days < age for age, _ in _YOUTH], [factor for _, factor in _YOUTH], 1.0)
    caution[: min(int(limits.infancy), days.searchsorted(_INFANT_DAYS))] = _INFANT
    caution *= _LESS_CAUSES if view.unexplained < 1 else 1.0 if view.removed is None else _LESS_CYCLES
    limits = limits._replace(infancy=min(limits.infancy, int(days.searchsorted(LEARNING_DAYS)) or math.inf))
    found = crossings(x, widths, caution, moves.min(), records(limits)).tolist()
    if found:
        view = view._replace(x=np.full(len(view.x), np.nan))
        view.x[rows[: len(x)]] = x + origin
    return [_crossing(each, view, rows, needed, origin) for each in found]


def _crossing(fields: list[float], view: View, rows: Rows, needed: Rows, origin: float) -> Crossing:
    """It sees no row after the one that made it sure."""
    start, end, width, aspect, before, after, bar, peak, depth = fields
    stop = min(int(max(end, start + SPIKE + 1)), len(needed))
    due, row, origin = int(rows[needed[stop - 1] - 1]), int(rows[int(start)]), origin * (aspect != NOISE)
    span, seen = (
        int(rows[min(int(start) + round(width), stop) - 1]) + 1 - row,
        view._replace(x=view.x[: due + 1]),
    )
    return Crossing(
        due,
        Excursion(row, span, int(aspect), before + origin, after + origin, peak / bar, seen),
        bar,
        int(depth),
        view.x,
    )


def _has_lasted(each: Excursion) -> bool:
    """A few rows that come back, or that carry a whole span's mean, are no change of level."""
    if each.aspect != MEAN:
        return True
    x = each.view.x[each.row :]
    shares = (x[np.isfinite(x)] - each.before) / (each.after - each.before)
    return len(shares) > SPIKE and np.sort(shares)[-max(SPIKE + 1, len(shares) // 4)] > 0.5


def _level(x: Floats, aspect: int) -> float:
    value = float(summary(x if len(x) > 1 or aspect == NOISE else np.repeat(x, 2), aspect))
    return math.log(value + 1e-300) if aspect == NOISE else value


def _change(crossing: Crossing, earlier: list[Change]) -> Change | None:
    """None if it is an earlier change again, at another width or in another column, or that one's echo."""
    each = crossing.excursion
    row = each.row if each.width == 1 else placed(each)
    own = (one for one in reversed(earlier) if each.view.column in (e.view.column for e in one.crossings))
    if last := next(own, None):
        if not (since := _since(crossing, last)):
            last.crossings += [each] * (each.row - last.row < each.width)
            return None
        each, fault = since, last.undoes or last
        if not last.undoes:
            origin = _level(each.view.x[max(last.row - 7 * max(each.width, 8), 0) : last.row], each.aspect)
            left = (each.after - origin) / (each.before - origin or np.nan)
            if abs(left) < BACK and (each.aspect == NOISE or not _is_louder(each.view.x, last.row, each.row)):
                return Change(crossing.due, row, [each], last)
            if 0 < left < 1:  # it is on its way back
                return None
        if echoes(each, row, fault.alarm._replace(row=last.row)):
            return None
    for other in earlier[::-1][:3]:
        if other is not last and abs(other.row - row) <= max(NEAR, each.width, other.alarm.width):
            other.crossings.append(each)
            return None
    return Change(crossing.due, row, [each])


def _since(crossing: Crossing, last: Change) -> Excursion | None:
    """A crossing against the rows since the last change alone, if it still is one."""
    each, count = crossing.excursion, crossing.excursion.row - last.row
    if count >= crossing.depth * each.width:
        return each
    if count < each.width / 2:
        return None
    before = _level(each.view.x[last.row : each.row], each.aspect)
    bar = crossing.bar * math.sqrt((1 + each.width / count) / (1 + 1 / crossing.depth))
    return each._replace(before=before) if abs(each.after - before) > bar else None


def _is_louder(x: Floats, start: int, stop: int) -> bool:
    """Noise that has grown looks like steps up and down at first. Those are not its end."""
    steps = abs(np.diff(x[start:stop]))
    usual = _level(x[max(start - _LEARNING_ROWS, 0) : start], NOISE)
    return int(np.count_nonzero(steps > _LOUDER * math.exp(usual))) > max(len(steps) / 2, 1)


def _return(change: Change, x: Floats) -> Change | None:
    """A fault may fade too slowly for any crossing. That shows unless the series wanders as far by itself."""
    first, rows = change.crossings[0], np.flatnonzero(np.isfinite(x))
    width, start = max(2 * first.width, NOISE_FROM), int(rows.searchsorted(change.row))
    if not 2 * width <= start <= len(rows) - width:
        return None
    spans = np.lib.stride_tricks.sliding_window_view(x[rows], width)
    earlier, later = spans[start - width :: -width][:7].T, spans[start :: width // 2].T
    before, after = summary(earlier, first.aspect), summary(later, first.aspect)
    before, after = (np.log(each + 1e-300) if first.aspect == NOISE else each for each in (before, after))
    size = first.after - before.mean()
    is_back = (after - before.mean()) * np.sign(size) < BACK * abs(size)
    back = np.flatnonzero(is_back & (summary(later, NOISE) <= _LOUDER * summary(earlier, NOISE).mean()))
    if abs(size) <= _CLEAR * before.std() or not len(back):
        return None
    stop = start + int(back[0]) * (width // 2) + width
    view = first.view._replace(x=x[: rows[stop - 1] + 1])
    each = Excursion(int(rows[stop - width]), width, first.aspect, first.after, first.before, 0.0, view)
    return Change(
        max(int(rows[stop - 1]), change.due), max(placed(each), change.row + 1), [each], change, False
    )
