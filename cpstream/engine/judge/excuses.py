"""The innocent readings of a contrast that stands out."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.engine.judge import rules
from cpstream.engine.judge.contrasts import LOW, MEAN, NOISE, NOISE_FROM, SWING, summary
from cpstream.engine.judge.excursions import NARROWEST, Excursion
from cpstream.engine.timeline import DAY, UNTIMED_DAY, Timeline


def is_innocent(each: Excursion, line: Timeline) -> bool:
    return is_explained(each, line) or _is_known(each, line) or _is_mistimed(each, line)


def is_explained(each: Excursion, line: Timeline) -> bool:
    """By what lies outside the column's own past."""
    return any(excuse(each, line) for excuse in (_is_misfit, _was_foretold, _spans_a_gap, _is_first_weekend))


def _is_misfit(each: Excursion, line: Timeline) -> bool:
    if each.view.is_by_clock or each.aspect == NOISE:
        return False
    past = each.view.x[max(each.row - max(2 * each.width, UNTIMED_DAY), 0) : each.row]
    return bool(abs(each.after - each.before) < rules.VERDICT.misfit * summary(past, SWING) / 4)


def _spans_a_gap(each: Excursion, line: Timeline) -> bool:
    """A series moves on while nobody looks, as far as it does in that time while someone does."""
    rows = np.flatnonzero(np.isfinite(each.view.x[: each.row + 2 * each.width]))
    first = max(int(rows.searchsorted(each.row)) - 2 * each.width, 0)
    gap = np.diff(line.places[rows[first:]]).max(initial=0)
    if gap < 1.25 * each.width:
        return False
    others = precedents(each.view.x, each, line)
    lag = min(int(gap) + each.width, len(others) // 2)
    if each.aspect != MEAN or lag < 1:
        return bool(gap > each.width * each.score**4)
    moves = abs(others[lag:] - others[:-lag])
    return bool(abs(each.after - each.before) < rules.VERDICT.record * np.quantile(moves, 0.998))


def _was_foretold(each: Excursion, line: Timeline) -> bool:
    if (x := each.view.foretold) is None:
        return False
    if each.aspect == NOISE:  # noise grows with the level
        return abs(each.change_of(x, MEAN)) > rules.VERDICT.known * float(np.nanmax(x) - np.nanmin(x))
    return each.change_of(x) / (each.after - each.before) > rules.VERDICT.foretold


def _is_mistimed(each: Excursion, line: Timeline) -> bool:
    """A shift that starts late misses its expectation by its whole size, as it has on other days."""
    x, cycle = each.view.x, each.view.removed
    if cycle is None or not each.view.is_by_clock or each.aspect == NOISE or line.seconds is None:
        return False
    start, stop = max(each.row - 2 * each.width, 0), each.row + each.width
    others = precedents(x, each, line)
    if (
        len(days := others[: len(others) // (day := max(int(line.day), NARROWEST)) * day].reshape(-1, day))
        < 3
    ):
        return False
    usual = np.sort(abs(days - np.median(days, axis=1, keepdims=True)).max(axis=1))[-2]
    around = x[max(start - day, 0) : stop + day]
    misses = np.nan_to_num(abs(x[start:stop] - np.nanmedian(around)))
    slack = int(rules.VERDICT.slack * line.day) + 1
    near = np.lib.stride_tricks.sliding_window_view(
        np.pad(cycle, slack, "edge")[start : stop + 2 * slack], 2 * slack + 1
    )
    is_large = misses > misses.max() / 2
    return bool(
        misses.max() < rules.VERDICT.record * usual
        and (np.ptp(near, axis=1)[is_large] > misses[is_large] / 2).all()
    )


def precedents(x: Floats, each: Excursion, line: Timeline, stop: int = 0) -> Floats:
    """The values that an excursion may be compared with, if it ends at `stop`, or else with its span."""
    later = x[(stop or each.row + each.width) + each.width : line.peers * (each.row < line.learning)]
    x = np.concatenate([x[: max(each.row - each.width, 0)], later])
    return x[np.isfinite(x)]


def _is_known(each: Excursion, line: Timeline) -> bool:
    """A machine that rests a little longer than ever before has no highs for a while, and no fault."""
    x, change = each.view.x, each.after - each.before
    if each.aspect == MEAN:
        return False
    own = x[each.row : each.row + each.width]
    if each.aspect == NOISE and change < 0 and np.isin(own, [np.nanmin(x), np.nanmax(x)]).mean() > 0.1:
        return True  # it has come to rest at a limit
    stay = rules.VERDICT.lasting * each.width
    if each.aspect != NOISE and (change > 0) == (each.aspect == LOW):
        ends = [end for end in (stay, 2 * stay, 4 * stay) if end == stay or each.row + end <= len(x)]
        away = [
            end
            for end in ends
            if (summary(x[each.row : each.row + round(end)], each.aspect) - each.before) / change > 0.5
        ]
        if not away:
            return True
        stay = away[-1]
    x, size = (
        precedents(x, each, line, each.row + round(stay)),
        max(int(stay / rules.VERDICT.longer), NARROWEST),
    )
    if each.view.foretold is not None and each.width >= 0.9 * line.day:
        size = max(size, round(line.day))  # a night is no precedent for a whole day
    if len(x) < size:
        return False
    seen = summary(np.lib.stride_tricks.sliding_window_view(x, size)[:: size // 2].T, each.aspect)
    seen = np.log(seen + 0.1 * seen.mean() + 1e-300) if each.aspect == NOISE else seen
    return bool((abs(seen - each.after) < rules.VERDICT.known * abs(change)).sum() >= 3)


def _is_first_weekend(each: Excursion, line: Timeline) -> bool:
    """Until a week later shows otherwise, a daily cycle may do anything within its size at a weekend."""
    cycle = each.view.removed if each.view.foretold is None else each.view.foretold
    if cycle is None or not each.view.is_by_clock or not line.is_first_weekend(each.row, each.width):
        return False
    assert line.seconds is not None
    rows = slice(max(each.row - 2 * NOISE_FROM, 0), each.row + 2 * NOISE_FROM)
    if each.width < NOISE_FROM and np.ptp(line.seconds[rows] // DAY) == 0:
        cycle = cycle[rows]  # but it jumps only at midnight, or where it jumps on other days
    return each.aspect == NOISE or abs(each.after - each.before) < float(np.nanmax(cycle) - np.nanmin(cycle))
