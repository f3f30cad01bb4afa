"""The contrasts of a column that stand out, less those that have an innocent reading."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import records
from cpstream.engine.clean.scales import medians_of
from cpstream.engine.expect.states import state_levels
from cpstream.engine.judge import rules, usual
from cpstream.engine.judge.contrasts import HIGH, LOW, MEAN, NOISE, NOISE_FROM, SWING, TAILS_FROM, summary
from cpstream.engine.timeline import UNTIMED_DAY, Timeline

NARROWEST, WIDEST = 4, 3000  # rows in a span, but for the jump's two; a window sees no further ahead
STAY = 48  # rows on each side of a jump
SPANS = 5  # the fewest of one width in a series


class View(NamedTuple):
    """One way to look at a column: its readings, or what an expectation leaves of them."""

    column: int  # among the signals
    x: Floats
    foretold: Floats | None = None  # the part of x that follows the clock, or its causes
    removed: Floats | None = None  # the expected part, which x is without
    unexplained: float = 1.0  # the share of the variance that the other columns leave, if they were asked
    is_slope: bool = False  # x is the steps from row to row
    is_by_state: bool = False  # what was removed is the level of a machine's state

    @property
    def is_by_clock(self) -> bool:
        return self.unexplained == 1 and not self.is_by_state


class Excursion(NamedTuple):
    row: int  # the first of the span that differs
    width: int
    aspect: int
    before: float
    after: float
    score: float
    view: View

    @property
    def earliest(self) -> int:
        """The first row at which it may have begun. A contrast stays high while its baseline is old."""
        return self.row - self.width * (1 if self.width < NOISE_FROM else 3)

    def change_of(self, x: Floats, aspect: int | None = None) -> float:
        """The same contrast, of other values."""
        spans = (
            x[max(self.row + k * self.width, 0) : max(self.row + (k + 1) * self.width, 0)]
            for k in (-2, -1, 0)
        )
        *before, after = (float(summary(span, self.aspect if aspect is None else aspect)) for span in spans)
        return after - float(np.mean([one for one in before if one == one] or [after]))


def by_state(view: View, line: Timeline) -> View | None:
    """The readings less their state's level, which shows a fault in a state that is neither low nor high."""
    if (
        view.foretold is not None
        or view.removed is not None
        or (levels := state_levels(view.x, line)) is None
    ):
        return None
    return View(view.column, view.x - levels, removed=levels, is_by_state=True)


def slope_of(view: View) -> View | None:
    """The steps of a column that travels far on small ones, as a running total does."""
    if view.foretold is not None or len(view.x) < SPANS * TAILS_FROM:
        return None
    steps = np.diff(view.x, prepend=np.nan)
    early = view.x[: 2 * WIDEST : 50]
    drift, noise = np.diff(early[np.isfinite(early)]), summary(steps[: 2 * WIDEST], NOISE)
    is_steady = len(drift) > SPANS and np.median(drift[1:] * drift[:-1]) > (10 * noise) ** 2
    return View(view.column, steps, is_slope=True) if is_steady else None


