"""A table's time column: its cells as the feed's times, and those as conditions on its cells."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.clock import EARLIEST, LATEST, Clock
from cpstream.io.ingest import Layout
from cpstream.io.ingest.messages import naming, quiet
from cpstream.io.ingest.parsing import times
from cpstream.io.ingest.parsing.numbers import NumberReader
from cpstream.io.ingest.parsing.timeline import Timeline
from cpstream.io.sources.engines import Engine
from cpstream.io.sources.spans import Range, Time

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-][\d:]+)?)?")
_EPOCH = datetime(1970, 1, 1)
_AGES = datetime(1000, 1, 1), datetime(8999, 1, 1)  # beyond these lie only stand-ins, such as 'infinity'
_DAY = timedelta(days=1)
_CHANGE = timedelta(hours=2)  # no clock is set back or on by more


@dataclass(frozen=True)
class Axis:
    engine: Engine
    layout: Layout
    expression: str
    examples: pl.Series

    def __post_init__(self) -> None:
        self.within((None, None), [])

    @property
    def name(self) -> str:
        return self.examples.name

    @property
    def position(self) -> str:
        """What rises with the time."""
        is_text = self.examples.dtype == pl.String
        return self.engine.instant.format(self.expression) if is_text else self.expression

    def times(self, cells: pl.Series) -> list[Time]:
        if not len(cells := cells.drop_nulls().unique().sort().alias(self.name)):
            return []
        timeline = Timeline(self.layout, NumberReader(self.layout.options, ".", {}), quiet)
        with naming(self.engine.name, quiet):
            found = timeline.read([cells], pl.repeat("", len(cells), eager=True))
        return found.drop_nulls().unique().sort().to_physical().to_list()

    def cuts(self, cells: pl.Series) -> list[Time]:
        """At about these cells, but only times that any type of column can hold, and that come once."""
        if not self._second:
            return self.times(cells)
        whole = sorted({time - time % self._second for time in self.times(cells)})
        return [time for time in whole if len(set(self._offsets(self._moment(time)))) == 1]

    def blur(self, cut: Time) -> Time:
        """SQLite rounds instants to milliseconds, and a float may have only seven digits."""
        if self.examples.dtype == pl.Float32:
            return type(cut)(abs(cut) * 1e-6)
        return self._second // 1000

    def literal(self, cut: Time) -> str:
        """The `position` of a cut."""
        dtype = self.examples.dtype
        if not self._second:
            return repr(cut - self.layout.shift)
        moment = self._moment(cut)
        if dtype.is_numeric():
            return str(
                (moment - _EPOCH) // timedelta(seconds=1) * 10**6 // int(times.MICROSECONDS[self._unit])
            )
        text = f"'{moment if self._has_offsets else self._wall(moment, 0)}'"
        return self.engine.instant.format(text) if dtype == pl.String else text

    def within(self, bounds: Range, values: list[Any]) -> str:
        """A condition that an index can serve, and may let a few more rows through. It adds to `values`."""

        def between(cell: str, *ends: Any, form: str = "{}") -> str:
            values.extend(ends)
            marks = [self.engine.placeholder.format(len(values) + place) for place in (-1, 0)]
            return f"{cell} BETWEEN {' AND '.join(map(form.format, marks))}"

        low, high = self._bound(bounds[0], -1), self._bound(bounds[1], +1)
        if self.examples.dtype != pl.String:
            return between(self.expression, low, high)
        # Text with offsets does not sort as its instants do, but it does to within a day.
        days = between(self.expression, str((low - _DAY).date()), str((high + 2 * _DAY).date()))
        instant = self.engine.instant.format("CAST({0} AS text)")
        return f"{days} AND coalesce({between(self.position, str(low), str(high), form=instant)}, TRUE)"

    def timeless(self, values: list[Any]) -> str:
        """A condition on the rows that no range holds."""
        ends = [self._bound(None, -1), self._bound(None, +1)]
        values += map(str, ends) if self.examples.dtype == pl.String else ends
        low, high = (self.engine.placeholder.format(len(values) + place) for place in (-1, 0))
        return f"{self.expression} IS NULL OR {self.expression} < {low} OR {self.expression} > {high}"

    @property
    def _second(self) -> int:
        """Zero where times are plain numbers."""
        return Clock(self.layout.time_type).per_second * (self.layout.time_kind in ("utc", "local"))

    @property
    def _unit(self) -> str:
        """Of numbers that count from 1970."""
        return str(self.layout.options.time_format or times.epoch_unit(self.examples))

    @property
    def _iso(self) -> re.Match[str] | None:
        is_text = self.examples.dtype == pl.String
        return next(filter(None, map(_ISO.fullmatch, self.examples)), None) if is_text else None

    @property
    def _has_offsets(self) -> bool:
        return bool(getattr(self.examples.dtype, "time_zone", None) or (self._iso and self._iso[1]))

    def _moment(self, time: Time, side: int = 0) -> datetime:
        first, last = ((age - _EPOCH) // timedelta(microseconds=1) for age in _AGES)
        return _EPOCH + timedelta(
            microseconds=min(max(int(time) // (self._second // 10**6) + side, first), last)
        )

    def _bound(self, time: Time | None, side: int) -> Any:
        """A value of the column at or just beyond a time, on its low side (-1) or its high one."""
        dtype = self.examples.dtype
        if not self._second:
            if dtype.is_numeric():
                return self._number(side * math.inf if time is None else time - self.layout.shift, side)
        else:
            moment = _AGES[side > 0] if time is None else self._moment(time, side)
            if getattr(dtype, "time_zone", None):
                return moment.replace(tzinfo=UTC)
            if dtype in (pl.Datetime, pl.Date):
                return self._wall(moment, side) if dtype == pl.Datetime else (moment + side * _DAY).date()
            if self._iso:
                moment = moment if self._has_offsets else self._wall(moment, side)
                return moment + side * timedelta(milliseconds=2)
            if dtype.is_numeric() and self._unit in ("s", "ms", "us", "ns"):
                microseconds = (moment - _EPOCH) // timedelta(microseconds=1) + 2 * side
                return self._number(microseconds / times.MICROSECONDS[self._unit] * (1 + side * 1e-15), side)
        raise InputError(
            f"{self.engine.name}: the database cannot put times such as {self.examples[0]!r} in order. Use a "
            f"--query that turns {self.name!r} into timestamps, ISO 8601 text or numbers."
        )

    def _number(self, value: Time, side: int) -> Time:
        if not self.examples.dtype.is_integer():
            return float(value)
        return (math.floor if side < 0 else math.ceil)(min(max(value, EARLIEST), LATEST))

    def _offsets(self, moment: datetime) -> list[timedelta]:
        """Of the feed's zone, a little before and after."""
        zone = self.layout.tzinfo or UTC
        instants = ((moment + way * _CHANGE).replace(tzinfo=UTC) for way in (-1, 1))
        return [instant.astimezone(zone).utcoffset() or timedelta() for instant in instants]

    def _wall(self, moment: datetime, side: int) -> datetime:
        """Where the clocks change, it takes all of the repeated hour to tell its passes apart."""
        before, after = self._offsets(moment)
        return moment + before + side * _CHANGE * (before != after)
