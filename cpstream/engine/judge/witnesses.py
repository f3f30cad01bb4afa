"""What a contrast needs to be news, and what makes a break news where no contrast can tell."""

import math

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.settings import WINDOW
from cpstream.engine.clean.scales import medians_of
from cpstream.engine.judge import rules
from cpstream.engine.judge.contrasts import HIGH, LOW, MEAN, NOISE, summary
from cpstream.engine.judge.excursions import NARROWEST, WIDEST, Excursion, View
from cpstream.engine.judge.excuses import is_explained, precedents
from cpstream.engine.judge.usual import ROW, SCORE, WIDTH
from cpstream.engine.timeline import Timeline

PRECEDENTS = 4  # other breaks nearby, of half the size or more, that make a habit where contrasts cannot tell
_SELDOM = 500  # a value that comes once in so many rows is not among the usual ones
_WEEK = 7  # rows, which stand for a day where a day has fewer
_BLOCKS = 3, 6, 40  # on the shorter side of a break; and the most that count after it and before it


def is_news(each: Excursion, line: Timeline) -> bool:
    """A series may surprise for some hours within its usual range. For longer, or beyond it, it may not."""
    verdict = rules.VERDICT
    share = min(max(math.log(4 * each.width / _day(each.row, line), 4), 0.5), 1)  # from half a day to a whole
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
    level = summary(x[each.row + 1 :][: each.width + round(_day(each.row, line))], MEAN)
    past = medians_of(x[: each.row][np.isfinite(x[: each.row])])
    return bool((abs(past - level) < rules.VERDICT.known * change).sum() < len(past) / 100)


def _day(row: int, line: Timeline) -> float:
    """The rows for which a change must last. A short series cannot wait for a day."""
    seen = max(row, min(line.peers, len(line.places)) * (row < line.learning))
    return max(min(line.day, WIDEST / 2, seen / rules.VERDICT.spans), _WEEK)


def is_lasting(each: Excursion, line: Timeline) -> bool:
    return each.width >= 0.9 * _day(each.row, line) and _has_lasted(each, line)


def _has_lasted(each: Excursion, line: Timeline) -> bool:
    """Whether it holds for the day after its span, as far as that has come; or in both halves of two days."""
    x, day, half = each.view.x, round(_day(each.row, line)), each.width // 2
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


def recurring(
    rows: Rows, sizes: Floats, most: int = PRECEDENTS, reach: int = WINDOW, share: float = 0.5
) -> Mask:
    """Which breaks are among more than `most` within `reach` rows that have this `share` of their size."""
    starts, stops = rows.searchsorted([rows - reach, rows + reach])
    is_habit = stops - starts > most
    for k in np.flatnonzero(is_habit & (stops - starts <= 8 * most)).tolist():  # so many are a habit anyway
        is_habit[k] = (~(sizes[starts[k] : stops[k]] < share * sizes[k])).sum() > most
    return is_habit


def scores_at(rows: Rows, found: list[Floats]) -> Floats:
    """For each row, the highest of the peaks that have it for their nearest, and whose spans reach it."""
    scores = np.zeros(len(rows))
    if len(rows) and len(every := np.concatenate(found)):
        at, widths = every[:, ROW], every[:, WIDTH]
        nearest = ((rows[1:] + rows[:-1]) / 2).searchsorted(at)
        is_near = (rows[nearest] - at <= widths) & (at - rows[nearest] <= 2 * widths)
        np.maximum.at(scores, nearest[is_near], every[is_near, SCORE])
    return scores


def parts_its_sides(view: View, start: int, row: int, stop: int, line: Timeline) -> bool:
    """Whether blocks of rows differ across a break by far more than they do on either side of it."""
    fewest, most_after, most_before = _BLOCKS
    size = min(min(row - start, stop - row, WIDEST) // fewest, round(max(line.day / 2, 10)))
    sides = view.x[start:row][::-1][: most_before * size], view.x[row:stop][: most_after * size]
    known = [side[np.isfinite(side)] for side in sides]
    if size < NARROWEST or min(map(len, known)) < 2 * size or min(row - start, stop - row) < _day(row, line):
        return False
    blocks = [side[: len(side) // size * size].reshape(-1, size).T for side in known]
    with np.errstate(all="ignore"):
        levels = [summary(each, MEAN) for each in blocks]
        noises = [summary(each, NOISE) for each in blocks]
        noises = [np.log(each + 0.1 * max(map(np.mean, noises))) for each in noises]
        for aspect, (before, after) in (MEAN, levels), (NOISE, noises):
            each = Excursion(row, size, aspect, float(before.mean()), float(after.mean()), 1.0, view)
            if _errors_apart(before, after) > rules.VERDICT.apart and not (
                is_explained(each, line) or _has_likes(each)
            ):
                return True
        return _errors_apart(-np.diff(levels[0]), np.diff(levels[1])) > rules.VERDICT.apart  # slopes


def _has_likes(each: Excursion) -> bool:
    """Whether earlier blocks, which no break of this window parts, have moved as far three times."""
    x, count = each.view.x[: each.row - each.width], _BLOCKS[0]
    x = x[np.isfinite(x)]
    if len(x) < 4 * count * each.width:
        return False
    blocks = summary(x[len(x) % each.width :].reshape(-1, each.width).T, each.aspect)
    blocks = np.log(blocks + 0.1 * blocks.mean()) if each.aspect == NOISE else blocks
    means = np.convolve(blocks, np.ones(count) / count, "valid")
    is_like = (means[count:] - means[:-count]) / (each.after - each.before) > 0.75
    return bool((is_like[1:] & ~is_like[:-1]).sum() >= 3)


def _errors_apart(before: Floats, after: Floats) -> float:
    """Student's t."""
    rest = np.r_[before - before.mean(), after - after.mean()] / abs(before.mean() - after.mean())
    return float((rest @ rest / (len(rest) - 2) * (1 / len(before) + 1 / len(after))) ** -0.5)
