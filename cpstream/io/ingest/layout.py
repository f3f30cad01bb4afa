"""What was settled about a feed, so that all its partitions are read alike."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, tzinfo
from typing import Any, Literal
from zoneinfo import ZoneInfo

import polars as pl

from cpstream.core.options import ReadOptions
from cpstream.io.ingest.messages import listed
from cpstream.io.ingest.partitions import natural_key

# The columns that reading adds. Keys and values keep their own names beside them.
SERIES = "__series"
TIME = "__time"  # absent where rows are in file order
END = "__end"  # of a genomic bin
WEIGHT = "__weight"
GENE, DEPTH = "__gene", "__depth"
GENOME = "__genome"  # the noise of a track's whole sample, as JSON
_ADDED = (SERIES, TIME, END, WEIGHT, GENE, DEPTH, GENOME)

# Of the rules that guess. A layout from an earlier one is spared those that would alter its columns.
EDITION = 3

TimeKind = Literal["utc", "local", "integer", "number"]
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Layout:
    """The options of a feed, and the guesses that fill their gaps."""

    options: ReadOptions
    time: tuple[str, ...] = ()  # one column, or a date and a clock; none for row order
    time_kind: TimeKind | None = None
    date_order: str | None = None  # of dates that do not start with a full year: "dmy", "mdy" or "ymd"
    decimal: str | None = None  # the mark assumed where a file does not show its own
    keys: tuple[str, ...] = ()
    values: tuple[str, ...] = ()  # those seen so far; later files may add more
    units: dict[str, str] = field(default_factory=dict, hash=False)  # of values that carry one in each cell
    ignored: tuple[str, ...] = ()  # counters, identifiers and excluded columns
    text: tuple[str, ...] = ()  # these become values once they hold numbers
    chromosome: str | None = None  # the key that holds it, in a genomic feed
    end: str | None = None  # of a genomic bin, 0-based and half-open; without it, positions count from 1
    shift: int = 0  # added to each position as written, to make it so
    locus: str | None = None  # the column that holds chromosome, start and end in one, as chr1:100-200
    weight: str | None = None
    tracks: bool = False  # each file is one sample's bins
    corrections: str = ""  # a digest of the files that depth is corrected and masked by
    has_ratios: bool = False  # a genomic table's values go below 0, as allele frequencies do not
    time_parts: tuple[str, ...] = ()  # what each time column is, where they are a year, a month and so on
    time_unit: Literal["us", "ns"] = "us"
    own_clocks: bool = False  # each value has its own time column before it; `time` names the first's
    zone: str | None = None  # that the time's name gives: +05:30, or Europe/Berlin. Each file's own counts.
    # What a small file cannot show by itself: quantiles of each value, and the codes of each quality column.
    usual: dict[str, Sequence[Any]] = field(default_factory=dict, compare=False)
    edition: int = EDITION

    @property
    def tzinfo(self) -> tzinfo | None:
        """Of the times that carry no offset."""
        if not (zone := self.options.timezone or self.zone):
            return None
        return datetime.strptime(zone, "%z").tzinfo if zone[0] in "+-" else ZoneInfo(zone)

    @property
    def timezone(self) -> str | None:
        """The name of that zone, by which the feed's days are counted and shown. Half hours have none."""
        if not (zone := self.options.timezone or self.zone) or zone[0] not in "+-":
            return zone
        return f"Etc/GMT{-int(zone[:3]):+}" if zone[4:] == "00" and -12 <= int(zone[:3]) != 0 else None

    @property
    def time_type(self) -> pl.DataType | None:
        if self.time_kind in ("utc", "local"):
            return pl.Datetime(self.time_unit, "UTC" if self.time_kind == "utc" else None)
        return {"integer": pl.Int64(), "number": pl.Float64(), None: None}[self.time_kind]

    @property
    def complete(self) -> bool:
        """Whether a file holds its series whole, so that they are final at once."""
        return self.chromosome is not None

    @property
    def first_base(self) -> int:
        """The number that the input gives a chromosome's first base."""
        return (0 if self.end else 1) - self.shift

    @property
    def default_model(self) -> str:
        return "copy_number" if self.chromosome and not self.options.target else "auto"

    @property
    def required(self) -> tuple[str, ...]:
        """The columns that every partition must have."""
        return (*self.time, *self.keys, *filter(None, [self.end]), *self.target)

    @property
    def target(self) -> tuple[str, ...]:
        return tuple(filter(None, [self.options.target]))

    @property
    def known(self) -> tuple[str, ...]:
        return (*self.required, *self.values, *self.ignored, *self.text, *filter(None, [self.weight]))

    def value_columns(self, columns: Iterable[str]) -> list[str]:
        """Of the columns of rows that were read, those of X, in an order that no file decides."""
        names = set(columns) - {*_ADDED, self.options.target, *self.keys}
        if self.options.values:
            return [name for name in self.values if name in names]
        return sorted(names, key=natural_key)

    def reads_as(self, other: "Layout") -> bool:
        """Whether both give the same rows. They may have seen different columns so far."""

        def rules(layout: Layout) -> Layout:
            return replace(layout, values=(), units={}, ignored=(), text=(), decimal=None)

        def differ(one: Layout, two: Layout) -> bool:
            scaled = any(one.units[name] != two.units.get(name) for name in one.units if name in two.values)
            return scaled or not set(one.values).isdisjoint((*two.ignored, *two.text))

        return rules(self) == rules(other) and not differ(self, other) and not differ(other, self)

    def describe(self, values: Sequence[str] = ()) -> list[str]:
        """Lines for a summary of partitions that had these values, or else those first seen."""
        values = values or self.values
        zone = self.options.timezone or self.zone or "UTC" * (self.time_kind == "utc")
        notes = ", ".join(filter(None, [_ORDERS.get(self.date_order or ""), zone]))
        time = "each column's own" * self.own_clocks or " + ".join(self.time) or "row order"
        named = [name + f" (in {self.units.get(name)})" * bool(self.units.get(name)) for name in values]
        has_positions = bool(self.chromosome and not self.tracks)
        lines = {
            "time": time + f" ({notes})" * bool(notes),
            "positions": f"read as counting from {self.first_base}" * has_positions,
            "series": listed(["file"] * self.options.per_file + list(self.keys)),
            "values": listed(named) + " (decimal commas)" * (self.decimal == ","),
            "not used": listed([name for name in (*self.ignored, *self.text) if name not in values]),
        }
        return [f"{label}: {text}" for label, text in lines.items() if text]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Layout":
        fields: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in stored.items()}
        fields |= {"options": ReadOptions(**stored["options"]), "edition": stored.get("edition", 1)}
        return cls(**fields)
