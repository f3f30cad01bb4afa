"""The rows that the engine works on."""

from dataclasses import dataclass

from cpstream.arrays import Floats, Mask, Rows


@dataclass(frozen=True)
class Sample:
    """Consecutive rows of one series, in time order. A value that is not finite is missing."""

    X: Floats  # (rows, columns), in any memory order
    y: Floats | None = None  # the response of a regression
    weights: Floats | None = None  # the relative precision of each row
    can_break: Mask | None = None  # whether a row may start a segment; None allows all

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: slice | Rows) -> "Sample":
        return Sample(
            self.X[rows],
            None if self.y is None else self.y[rows],
            None if self.weights is None else self.weights[rows],
            None if self.can_break is None else self.can_break[rows],
        )
