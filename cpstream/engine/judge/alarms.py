"""Gather the excursions of one change into one alarm, and drop those that only echo an earlier alarm."""

from typing import NamedTuple

import numpy as np

from cpstream.engine.judge import rules
from cpstream.engine.judge.contrasts import MEAN, NOISE, NOISE_FROM, SWING, TAILS_FROM, summary
from cpstream.engine.judge.excursions import Excursion, placed, placed_by_turns
from cpstream.engine.judge.witnesses import is_news
from cpstream.engine.timeline import FEWEST_LEARNING, Timeline

ECHO = 8  # widths after an alarm, in which its spans still stand among those compared with


class Alarm(NamedTuple):
    row: int
    width: int  # of the narrowest excursion, which places it
    members: list[Excursion]

    @property
    def severity(self) -> float:
        return max(each.score for each in self.members)

    @property
    def top(self) -> Excursion:
        """The one to blame. Of two columns that part, that is the one which the others explain best."""
        return max(self.members, key=lambda each: each.score * each.view.unexplained**-0.25)


def gathered(excursions: list[Excursion], line: Timeline) -> list[Alarm]:
    events, passing = list[Alarm](), list[Alarm]()
    for each in sorted(excursions, key=lambda one: (one.width, -one.score)):
        if near := _near(each, events):
            near.members.append(each)
        elif not is_news(each, line):
            if near := _near(each, passing):
                near.members.append(each)
            else:
                passing.append(Alarm(placed(each), each.width, [each]))
        else:  # what would have passed may be how it began
            row = placed(each)
            start = _near(each, [one for one in passing if abs(one.row - row) <= each.width / 2])
            passing = [one for one in passing if one is not start]
            events.append(start or Alarm(row, each.width, []))
            events[-1].members.append(each)
    alarms, doubt = list[Alarm](), doubt_after(line)
    for event in sorted(map(_placed_again, events), key=lambda one: one.row):
        recent = [one for one in alarms if event.row - one.row < max(doubt, ECHO * event.width)]
        fresh = [each for each in event.members if not any(echoes(each, event.row, one) for one in recent)]
        if recent and _goes_on(event, recent[-1]):
            recent[-1].members.extend(fresh)
            continue
        # A span that also holds the last alarm is no evidence of another.
        if any(
            not recent or each.row - each.width > recent[-1].row or each.width == event.width
            for each in fresh
        ):
            alarms.append(event._replace(members=fresh))
        elif fresh:
            recent[-1].members.extend(fresh)
    return alarms


def _near(each: Excursion, events: list[Alarm]) -> Alarm | None:
    near = (one for one in events if each.earliest - each.width <= one.row <= each.row + each.width)
    return min(near, key=lambda one: abs(one.row - each.row) / one.severity, default=None)


def doubt_after(line: Timeline) -> float:
    """The rows after an alarm in which the series may only be showing its new ways."""
    return max(rules.VERDICT.relearning * line.day, FEWEST_LEARNING / 4)


def _placed_again(event: Alarm) -> Alarm:
    """Without a jump, narrow spans pass their bar late and by chance. Somewhat wider ones know better."""
    near = [
        each for each in event.members if each.width <= 4.5 * event.width and each.aspect != SWING
    ] or event.members[:1]
    best = max(near, key=lambda each: each.score)
    if best.aspect != MEAN and best.view.foretold is not None:  # a cycle's highs come only once a turn
        best = max(near, key=lambda each: (each.aspect == MEAN, each.score))
    if best.aspect != MEAN:  # every row tells of noise, and only a few of a low or a high
        best = max(
            near, key=lambda each: (each.aspect == NOISE and each.score > rules.VERDICT.worse, each.score)
        )
    if event.width < NOISE_FROM:
        return event
    cyclic = next((each.view for each in event.members if each.view.turn), None)
    row = placed(best)  # each look by turns mends it by one turn at most
    return event._replace(row=placed_by_turns(cyclic, placed_by_turns(cyclic, row)) if cyclic else row)


def _goes_on(event: Alarm, alarm: Alarm) -> bool:
    """A drift passes one bar after another, with no jump between them. It is one fault, and gets worse."""
    (later, *_), last = event.members, max(alarm.members, key=lambda each: each.row + each.width)
    is_same_way = (later.after > later.before) == (alarm.top.after > alarm.top.before)
    is_near = event.row - last.row - last.width <= rules.VERDICT.chain * max(event.width, last.width)
    return (
        event.width >= TAILS_FROM and is_same_way and is_near and later.view.column == alarm.top.view.column
    )


def echoes(each: Excursion, row: int, alarm: Alarm) -> bool:
    """Whether an excursion is an earlier change that goes on, or only what the series does since."""
    x, verdict = each.view.x, rules.VERDICT
    is_sequel = row - alarm.row <= verdict.chain * max(each.width, alarm.width)
    if is_sequel and each.score < verdict.worse * alarm.severity:
        return True
    is_in_doubt = any(one.view.column == each.view.column for one in alarm.members)
    if each.view.is_by_state and is_in_doubt:
        return True
    if each.view.removed is not None and is_in_doubt:  # the expectation may be what is wrong now
        reach = each.width * (1 if each.width < NOISE_FROM else 4)
        expected = each.view.removed[max(each.row - each.width - reach, 0) : each.row + reach]
        size = each.change_of(x) if each.aspect == NOISE else each.after - each.before
        if abs(size) < verdict.worse * (np.fmax.reduce(expected) - np.fmin.reduce(expected)):
            return True
    since = summary(x[alarm.row + 1 : max(each.row - each.width // 2, 0)], NOISE)
    before = summary(x[max(alarm.row - 2 * FEWEST_LEARNING, 0) : alarm.row], NOISE)
    return each.aspect != NOISE and bool(each.score * before < since)