def peaks(view: View, line: Timeline) -> Floats:
    """(peaks, fields), as `usual` has them. Spans are whole multiples or fractions of a day."""
    rows = np.flatnonzero(np.isfinite(view.x))
    if len(rows) < SPANS * NARROWEST:
        return np.empty((0, 7))
    origin = view.x[rows[len(rows) // 2]]
    x = view.x[rows] - origin
    x /= (unit := 2.0 ** np.frexp(abs(x[:: len(x) // 100 + 1]).mean())[1])  # so that squares stay in range
    steps = abs(np.diff(x[: 2 * WIDEST]))
    moves = steps[steps > 1e-9 * steps.max()]
    grain = moves.min() if len(moves) >= SPANS * NARROWEST else 0.0
    wild = abs(x - medians_of(x))
    furthest = max(np.partition(wild, -len(x) // 50)[-len(x) // 50], grain)

    day = line.day * len(rows) / (line.places[rows[-1]] - line.places[rows[0]] + 1)
    day = line.day if day > 0.9 * line.day else day  # outages leave a day its length; closing hours do not
    widths = (day if day >= 8 else 7 * max(day, 1)) * 2.0 ** np.arange(-30, 12)
    widths = np.r_[2.0, widths[(widths >= NARROWEST) & (widths <= min(len(x) / SPANS, WIDEST))]]
    learning, peers = rows.searchsorted([line.learning, line.peers]).tolist()
    found = usual.peaks(x, widths, (learning, peers), (grain, furthest), records(rules.BARS))
    if view.is_by_state:  # which state is the loudest or the lowest is for the readings to say
        found = found[found[:, usual.ASPECT] == MEAN]
    if view.is_slope:
        found = found[(found[:, usual.ASPECT] == MEAN) & (found[:, usual.WIDTH] >= TAILS_FROM)]
    found[:, usual.ROW] = rows[found[:, usual.ROW].astype(np.int64)]
    is_level = (found[:, usual.ASPECT] != NOISE) & (found[:, usual.ASPECT] != SWING)
    sizes, is_noise = found[:, usual.BEFORE : usual.AFTER + 1], found[:, usual.ASPECT, None] == NOISE
    sizes[:] = np.where(is_noise, sizes + np.log(unit), sizes * unit + origin * is_level[:, None])
    return found


def excursion(peak: Floats, view: View) -> Excursion:
    row, width, aspect, before, after, score, _ = peak.tolist()
    return Excursion(int(row), round(width), int(aspect), before, after, score, view)


def is_innocent(each: Excursion, line: Timeline) -> bool:
    excuses = _is_misfit, _was_foretold, _spans_a_gap, _is_mistimed, _is_known, _is_first_weekend
    return any(excuse(each, line) for excuse in excuses)


def _is_misfit(each: Excursion, line: Timeline) -> bool:
    if each.view.is_by_clock or each.aspect == NOISE:
        return False
    past = each.view.x[max(each.row - max(2 * each.width, UNTIMED_DAY), 0) : each.row]
    return bool(abs(each.after - each.before) < rules.VERDICT.misfit * summary(past, SWING) / 4)


def has_passed(each: Excursion, line: Timeline) -> bool:
    """A cloudy day or a long burst: the next day is like the last, and no reading was out of the ordinary."""
    x, day = each.view.x, max(round(min(line.day, WIDEST)), each.width)
    start, stop = max(each.row - 2 * each.width, 0), each.row + each.width
    if (
        each.score > rules.VERDICT.passing
        or each.width > line.day
        or each.view.unexplained < 1
        or stop + day // 2 > len(x)
    ):
        return False
    before, after = (
        summary(part, each.aspect)
        for part in (x[max(start - day, 0) : max(start, day // 2)], x[stop : stop + day])
    )
    with np.errstate(all="ignore"):
        if (
            not (np.log(after / before) if each.aspect == NOISE else after - before)
            / (each.after - each.before)
            < 1 / 3
        ):
            return False
    readings = x if each.view.removed is None else x + each.view.removed
    usual, own = (
        _others(each._replace(view=each.view._replace(x=readings)), line, stop),
        readings[each.row : stop],
    )
    if not len(usual):
        return False
    low, high = np.quantile(usual, [0.002, 0.998])
    slack = rules.VERDICT.known * (high - low)
    return bool(low - slack < summary(own, LOW) and summary(own, HIGH) < high + slack)


def _spans_a_gap(each: Excursion, line: Timeline) -> bool:
    """A series moves on while nobody looks: further with the time, though less than a walk would."""
    rows = np.flatnonzero(np.isfinite(each.view.x[: each.row + 2 * each.width]))
    first = max(int(rows.searchsorted(each.row)) - 2 * each.width, 0)
    return bool(np.diff(line.places[rows[first:]]).max(initial=0) > each.width * max(each.score, 1.25) ** 4)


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
    others = _others(each, line, stop)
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


def _others(each: Excursion, line: Timeline, stop: int) -> Floats:
    """The values that an excursion may be compared with, if it ends at `stop`."""
    x = each.view.x
    x = np.r_[
        x[: max(each.row - each.width, 0)], x[stop + each.width : line.peers * (each.row < line.learning)]
    ]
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
    x, size = _others(each, line, each.row + round(stay)), max(int(stay / rules.VERDICT.longer), NARROWEST)
    if each.view.foretold is not None and each.width >= 0.9 * line.day:
        size = max(size, round(line.day))  # a night is no precedent for a whole day
    if len(x) < size:
        return False
    seen = summary(x[: len(x) // size * size].reshape(-1, size).T, each.aspect)
    seen = np.log(seen + 0.1 * seen.mean() + 1e-300) if each.aspect == NOISE else seen
    return bool((abs(seen - each.after) < rules.VERDICT.known * abs(change)).sum() >= 2)


def _is_first_weekend(each: Excursion, line: Timeline) -> bool:
    """Until a week later shows otherwise, a daily cycle may do anything within its size at a weekend."""
    cycle = each.view.removed if each.view.foretold is None else each.view.foretold
    if cycle is None or not each.view.is_by_clock or not line.is_first_weekend(each.row, each.width):
        return False
    return each.aspect == NOISE or abs(each.after - each.before) < float(np.nanmax(cycle) - np.nanmin(cycle))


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


def placed(each: Excursion) -> int:
    """The row near an excursion at which one step fits best."""
    start = max(each.earliest - each.width - 2, 0)
    rows = start + np.flatnonzero(np.isfinite(each.view.x[start : each.row + 2 * each.width + 2]))
    x, sign = each.view.x[rows], np.sign(each.after - each.before)
    if each.aspect == MEAN and each.view.foretold is not None:  # or a cycle's own slope would draw it
        x = x - np.where(np.isnan(each.view.foretold[rows]), x, each.view.foretold[rows])
    if len(x) < 3:
        return each.row
    if each.aspect == NOISE:
        x = abs(np.diff(x, prepend=x[1]))
        x = np.minimum(x, np.quantile(x, 0.98)) ** (1.5 if sign > 0 else 0.5)
    elif each.aspect == SWING:
        x = abs(x - np.median(x))
    counts = np.arange(1, len(x))
    gains = -sign * (x - x.mean()).cumsum()[:-1] / np.sqrt(counts * (len(x) - counts))
    if each.aspect in (LOW, HIGH):  # the rows beyond the midway may be few, so each counts by its likelihood
        beyond = ((x > (each.before + each.after) / 2) == (each.aspect == HIGH)).cumsum()
        gains = _likelihood(beyond[:-1], counts) + _likelihood(beyond[-1] - beyond[:-1], len(x) - counts)
        is_more = (beyond[-1] - beyond[:-1]) * counts > beyond[:-1] * (len(x) - counts)
        gains[is_more != ((sign > 0) == (each.aspect == HIGH))] = -np.inf
    gains[(rows[1:] < each.earliest) | (rows[1:] > each.row + each.width)] = -np.inf
    return int(rows[1 + gains.argmax()]) if gains.max() > -np.inf else each.row


def _likelihood(hits: Rows, counts: Rows) -> Floats:
    share = (hits + 0.1) / (counts + 0.2)
    return hits * np.log(share) + (counts - hits) * np.log1p(-share)
