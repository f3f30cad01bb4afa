"""A table or query of PostgreSQL, SQLite or DuckDB."""

import csv
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import polars as pl

from cpstream.core.errors import InputError, unknown
from cpstream.core.options import ReadOptions
from cpstream.io import ingest
from cpstream.io.clock import Clock
from cpstream.io.ingest import TIME, Layout
from cpstream.io.ingest.guesses.looks import ROWS
from cpstream.io.ingest.messages import Warn
from cpstream.io.ingest.notation import names
from cpstream.io.sources.axis import Axis
from cpstream.io.sources.engines import ENGINES, Column, Engine, quoted
from cpstream.io.sources.paged import EMPTY, Digest, Paged
from cpstream.io.sources.spans import Range, Time

_COMBINES_ROWS = re.compile(r"\b(group\s+by|over)\b", re.IGNORECASE)
_MOST_ARGUMENTS = 100  # of a function in SQLite


class Sql(Paged):
    @classmethod
    def claims(cls, given: str, reading: ReadOptions) -> bool:
        return _scheme(given) in ENGINES

    @property
    def name(self) -> str:
        return self._engine.name

    @property
    def reach(self) -> int | None:
        return 0 if _COMBINES_ROWS.search(self.reading.query or "") else None

    def settle(self, warn: Warn) -> Layout:
        keys = self._named(*self.reading.series).values()
        chosen = {name: each.key if name in keys else each.glimpse for name, each in self._columns.items()}
        if not len(sample := self._engine.fetch(f"{self._select(chosen)} LIMIT {ROWS}")):
            raise InputError(f"{self.name}: {self.reading.table or 'the query'} has no rows yet.")
        layout = ingest.settle([self.as_partition(sample)], self.reading, warn)
        self._axis(layout)  # may refuse it
        return layout

    def earliest(self, layout: Layout) -> Time | None:
        """--history counts from the newest row that is not in the future, if there is one."""
        if self.options.history is None or not (axis := self._axis(layout)):
            return None
        clock = Clock(layout.time_type)
        now = int(time.time() * clock.per_second) if layout.time_kind in ("utc", "local") else None
        for until in (now, None):
            condition = axis.within((None, until), values := list[object]())
            statement = f"SELECT max({axis.expression}) AS t FROM {self._relation} WHERE {condition}"
            for newest in axis.times(self._engine.fetch(statement, values)["t"]):
                return newest - type(newest)(clock.length(self.options.history, "--history"))
        return None

    def width(self, layout: Layout) -> int:
        return len(self._needed(layout))

    def cuts(self, layout: Layout, within: Range, n_rows: int) -> list[Time]:
        if not (axis := self._axis(layout)):
            return []
        (since, until), values = within, list[object]()
        numbered = (
            f"SELECT {axis.expression} AS t, row_number() OVER (ORDER BY {axis.expression}) AS n "
            f"FROM {self._relation} WHERE {axis.within(within, values)}"
        )
        cells = self._engine.fetch(f"SELECT t FROM ({numbered}) AS numbered WHERE n % {n_rows} = 0", values)
        found = axis.cuts(cells["t"])
        return [cut for cut in found if (since is None or since < cut) and (until is None or cut < until)]

    def digests(self, layout: Layout, ranges: Sequence[Range]) -> list[Digest]:
        """In one statement, so that a table with no index is scanned once."""
        if not (axis := self._axis(layout)):
            return [EMPTY] * len(ranges)
        joined, values = [ranges[0]], list[object]()
        for since, until in ranges[1:]:
            joined[-1:] = [(joined[-1][0], until)] if since == joined[-1][1] else [joined[-1], (since, until)]
        cuts = sorted({end for each in ranges for end in each if end is not None})
        cells = ["0", *self._needed(layout).values()]
        while len(cells) > 1:
            parts = (
                cells[start : start + _MOST_ARGUMENTS] for start in range(0, len(cells), _MOST_ARGUMENTS)
            )
            cells = [self._engine.row_hash.format(", ".join(part)) for part in parts]
        condition = " OR ".join(axis.within(each, values) for each in joined)
        hashed = f"SELECT {axis.position} AS t, {cells[0]} AS h FROM {self._relation} WHERE {condition}"
        found = self._engine.fetch(
            f"SELECT {_bisection(list(map(axis.literal, cuts)))} AS place, count(*) AS n, "
            f"CAST(sum(h) AS text) AS total FROM ({hashed} {self._engine.fence}) AS hashed GROUP BY 1",
            values,
        )
        digests = {place: (count, total) for place, count, total in found.rows()}
        places = {None: 0} | {cut: place for place, cut in enumerate(cuts, 1)}
        return [digests.get(places[since], EMPTY) for since, _ in ranges]

    def n_timeless(self, layout: Layout) -> int:
        axis, values = self._axis(layout), list[object]()
        condition = axis.timeless(values) if axis else "TRUE"
        return self._engine.fetch(f"SELECT count(*) FROM {self._relation} WHERE {condition}", values).item()

    def blur(self, layout: Layout, cut: Time) -> Time:
        return axis.blur(cut) if (axis := self._axis(layout)) else 0

    def rows(self, layout: Layout, within: Range, warn: Warn) -> Iterator[pl.DataFrame]:
        if not (axis := self._axis(layout)):
            return
        (since, until), values = within, list[object]()
        chosen = self._needed(layout) | {axis.name: axis.expression}
        cells = self._engine.fetch(f"{self._select(chosen)} WHERE {axis.within(within, values)}", values)
        # Sorted here, as a database would not keep equal times in the order in which they were written.
        cells = cells[cells[axis.name].to_frame("t").with_row_index().sort("t", "index")["index"]]
        at = pl.col(TIME).to_physical()
        for rows in self.typed(cells, layout, warn):
            yield rows.filter(
                pl.lit(True) if since is None else at >= since, pl.lit(True) if until is None else at < until
            )

    def _select(self, chosen: dict[str, str]) -> str:
        columns = ", ".join(f"{value} AS {quoted(name)}" for name, value in chosen.items())
        return f"SELECT {columns} FROM {self._relation}"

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
    def _columns(self) -> dict[str, Column]:
        """By the names that reading gives them."""
        found = self._engine.columns(self._relation)
        return dict(zip(names.tidy(found), found.values(), strict=True))

    def _named(self, *wanted: str | None) -> dict[str, str]:
        given = tuple(filter(None, wanted))
        return names.match(given, tuple(self._columns), given)

    def _needed(self, layout: Layout) -> dict[str, str]:
        """The expression of each column to read. Unused ones may be grades, or yet show numbers or a key."""

        def found(wanted: Iterable[str | None]) -> set[str]:
            return set(self._named(*wanted).values())

        keys, used = found(layout.keys), found([*layout.required, *layout.values, layout.weight])
        others = (
            found([*layout.text, *layout.ignored, *filter(names.may_grade, self._columns)])
            if self.reading.values
            else self._columns.keys()
        )
        others -= found(self.reading.exclude)
        return {
            name: each.key if name in keys else each.value if name in used else each.glimpse
            for name, each in self._columns.items()
            if name in used or (name in others and not each.is_bulky)
        }

    def _axis(self, layout: Layout) -> Axis | None:
        """None while no row has a time."""
        if len(layout.time) != 1 or layout.own_clocks or layout.time_parts:
            raise InputError(
                f"{self.name}: a table is read in the order of one column, and here none is plain. Name its "
                "times or a rising id with --time, or make such a column in a --query."
            )
        if not (name := self._named(*layout.time).get(layout.time[0])):
            raise InputError(f"{self.name}: {unknown('column', layout.time[0], self._columns)}")
        if name not in self._examples:
            value = self._columns[name].value
            statement = f"SELECT {value} AS t FROM {self._relation} WHERE {value} IS NOT NULL LIMIT 100"
            self._examples[name] = self._engine.fetch(statement)["t"].alias(name)
        examples = self._examples[name]
        return Axis(self._engine, layout, self._columns[name].value, examples) if len(examples) else None

    @cached_property
    def _examples(self) -> dict[str, pl.Series]:
        return {}


def _scheme(given: str) -> str:
    """`postgresql+psycopg://` names a driver too, which does not matter here."""
    found = re.match(r"(\w+)(\+\w+)?://", given)
    return found[1] if found else ""


def _bisection(cuts: list[str], before: int = 0) -> str:
    """SQL for the number of cuts that `t` has reached."""
    if not cuts:
        return f"0 + {before}"
    half = len(cuts) // 2
    low, high = _bisection(cuts[:half], before), _bisection(cuts[half + 1 :], before + half + 1)
    return f"CASE WHEN t < {cuts[half]} THEN {low} ELSE {high} END"
