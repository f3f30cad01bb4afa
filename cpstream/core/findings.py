"""What the engine reports about a window."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cpstream.core.arrays import Rows

RESPONSE = -1  # stands for y in a `column`
NO_COLUMN = -2

BREAK = np.dtype(
    [
        ("row", np.int64),  # the first row of the new segment
        ("row_low", np.int64),
        ("row_high", np.int64),
        ("gain", np.float64),
        ("confidence", np.float64),
        ("kind", object),
        ("column", np.int64),  # the column of X that changed most, or RESPONSE
        ("before", np.float64),
        ("after", np.float64),
        ("effect", np.float64),
        ("from_value", np.float64),
        ("to_value", np.float64),
        ("detail", object),  # the summary, less the column's name
        ("model", object),  # of the segment that starts here
        ("routine", np.bool_),
        ("severity", np.float64),
    ]
)
EPISODE = np.dtype(
    [
        ("start", np.int64),
        ("stop", np.int64),
        ("kind", object),
        ("column", np.int64),  # NO_COLUMN for a silence
        ("peak", np.float64),  # a spike's furthest value; a silence's length, in the units of `Sample.times`
        ("usual", np.float64),  # the level beside a spike; the spacing beside a silence
    ]
)
Breaks = NDArray[np.void]
Episodes = NDArray[np.void]


def blank_breaks(rows: Rows | Sequence[int], kind: str = "", model: str = "") -> Breaks:
    """Certain breaks at these rows, of which nothing more is known."""
    breaks = _BLANK.repeat(len(rows))
    breaks["row"] = breaks["row_low"] = breaks["row_high"] = rows
    if kind or model:
        breaks["kind"], breaks["model"] = kind, model
    return breaks


_EMPTY = {"f": np.nan, "O": "", "i": 0, "b": False}
_BLANK = np.array([tuple(_EMPTY[BREAK[name].kind] for name in BREAK.names or ())], BREAK)
_BLANK["confidence"] = 1.0


@dataclass(frozen=True)
class Findings:
    """Explained breaks and episodes in ascending order, and the model of the segment before the first."""

    breaks: Breaks
    first_model: str
    episodes: Episodes = field(default_factory=lambda: np.empty(0, EPISODE))

    @property
    def rows(self) -> Rows:
        return self.breaks["row"]

    def between(self, start: int, stop: int) -> Breaks:
        return self.breaks[self.rows.searchsorted(start) : self.rows.searchsorted(stop)]

    def episodes_between(self, start: int, stop: int) -> Episodes:
        """Those that start in these rows, and the part of an earlier one that reaches into them."""
        if not len(episodes := self.episodes):
            return episodes
        episodes = episodes[
            (episodes["start"] < stop) & ((episodes["start"] >= start) | (episodes["stop"] > start))
        ]
        episodes["start"], episodes["stop"] = episodes["start"].clip(start), episodes["stop"].clip(max=stop)
        return episodes

    def shifted(self, offset: int) -> "Findings":
        """The same findings, with rows numbered from `offset` instead of 0."""
        # Unlike `copy`, this does not go field by field.
        breaks, episodes = self.breaks.repeat(1), self.episodes.repeat(1)
        for name in ("row", "row_low", "row_high") if len(breaks) else ():
            breaks[name] += offset
        for name in ("start", "stop") if len(episodes) else ():
            episodes[name] += offset
        return Findings(breaks, self.first_model, episodes)


def no_breaks(model: str) -> Findings:
    return Findings(np.empty(0, BREAK), model)
