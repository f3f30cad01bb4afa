"""Contrasts need a long past. A break that has few likes is news on other grounds too."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, edges_of
from cpstream.core.settings import WINDOW
from cpstream.engine.judge import rules
from cpstream.engine.judge.contrasts import MEAN, NOISE, summary
from cpstream.engine.judge.excursions import NARROWEST, WIDEST, Excursion, View, excursion
from cpstream.engine.judge.excuses import is_explained, is_innocent
from cpstream.engine.judge.usual import ROW, SCORE, WIDTH
from cpstream.engine.judge.witnesses import day_at
from cpstream.engine.timeline import Timeline

PRECEDENTS = 4  # other breaks nearby, of half the size or more, that make a habit where contrasts cannot tell
_BLOCKS = 3, 6, 40  # on the shorter side of a break; and the most that count after it and before it


def recurring(
    rows: Rows, sizes: Floats, most: int = PRECEDENTS, reach: int = WINDOW, share: float = 0.5
) -> Mask:
    """Which breaks are among more than `most` within `reach` rows that have this `share` of their size."""
    starts, stops = rows.searchsorted([rows - reach, rows + reach])
    is_habit = stops - starts > most
    for k in np.flatnonzero(is_habit & (stops - starts <= 8 * most)).tolist():  # so many are a habit anyway
        is_habit[k] = (~(sizes[starts[k] : stops[k]] < share * sizes[k])).sum() > most
    return is_habit


def stand_alone(rows: Rows, gains: Floats, views: list[View | None], line: Timeline) -> Mask:
    """Which breaks are rare, and part their sides. `views` has the one that each is about."""
    is_alone = ~recurring(rows, gains, rules.VERDICT.few_breaks, WINDOW // 2, 1 / 8)
    for k in np.flatnonzero(is_alone).tolist():
        edges = edges_of(rows[~(gains < min(gains[k] / 4, gains[k]))], len(line.places))
        start, row, stop = edges[edges.searchsorted(rows[k]) + np.arange(-1, 2)].tolist()
        is_alone[k] = (view := views[k]) is not None and _parts_its_sides(view, start, row, stop, line)
    return is_alone


def begin_with_a_record(
    rows: Rows, gains: Floats, views: list[View], found: list[Floats], line: Timeline
) -> Mask:
    """Weather wanders as far as a fault moves it. But a rare break that is its largest jump is news."""
    is_record = np.zeros(len(rows), bool)
    for k in np.flatnonzero(~recurring(rows, gains, rules.VERDICT.few_breaks, WINDOW // 2)).tolist():
        for view, each in zip(views, found, strict=True):
            is_own = (each[:, WIDTH] == 2) & (abs(each[:, ROW] - rows[k]) <= 2)
            for peak in each[is_own & (each[:, SCORE] > rules.VERDICT.jump)]:
                is_record[k] |= not is_innocent(excursion(peak, view), line)
    return is_record & (rows >= line.learning)


def _parts_its_sides(view: View, start: int, row: int, stop: int, line: Timeline) -> bool:
    """Whether blocks of rows differ across a break by far more than they do on either side of it."""
    fewest, most_after, most_before = _BLOCKS
    size = min(min(row - start, stop - row, WIDEST) // fewest, round(max(line.day / 2, 10)))
    sides = view.x[start:row][::-1][: most_before * size], view.x[row:stop][: most_after * size]
    known = [side[np.isfinite(side)] for side in sides]
    if (
        size < NARROWEST
        or min(map(len, known)) < 2 * size
        or min(row - start, stop - row) < day_at(row, line)
    ):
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
