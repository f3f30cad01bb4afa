"""A table or query of PostgreSQL, SQLite or DuckDB."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.core.options import ReadOptions
from cpstream.io import ingest
from cpstream.io.clock import EARLIEST, LATEST, Clock
from cpstream.io.ingest import TIME, Layout
from cpstream.io.ingest.guesses.looks import ROWS
from cpstream.io.ingest.messages import Warn, naming, quiet
from cpstream.io.ingest.notation import names
from cpstream.io.ingest.parsing import times
from cpstream.io.ingest.parsing.numbers import NumberReader
from cpstream.io.ingest.parsing.timeline import Timeline
from cpstream.io.sources import paged
from cpstream.io.sources.engines import ENGINES, Engine, quoted
from cpstream.io.sources.paged import Paged, Time

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-][\d:]+)?)?")
_EPOCH = datetime(1970, 1, 1)
_AGES = datetime(1000, 1, 1), datetime(8999, 1, 1)  # beyond these lie only stand-ins, such as 'infinity'
_DAY = timedelta(days=1)


class Sql(Paged):
    @classmethod
    def claims(cls, given: str, reading: ReadOptions) -> bool:
        return _scheme(given) in ENGINES

    @property
    def name(self) -> str:
        return self._engine.name

    def settle(self, warn: Warn) -> Layout:
        chosen = ", ".join(f"{value} AS {quoted(name)}" for name, value in self._columns.items())
        if not len(sample := self._engine.fetch(f"SELECT {chosen} FROM {self._relation} LIMIT {ROWS}")):
            raise InputError(f"{self.name}: {self.reading.table or 'the query'} has no rows yet.")
        layout = ingest.settle([self.as_partition(sample)], self.reading, warn)
        self._axis(layout)  # may refuse it
        return layout

    def newest(self, layout: Layout, since: Time | None) -> Time | None:
        if not (axis := self._axis(layout)):
            return None
        now, statement = axis.now(), f"SELECT max({axis.expression}) AS t FROM {self._relation} WHERE "
        for until in (now, None):  # a table may hold nothing but the future
            condition, values = axis.within(since, until)
            if found := axis.times(self._engine.fetch(statement + condition, values)["t"]):
                return found[0] if now is None else min(found[0], now)
        return None

    def start(self, layout: Layout, newest: Time) -> Time | None:
        if self.options.history is None:
            return None
        span = Clock(layout.time_type).length(self.options.history, "--history")
        first = self.first_time(layout, newest - type(newest)(span))
        return newest if first is None else first

    def cuts(self, layout: Layout, since: Time | None, until: Time | None) -> list[Time]:
        if not (axis := self._axis(layout)):
            return []
        condition, values = axis.within(since, until)
        numbered = f"SELECT {axis.expression} AS t, row_number() OVER (ORDER BY {axis.expression}) AS n"
        size = max(paged.PAGE_CELLS // len(self._needed(layout)), 1)
        statement = f"SELECT t FROM ({numbered} FROM {self._relation} WHERE {condition}) AS numbered"
        found = axis.times(self._engine.fetch(f"{statement} WHERE n % {size} = 0", values)["t"])
        return [cut for cut in found if (since is None or since < cut) and (until is None or cut < until)]

    def rows(
        self, layout: Layout, since: Time | None, until: Time | None, warn: Warn
    ) -> Iterator[pl.DataFrame]:
        if not (axis := self._axis(layout)):
            return
        condition, values = axis.within(since, until)
        chosen = ", ".join(f"{value} AS {quoted(name)}" for name, value in self._needed(layout).items())
        cells = self._engine.fetch(f"SELECT {chosen} FROM {self._relation} WHERE {condition}", values)
        # Sorted here, as a database would not keep equal times in the order in which they were written.
        cells = cells[cells[axis.name].to_frame("t").with_row_index().sort("t", "index")["index"]]
        for rows in self.typed(cells, layout, warn):
            at = paged.numbers(rows[TIME])
            inside = (at >= (-math.inf if since is None else since)) & (
                at < (math.inf if until is None else until)
            )
            if inside.any():
                yield rows.filter(inside)

    @cached_property
    def _engine(self) -> Engine:
        return ENGINES[_scheme(self.given)](self.given)

    @cached_property
    def _relation(self) -> str:
        table, query = self.reading.table, self.reading.query
        if query and not table:
            return f"({query.strip().rstrip(';')}\n) AS feed"  # it may end in a comment
        if table and not query:
            return ".".join(map(quoted, next(csv.reader([table], delimiter=".")))) + " AS feed"
        raise InputError(f"{self.name}: say what to read, with either --table NAME or --query SQL.")

    @cached_property
    def _columns(self) -> dict[str, str]:
        """Expressions, by the names that reading gives the columns."""
        found = self._engine.columns(self._relation)
        return dict(zip(names.tidy(found), found.values(), strict=True))

    def _named(self, *wanted: str | None) -> dict[str, str]:
        given = tuple(filter(None, wanted))
        return names.match(given, tuple(self._columns), given)

    def _needed(self, layout: Layout) -> dict[str, str]:
        """Text stays beside given values, so that a forgotten key can be pointed out."""
        unused = set(self._named(*self.reading.exclude).values())
        if self.reading.values:
            unused |= self._columns.keys() - self._named(*layout.values, *layout.text, layout.weight).values()
        unused -= set(self._named(*layout.required).values())
        return {name: value for name, value in self._columns.items() if name not in unused}

    def _axis(self, layout: Layout) -> "_Axis | None":
        """None while no row has a time."""
        if len(layout.time) != 1 or layout.own_clocks or layout.time_parts:
            raise InputError(
                f"{self.name}: a table is read in the order of one column, and here none is plain. Name its "
                "times or a rising id with --time, or make such a column in a --query."
            )
        if not (name := self._named(*layout.time).get(layout.time[0])):
            raise InputError(f"{self.name}: {unknown('column', layout.time[0], self._columns)}")
        if name not in self._examples:
            value = self._columns[name]
            statement = f"SELECT {value} AS t FROM {self._relation} WHERE {value} IS NOT NULL LIMIT 100"
            self._examples[name] = self._engine.fetch(statement)["t"].alias(name)
        examples = self._examples[name]
        return _Axis(self._engine, layout, self._columns[name], examples) if len(examples) else None

    @cached_property
    def _examples(self) -> dict[str, pl.Series]:
        return {}


def _scheme(given: str) -> str:
    """`postgresql+psycopg://` names a driver too, which does not matter here."""
    found = re.match(r"(\w+)(\+\w+)?://", given)
    return found[1] if found else ""


@dataclass(frozen=True)
class _Axis:
    """The time column: its cells as the feed's times, and a range of those as a condition on its cells."""

    engine: Engine
    layout: Layout
    expression: str
    examples: pl.Series

    def __post_init__(self) -> None:
        self.within(None, None)

    @property
    def name(self) -> str:
        return self.examples.name

    def times(self, cells: pl.Series) -> list[Time]:
        if not len(cells := cells.drop_nulls().unique().sort().alias(self.name)):
            return []
        timeline = Timeline(self.layout, NumberReader(self.layout.options, ".", {}), quiet)
        with naming(self.engine.name, quiet):
            found = timeline.read([cells], pl.repeat("", len(cells), eager=True))
        return paged.numbers(found.drop_nulls().unique().sort()).tolist()

    def now(self) -> Time | None:
        """Times with no zone are taken to be by this machine's clock."""
        if self.layout.time_kind not in ("utc", "local"):
            return None
        now = datetime.now(UTC if self.layout.time_kind == "utc" else None).replace(tzinfo=None)
        return int(Clock(self.layout.time_type).length(now - _EPOCH, "now"))

    def within(self, since: Time | None, until: Time | None) -> tuple[str, list[Any]]:
        """A condition that an index can serve, and its values. It may let a few more rows through."""
        marks = [self.engine.placeholder.format(place) for place in range(1, 5)]
        condition = f"{self.expression} BETWEEN {marks[0]} AND {marks[1]}"
        low, high = self._bound(since, -1), self._bound(until, +1)
        if self.examples.dtype != pl.String:
            return condition, [low, high]
        # Text with offsets does not sort as its instants do, but it does to within a day.
        cell, *ends = map(self.engine.instant.format, [self.expression, *marks[2:]])
        ends = [end.replace(mark, f"CAST({mark} AS text)") for end, mark in zip(ends, marks[2:], strict=True)]
        days = [str((low - _DAY).date()), str((high + 2 * _DAY).date())]
        exact = f"coalesce({cell} BETWEEN {ends[0]} AND {ends[1]}, TRUE)"
        return f"{condition} AND {exact}", [*days, low.isoformat(), high.isoformat()]

    def _bound(self, time: Time | None, side: int) -> Any:
        """A value of the column at or just beyond a time, on its low side (-1) or its high one."""
        dtype, options = self.examples.dtype, self.layout.options
        if self.layout.time_kind in ("integer", "number"):
            if dtype.is_numeric():
                return self._number(side * math.inf if time is None else time - self.layout.shift, side)
        else:
            moment = _AGES[side > 0]
            if time is not None:
                microseconds = int(time) // (Clock(self.layout.time_type).per_second // 10**6) + side
                ages = [(age - _EPOCH) // timedelta(microseconds=1) for age in _AGES]
                moment = _EPOCH + timedelta(microseconds=min(max(microseconds, ages[0]), ages[1]))
            if getattr(dtype, "time_zone", None):
                return moment.replace(tzinfo=UTC)
            if dtype in (pl.Datetime, pl.Date):
                return self._wall(moment, side) if dtype == pl.Datetime else (moment + side * _DAY).date()
            if dtype == pl.String and (iso := next(filter(None, map(_ISO.fullmatch, self.examples)), None)):
                return (moment if iso[1] else self._wall(moment, side)) + side * timedelta(milliseconds=2)
            unit = dtype.is_numeric() and (options.time_format or times.epoch_unit(self.examples))
            if unit in ("s", "ms", "us", "ns"):
                microseconds = (moment - _EPOCH) // timedelta(microseconds=1) + 2 * side
                return self._number(microseconds / times.MICROSECONDS[str(unit)] * (1 + side * 1e-15), side)
        raise InputError(
            f"{self.engine.name}: the database cannot put times such as {self.examples[0]!r} in order. Use a "
            f"--query that turns {self.name!r} into timestamps, ISO 8601 text or numbers."
        )

    def _number(self, value: Time, side: int) -> Time:
        if not self.examples.dtype.is_integer():
            return float(value)
        return (math.floor if side < 0 else math.ceil)(min(max(value, EARLIEST), LATEST))

    def _wall(self, moment: datetime, side: int) -> datetime:
        """Where the clocks change, it takes all of the repeated hour to tell its passes apart."""
        if not (zone := self.layout.tzinfo):
            return moment
        hours = timedelta(hours=2)
        offsets = [(moment + way * hours).replace(tzinfo=UTC).astimezone(zone).utcoffset() for way in (-1, 1)]
        return moment + (offsets[0] or timedelta()) + side * 2 * hours * (offsets[0] != offsets[1])
