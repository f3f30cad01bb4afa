"""Tell an alarm by the contrast that raised it, which need not be the one between its two segments."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.wording import moved
from cpstream.engine.clean import signals
from cpstream.engine.describe import naming, sides
from cpstream.engine.describe.cycles import cycle_change
from cpstream.engine.describe.naming import Told
from cpstream.engine.expect.stage import Cyclic
from cpstream.engine.judge.alarms import Alarm
from cpstream.engine.judge.contrasts import HIGH, LOW, MEAN, NOISE, NOISE_FROM, summary
from cpstream.engine.judge.excursions import Excursion, View
from cpstream.engine.observe import Observed
from cpstream.engine.timeline import UNTIMED_DAY

SPANS, CAUGHT = 20, 5.0  # a cause is to blame if it moved so many times its mean move over so many spans
AT_A_STATE = 0.7  # the share of the rows near the low or the high, in a machine that runs and rests


def told(alarm: Alarm, seen: Observed, edges: Rows) -> Told:
    """`edges` are those of the break's two segments, in the window's own rows."""
    top, (start, row, stop) = blamed(alarm, seen), (edges + seen.signals.own.start).tolist()
    signal, n_rows = top.view.column, len(top.view.x)
    width = alarm.width if alarm.width < NOISE_FROM else top.width  # a jump is between its own two segments
    start, stop = max(min(start, row - 2 * width), 0), min(max(stop, row + width), n_rows)
    span, column = np.array([0, row - start, stop - start]), seen.signals.origins[signal]

    def figures(x: Floats, within: Floats | None = None) -> list[float]:
        x = np.array(x[start:stop])[None]
        bounds = x if within is None else np.array(within[start:stop])[None]
        return sides.compare(x, bounds, span, naming.allowed(seen))[0, 0].tolist()

    if column in seen.signals.angles:
        x = seen.signals.readings[column]
        return naming.alone(seen, signal, figures(np.r_[x[:start], signals.turned(x[start:stop], span)]))
    own = figures(seen.steady[signal], seen.signals.columns[signal])
    if shifted := next(
        filter(None, (_shifted(column, one, row) for one in alarm.members if one.view.column == signal)), None
    ):
        return shifted
    if top.view.is_slope:
        return naming.alone(
            seen, signal, [sides.TREND, *own[sides.SUPPORT : sides.FROM], top.before, top.after]
        )
    direct = [
        one
        for one in (top, *alarm.members)
        if one.view.column == signal and one.view.unexplained == 1 and not one.view.is_slope
    ]
    if top.view.unexplained < 1 and not any(
        one.width <= 2 * alarm.width or one.aspect > NOISE for one in direct
    ):
        assert top.view.removed is not None
        expected = top.view.removed[row:stop]
        level = (
            float(np.nanmean(expected))
            if np.fmin.reduce(expected) > -0.1 * np.fmax.reduce(expected)
            else None
        )
        residual = figures(top.view.x)
        if residual[sides.KIND] != sides.LEVEL and top.aspect == MEAN:
            residual = [sides.LEVEL, 0.0, (top.after - top.before) / _noise(top), top.before, top.after]
        return naming.related(seen, signal, residual, own, level)
    top = max(direct, key=lambda one: one.score)
    plain = naming.alone(seen, signal, own)
    cyclic, is_ramp = (
        seen.expectation.cyclic[signal],
        plain.kind == "trend" and edges[2] - edges[1] >= top.width,
    )
    return (
        (cyclic and _cycle(plain, cyclic, seen.signals.columns[signal], row))
        or (top.aspect not in (MEAN, NOISE) and not is_ramp and _state(plain, top._replace(row=row)))
        or _as_contrast(plain, top, seen, signal)
    )


def blamed(alarm: Alarm, seen: Observed) -> Excursion:
    """A faulty cause spoils the residuals of the columns that follow it. It is the one that moved."""
    top = alarm.top
    if top.view.unexplained == 1 or seen.is_smooth:
        return top
    width = max(alarm.width, NOISE_FROM)
    moves = {}
    for j in (top.view.column, *seen.expectation.caused[top.view.column].causes):
        x = seen.steady[j][max(alarm.row - SPANS * width, alarm.row % width) : alarm.row + width]
        spans = np.nan_to_num(x[: len(x) // width * width] - summary(x, MEAN)).reshape(-1, width)
        if len(spans) < 4:
            return top
        steps = abs(np.diff([spans.mean(axis=1), spans.std(axis=1)]))
        moves[j] = (steps[:, -1] / (steps[:, :-1].mean(axis=1) + 1e-300)).max()
    j = max(moves, key=lambda each: moves[each])
    if moves[j] < max(CAUGHT, 1.5 * moves[top.view.column]):
        return top
    before, after = (
        float(summary(seen.steady[j][at : at + width], MEAN)) for at in (alarm.row - width, alarm.row)
    )
    return Excursion(alarm.row, width, MEAN, before, after, np.inf, View(j, seen.steady[j]))


def _cycle(plain: Told, cyclic: Cyclic, x: Floats, row: int) -> Told | None:
    """The cycle is the news if it has changed by more than the level has."""
    if not (change := cycle_change(cyclic, x, row)) or change.size < abs(change.shift) / 1.5:
        return None
    (first, second), name = change.swings, "hourly cycle" if change.is_hourly else cyclic.words
    words = f"came {change.lead}" if change.lead else "changed its shape"
    if max(first, second) > 1.2 * min(first, second):
        words = moved(first, second).replace("rose", "grew").replace("fell", "shrank")
    return plain._replace(kind="cycle", from_value=first, to_value=second, detail=f"{name} {words}")


def _shifted(column: int, each: Excursion, row: int) -> Told | None:
    """One of a machine's states has moved, and the others have not."""
    if not each.view.is_by_state or (levels := each.view.removed) is None:
        return None
    later, states = slice(row, row + UNTIMED_DAY), np.unique(levels[np.isfinite(levels)]).tolist()
    rests = {state: each.view.x[later][levels[later] == state] for state in states}
    moves = {state: float(np.median(rest)) for state, rest in rests.items() if len(rest)}
    ordered = sorted(moves, key=lambda state: -abs(moves[state]))
    if not ordered or (len(ordered) > 1 and abs(moves[ordered[1]]) > abs(moves[ordered[0]]) / 2):
        return None
    before, after = ordered[0], ordered[0] + moves[ordered[0]]
    noun = "level at rest" if before == states[0] else "level while running"
    return Told(
        column,
        before,
        after,
        (after - before) / _noise(each),
        "level",
        before,
        after,
        f"{noun} {moved(before, after)}",
    )


