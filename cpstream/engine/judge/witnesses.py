"""What a contrast needs to be news, beside its score: that it lasts, or leaves the usual range."""

import math

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.engine.clean.scales import medians_of
from cpstream.engine.judge import rules
from cpstream.engine.judge.contrasts import HIGH, LOW, MEAN, NOISE, summary
from cpstream.engine.judge.excursions import NARROWEST, WIDEST, Excursion
from cpstream.engine.judge.excuses import precedents
from cpstream.engine.judge.usual import ROW, SCORE, WIDTH
from cpstream.engine.timeline import Timeline

_SELDOM = 500  # a value that comes once in so many rows is not among the usual ones
_WEEK = 7  # rows, which stand for a day where a day has fewer


def is_news(each: Excursion, line: Timeline) -> bool:
    """A series may surprise for some hours within its usual range. For longer, or beyond it, it may not."""
    verdict = rules.VERDICT
    share = min(
        max(math.log(4 * each.width / day_at(each.row, line), 4), 0.5), 1
    )  # from half a day to a whole
    if each.score > verdict.passing or (
        each.score > verdict.passing ** (1 - share) and _has_lasted(each, line)
    ):
        return True
    is_beyond = each.score > verdict.passing ** (1 - min(_beyond(each, line) / verdict.beyond, 1))
    return is_beyond or _is_at_a_new_level(each, line)


def _is_at_a_new_level(each: Excursion, line: Timeline) -> bool:
    """Whether it stays for a day where the series has hardly been, though within its range."""
    x, change = each.view.x, abs(each.after - each.before)
    if each.aspect != MEAN or not _has_lasted(each, line):
        return False
    level = summary(x[each.row + 1 :][: each.width + round(day_at(each.row, line))], MEAN)
    past = medians_of(x[: each.row][np.isfinite(x[: each.row])])
    return bool((abs(past - level) < rules.VERDICT.known * change).sum() < len(past) / 100)


def day_at(row: int, line: Timeline) -> float:
    """The rows for which a change must last. A short series cannot wait for a day."""
    seen = max(row, min(line.peers, len(line.places)) * (row < line.learning))
    return max(min(line.day, WIDEST / 2, seen / rules.VERDICT.spans), _WEEK)


def is_lasting(each: Excursion, line: Timeline) -> bool:
    return each.width >= 0.9 * day_at(each.row, line) and _has_lasted(each, line)


def is_gross(each: Excursion) -> bool:
    """Whether values go far off for some rows together. Heavy tails do so in single rows and single steps."""
    if each.score <= rules.VERDICT.passing or each.width < NARROWEST or each.aspect not in (MEAN, LOW, HIGH):
        return False
    x = each.view.x[each.row : each.row + each.width]
    shares = (medians_of(x[np.isfinite(x)]) - each.before) / (each.after - each.before)
    return bool((shares > 0.5).sum() >= NARROWEST)


def _has_lasted(each: Excursion, line: Timeline) -> bool:
    """Whether it holds for the day after its span, as far as that has come; or in both halves of two days."""
    x, day, half = each.view.x, round(day_at(each.row, line)), each.width // 2
    rows, start, stop = max(day, each.width), max(each.row - 2 * each.width, 0), each.row + each.width
    before = summary(x[max(start - rows, 0) : max(start, rows // 2)], each.aspect)

    def holds(part: Floats) -> bool:
        after = summary(part, each.aspect)
        with np.errstate(all="ignore"):
            change = np.log(after / before) if each.aspect == NOISE else after - before
            return not change / (each.after - each.before) < 1 / 3

    if stop + rows / 2 > len(x) or holds(x[stop : stop + rows]):
        return True
    return half >= 0.9 * day and holds(x[each.row : stop - half]) and holds(x[stop - half : stop])


def _beyond(each: Excursion, line: Timeline) -> float:
    """How far the span's values lie outside the range of the earlier ones, as a share of that range."""
    view = each.view
    x = view.x if view.removed is None or view.unexplained < 1 else view.x + view.removed
    usual, own = precedents(x, each, line), x[each.row : each.row + max(each.width, NARROWEST)]
    if not len(usual):
        return 0.0
    ends = len(usual) // _SELDOM, -1 - len(usual) // _SELDOM
    low, high = np.partition(usual, ends).take(ends)
    return float(max(0, low - summary(own, LOW), summary(own, HIGH) - high) / (high - low or 1e-300))


def scores_at(rows: Rows, found: list[Floats]) -> Floats:
    """For each row, the highest of the peaks that have it for their nearest, and whose spans reach it."""
    scores = np.zeros(len(rows))
    if len(rows) and len(every := np.concatenate(found)):
        at, widths = every[:, ROW], every[:, WIDTH]
        nearest = ((rows[1:] + rows[:-1]) / 2).searchsorted(at)
        is_near = (rows[nearest] - at <= widths) & (at - rows[nearest] <= 2 * widths)
        np.maximum.at(scores, nearest[is_near], every[is_near, SCORE])
    return scores
