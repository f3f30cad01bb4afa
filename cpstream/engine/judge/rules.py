"""Every constant of the judge, with its reason. `benchmarks/plant.py` measures them on feeds of its own."""

from typing import NamedTuple


class Bars(NamedTuple):
    """What a contrast must pass. The kernel gets these as a record."""

    # Noise: so many deviations of the earlier contrasts,
    deviations: float = 3.6  # at spans of a day,
    narrower: float = 0.3  # and more for each factor e by which spans are narrower, as there are more of them
    few: float = 5.0  # a deviation from m spans is raised by this over m, as Student's law has it
    cap: float = 3.0  # deviations at which an earlier contrast stops counting towards them
    # Habits: so many times the earlier record,
    margin: float = 1.7
    tail: float = (
        0.5  # times the record's lead over the fifth largest, to this power, which is a heavy tail's
    )
    heaviest: float = 1.4  # but no more than this
    # Floors.
    louder: float = 0.4  # the log of the least change of noise that matters
    share: float = 0.015  # of the range of the rows around: less does not show in a plot
    # The spans that a span is compared with. Narrow ones look for jumps, and wide ones for drifts too.
    depth: float = 2
    wide_depth: float = 5
    wide: float = 90  # rows


class Verdict(NamedTuple):
    """From scores to alarms."""

    views: float = 0.08  # the bar rises by this share for each factor e in the number of views
    passing: float = 4.0  # the score that some hours within the usual range need; a day needs 1,
    spans: float = 12  # as does a span of which the series has no more than these,
    beyond: float = 0.5  # and a span that lies outside the range by this share of it
    apart: float = 4.5  # standard errors between the blocks on either side of a rare break
    jump: float = 0.75  # the score of a jump that is clearly larger than any before it
    record: float = 1.3  # times the most that a gap or a late start has explained before
    few_breaks: int = 3  # within half a window on each side
    added: float = 1.2  # the score from which an alarm adds a break, at the usual rate
    slack: float = 1 / 16  # of a day, by which people and their machines are early or late
    misfit: float = 1.2  # deviations of a residual: a fit's own errors move it by less
    foretold: float = 0.5  # the share of a move that the clock must have foretold, to excuse it
    known: float = 0.2  # of a move: so near to where the series has been is the same place
    lasting: float = 1.5  # widths for which a low or a high must stay away
    longer: float = 6  # times its like's stay there, from which it is news all the same
    chain: float = 3.5  # widths within which one change goes on
    worse: float = 2.0  # times an alarm's severity, from which its sequel is news
    relearning: float = 12  # days after an alarm in which the expectation is in doubt


BARS, VERDICT = Bars(), Verdict()