def _state(plain: Told, top: Excursion) -> Told | None:
    """The highs have moved and not the lows, or the other way round."""
    low, high = (top.change_of(top.view.x, aspect) for aspect in (LOW, HIGH))
    if top.view.removed is not None or not abs(high - low) > 0.5 * max(abs(low), abs(high)):
        return None
    if (
        plain.kind == "variance"
        and low * high < 0
        and min(abs(low), abs(high)) > 0.3 * max(abs(low), abs(high))
    ):
        return None
    aspect, levels, shares = HIGH if abs(high) > abs(low) else LOW, [], []
    for start, stop in (max(top.row - 2 * top.width, 0), top.row), (top.row, top.row + top.width):
        x = top.view.x[start:stop]
        ends = float(summary(x, LOW)), float(summary(x, HIGH))
        is_near = [abs(x - end) <= 0.2 * (ends[1] - ends[0]) for end in ends]
        shares.append((is_near[0] | is_near[1]).sum() / np.isfinite(x).sum())
        levels.append((ends[aspect == HIGH], float(np.median(x[is_near[aspect == HIGH]]))))
    has_states = bool(min(shares) > AT_A_STATE)
    before, after = (level[has_states] for level in levels)
    noun = [["lows", "highs"], ["level at rest", "level while running"]][has_states][aspect == HIGH]
    effect = (after - before) / _noise(top)
    return Told(plain.column, before, after, effect, "level", before, after, f"{noun} {moved(before, after)}")


def _as_contrast(plain: Told, top: Excursion, seen: Observed, signal: int) -> Told:
    """Where the segments tell of something else than the contrast did, the contrast has the word."""
    change = top.after - top.before
    if top.aspect == NOISE:
        sizes = plain.from_value, plain.to_value
        is_louder = plain.kind == "variance" and max(sizes) > 1.2 * min(sizes)
        if is_louder or plain.kind == "dependence" or (plain.kind == "level" and abs(plain.effect) > 1):
            return plain
        first, second = np.exp([top.before, top.after])
        return plain._replace(
            kind="variance", from_value=first, to_value=second, detail=f"noise {moved(first, second)}"
        )
    if plain.kind == "level" and (plain.after - plain.before) / change > 0.5:
        return plain
    if plain.kind == "trend" or (plain.kind == "variance" and max(plain[5:7]) > 2 * min(plain[5:7])):
        return plain
    if top.aspect not in (MEAN, LOW, HIGH):
        return plain._replace(
            kind="variance",
            from_value=top.before,
            to_value=top.after,
            detail=f"swing {moved(top.before, top.after)}",
        )
    after = float(summary(seen.signals.columns[signal][top.row : top.row + top.width], MEAN))
    figures = [sides.LEVEL, 0.0, change / _noise(top), after - change, after]
    return naming.alone(seen, signal, figures)


def _noise(top: Excursion) -> float:
    x = top.view.x[max(top.row - max(2 * top.width, 50), 0) : top.row + top.width]
    return naming.noise_of(x, top.after - top.before)
