"""All that is shown of one series or one genome. Timestamps are milliseconds since 1970."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cpstream.core.arrays import Floats

COLOURS = {
    **{"reading": "#7f9bb8", "level": "#16324f", "grid": "#e8ecf0", "soft": "#5a6877"},
    **{"expected": "#0b8474", "band": "#0f9d8a30"},
    **{"alarm": "#cf2f45", "outage": "#a8388f", "routine": "#8b97a3", "episode": "#9c6300"},
    **{"amplification": "#8e0f2b", "gain": "#d03f2c", "loss": "#2672c0", "deletion": "#1b2f8a"},
    **{"loh": "#9849bd", "neutral": "#4b5663"},
}
STATE_COLOURS = ("#d5dee8", "#9cc9e8", "#f3d48e", "#b3dcb0", "#d7bfe8", "#f2bfae", "#a6dcd6", "#dcd9a4")
RESIDUAL = ", less its expected value"  # ends the name of a column that is derived so
NO_COPIES = -4.0  # a log2 ratio below this says no more
BAND = 2  # standard deviations on each side of the expected value


@dataclass
class Trace:
    """The points that are kept of one column."""

    column: str
    x: Floats
    y: Floats
    stride: int = 1  # of so many rows, only the least and the greatest are kept, but near breaks
    is_rate: bool = False  # the column is a counter, and these are its rises
    band: Floats = field(default_factory=lambda: np.empty((2, 0)))  # the mean and spread expected at each x
    levels: Floats = field(default_factory=lambda: np.empty((0, 3)))  # of segments: first x, last x, level
    calls: Sequence[str | None] = ()  # of each level, in a genome
    is_alleles: bool = False
    least_angle: int | None = None  # where the feed starts its circle, if y is an angle that goes past that

    @property
    def has_band(self) -> bool:
        return bool(np.isfinite(self.band).any())

    @property
    def label(self) -> str:
        return self.column + ", rise per row" * self.is_rate


@dataclass
class Event:
    """A break, an episode or a call. `low` and `high` are a break's interval, and the others' ends."""

    group: str  # alarm, routine, episode, outage or call
    kind: str
    column: str | None  # the one that shows it
    summary: str
    at: float
    low: float
    high: float
    facts: dict[str, Any] = field(default_factory=dict)  # what else a table tells of it


class Band(NamedTuple):
    start: float
    end: float
    state: str


@dataclass
class Scene:
    name: str
    n_rows: int
    whole: tuple[float, float]  # its first and last x
    traces: list[Trace]
    bands: list[Band]
    events: list[Event]  # the most pressing first
    undrawn: Sequence[str] = ()  # columns
    copies: Sequence[int | None] = ()  # of each band, in a genome
    sample: dict[str, Any] = field(default_factory=dict)  # its row of the table `samples`


@dataclass(frozen=True)
class Axis:
    """What x means. In a genome, the chromosomes lie end to end."""

    label: str = ""
    has_dates: bool = False
    chromosomes: Sequence[str] = ()
    edges: Sequence[int] = ()
    genes: Sequence[tuple[int, int, str]] = ()  # by their starts
    frequencies: Floats = field(default_factory=lambda: np.empty((0, 5)))  # start, end, gain, loss, samples
    zone: str = ""  # of dates, unless they have none


def state_colour(state: str) -> str:
    return COLOURS.get(state) or STATE_COLOURS[(ord(state[-1]) - ord("A")) % len(STATE_COLOURS)]


def column_showing(kind: str, column: str | None) -> str | None:
    """A relation shows best in a residual."""
    return f"{column}{RESIDUAL}" if kind == "relation" else column


def telling_columns(columns: Sequence[str], events: Sequence[Event], limit: int) -> list[str]:
    """At most `limit` columns and residuals, in their order: first those with the most alarms, or events."""
    alarms, counts = (
        Counter(e.column for e in events if e.group in ("alarm", "outage")),
        Counter(e.column for e in events),
    )
    every = [name for own in columns for name in (own, own + RESIDUAL) if name == own or name in counts]
    chosen = set(sorted(every, key=lambda name: (-alarms[name], -counts[name]))[:limit])
    return [name for name in every if name in chosen]
