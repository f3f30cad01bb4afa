"""What was settled about a feed, so that all its partitions are read alike."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Literal

import polars as pl

from cpstream.ingest.options import ReadOptions
from cpstream.ingest.partitions import natural_key

# The columns that reading adds. Keys and values keep their own names beside them.
SERIES = "__series"
TIME = "__time"  # absent where rows are in file order
END = "__end"  # of a genomic bin
WEIGHT = "__weight"

TimeKind = Literal["utc", "local", "integer", "number"]
_TIME_TYPES: dict[str, pl.DataType] = {
    "utc": pl.Datetime("us", "UTC"),
    "local": pl.Datetime("us"),
    "integer": pl.Int64(),
    "number": pl.Float64(),
}


@dataclass(frozen=True)
class Layout:
    """The options of a feed, and the guesses that fill their gaps."""

    options: ReadOptions
    time: tuple[str, ...] = ()  # one column, or a date and a clock; none for row order
    time_kind: TimeKind | None = None
    date_order: str | None = None  # of dates that do not start with a full year: "dmy", "mdy" or "ymd"
    epoch_unit: str | None = None  # of numbers that stand for timestamps
    decimal: str | None = None  # the mark assumed where a file does not show its own
    keys: tuple[str, ...] = ()
    values: tuple[str, ...] = ()  # those seen so far; later files may add more
    ignored: tuple[str, ...] = ()  # text, counters and excluded columns
    chromosome: str | None = None  # the key that holds it, in a genomic feed
    tracks: bool = False  # each file is one sample's bins

    @property
    def time_type(self) -> pl.DataType | None:
        return _TIME_TYPES[self.time_kind] if self.time_kind else None

    @property
    def complete(self) -> bool:
        """Whether a file holds its series whole, so that they are final at once."""
        return self.chromosome is not None

    @property
    def default_model(self) -> str:
        return "copy_number" if self.chromosome and not self.options.target else "auto"

    def value_columns(self, columns: Iterable[str]) -> list[str]:
        """Of the columns of rows that were read, those of X, in an order that no file decides."""
        names = set(columns) - {SERIES, TIME, END, WEIGHT, self.options.target, *self.keys}
        if self.options.values:
            return [name for name in self.values if name in names]
        return sorted(names, key=natural_key)

    def describe(self) -> list[str]:
        """Lines for a summary."""
        return [f"time: {' + '.join(self.time) or 'row order'}", f"values: {', '.join(self.values)}"]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Layout":
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()
        }
        return cls(**fields | {"options": ReadOptions(**stored["options"])})
