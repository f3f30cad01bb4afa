"""A table's times, cut into spans that each have a digest; and which of them a run audits.

Times are numbers, as `Clock.numbers` gives them. A span ends where the next begins, and the last has no end.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

Time = int | float
Range = tuple[Time | None, Time | None]  # half-open, and None leaves an end open

ROUND = 12 * 3600  # seconds for the audit to go round a large table, so that any schedule takes under a day


class Span(NamedTuple):
    since: Time | None
    n_rows: int = 0
    digest: str | None = None  # None until it has been read


class Round(NamedTuple):
    """Where the audit of a large table has come to."""

    since: Time | None = None
    at: float = 0  # by the clock


def place_of(spans: Sequence[Span], time: Time | None) -> int:
    return 0 if time is None else bisect_right(spans, time, 1, key=lambda span: span.since or 0) - 1


def range_of(spans: Sequence[Span], places: Sequence[int]) -> Range:
    """Of consecutive spans."""
    return spans[places[0]].since, spans[places[-1] + 1].since if places[-1] + 1 < len(spans) else None


def runs(places: Iterable[int]) -> list[list[int]]:
    """The places in order, with consecutive ones together."""
    numbered = groupby(enumerate(sorted(places)), lambda each: each[1] - each[0])
    return [[place for _, place in run] for _, run in numbered]


def due(
    spans: Sequence[Span], newest: Iterable[Time], last: Round, now: float, most_rows: int
) -> tuple[set[int], Round]:
    """All spans of a small table. Of a large one: the latest, those after each series' newest row, and a
    share of the rest that grows with the time since the last run. Each part has about half of `most_rows`.
    """
    # An empty span costs a query too.
    costs, places = [max(span.n_rows, most_rows // 500) for span in spans], range(len(spans))
    if sum(costs) <= most_rows:
        return set(places), last

    def within(candidates: Iterable[int], budget: float) -> list[int]:
        taken = []
        for place in candidates:
            if budget <= 0:
                break
            taken.append(place)
            budget -= costs[place]
        return taken

    latest = within(reversed(places), most_rows / 2)
    ends = {place_of(spans, time) for time in newest}
    followed = sorted({*ends, *(place + 1 for place in ends)} & set(places[: latest[-1]]), reverse=True)
    start, waited = place_of(spans, last.since), now - last.at if last.at else 0
    share = within([*places[start:], *places[:start]], max(most_rows / 2, sum(costs) * waited / ROUND))
    reached = Round(spans[(share[-1] + 1) % len(spans)].since, now)
    return {*latest, *within(followed, most_rows / 2), *share}, reached


def around(places: Iterable[int], reach: int, count: int) -> set[int]:
    return {
        near
        for run in runs(places)
        for near in range(max(run[0] - reach, 0), min(run[-1] + reach + 1, count))
    }
