"""Views of a column, the contrasts that stand out in them, and where each began."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import records
from cpstream.engine.clean.scales import medians_of
from cpstream.engine.expect.states import state_levels
from cpstream.engine.judge import rules, usual
from cpstream.engine.judge.contrasts import HIGH, LOW, MEAN, NOISE, NOISE_FROM, SWING, TAILS_FROM, summary
from cpstream.engine.timeline import Timeline

NARROWEST, WIDEST = 4, 3000  # rows in a span, but for the jump's two; a window sees no further ahead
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
    turn: int = 0  # the rows of the cycle that was removed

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
    early = view.x[: 2 * WIDEST : 50]
    drift, noise = np.diff(early[np.isfinite(early)]), summary(np.diff(view.x[: 2 * WIDEST]), NOISE)
    is_steady = len(drift) > SPANS and np.median(drift[1:] * np.sign(drift[:-1])) > 10 * noise
    return View(view.column, np.diff(view.x, prepend=np.nan), is_slope=True) if is_steady else None


def peaks(view: View, line: Timeline) -> Floats:
    """(peaks, fields), as `usual` has them. Spans are whole multiples or fractions of a day."""
    rows = np.flatnonzero(np.isfinite(view.x))
    if len(rows) < SPANS * NARROWEST:
        return np.empty((0, 6))
    origin = view.x[rows[len(rows) // 2]]
    x = view.x[rows] - origin
    x /= (unit := 2.0 ** np.frexp(abs(x[:: len(x) // 100 + 1]).mean())[1])  # so that squares stay in range
    steps = abs(np.diff(x[: 2 * WIDEST]))
    moves = steps[steps > 1e-9 * steps.max()]
    grain = moves.min() if len(moves) >= SPANS * NARROWEST else 0.0
    wild = np.sort(abs(x - medians_of(x)))
    furthest = max(wild[-len(x) // 50], grain)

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
    row, width, aspect, before, after, score = peak.tolist()
    return Excursion(int(row), round(width), int(aspect), before, after, score, view)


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


def placed_by_turns(view: View, row: int) -> int:
    """If a cycle has taken a new shape near a row: where its next turns begin to fit better than its last."""
    turn, start = view.turn, row - view.turn
    if start < turn or row + 3 * turn > len(view.x):
        return row
    before, *turns = np.nan_to_num(
        view.x[start - turn : row + 3 * turn] - summary(view.x[start - turn : start], MEAN)
    ).reshape(5, turn)
    before, *turns = (each / (abs(turns[2]).max() or 1.0) for each in (before, *turns))
    new, x = np.tile((turns[2] + turns[3]) / 2, 2), np.concatenate(turns[:2])
    if not turns[2] @ turns[3] > before @ before + 4 * turn * new.mean() ** 2:  # it is noise, or a level
        return row
    return start + int(((x - new) ** 2 - x**2).cumsum().argmax()) + 1


def _likelihood(hits: Rows, counts: Rows) -> Floats:
    share = (hits + 0.1) / (counts + 0.2)
    return hits * np.log(share) + (counts - hits) * np.log1p(-share)
