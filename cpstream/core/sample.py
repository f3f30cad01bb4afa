"""The rows that the engine works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cpstream.core.arrays import Floats, Mask, Rows


@dataclass(frozen=True)
class Sample:
    """Consecutive rows of one series, in time order. A value that is not finite is missing."""

    X: Floats  # (rows, columns), in any memory order
    y: Floats | None = None  # the response of a regression
    weights: Floats | None = None  # the relative precision of each row, or of each cell
    can_break: Mask | None = None  # whether a row may start a segment; None allows all
    times: Floats | None = None  # timestamps as seconds since 1970 in UTC; other times as they are
    local_times: Floats | None = None  # for timestamps only: the same seconds on the feed's wall clock
    names: tuple[str, ...] = ()  # of the columns of X, if they have any
    genome: Mapping[str, Sequence[float]] | None = None  # by column, the noise of a track's whole sample

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: slice | Rows) -> "Sample":
        return Sample(
            self.X[rows],
            None if self.y is None else self.y[rows],
            None if self.weights is None else self.weights[rows],
            None if self.can_break is None else self.can_break[rows],
            None if self.times is None else self.times[rows],
            None if self.local_times is None else self.local_times[rows],
            self.names,
            self.genome,
        )


PAST = 4  # windows of earlier rows from which a window may learn: over three weeks at a row a minute


@dataclass(frozen=True)
class Window:
    """The rows to search, amid those that may be consulted. Its findings count rows from `start`."""

    rows: Sample  # up to PAST windows before `start`, and up to half a window beyond the next edge
    start: int
    stop: int
    is_whole: bool = False  # it is all of its series, and so has the false alarm rate to itself
    first: int = 0  # no segment reaches back past this row, as where a gap has ended one

    @classmethod
    def of(cls, series: Sample) -> "Window":
        return cls(series, 0, len(series), is_whole=True)

    def __len__(self) -> int:
        return self.stop - self.start
