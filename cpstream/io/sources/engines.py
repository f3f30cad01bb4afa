"""The databases: each runs a statement with bound values, read-only, and gives its rows as a frame."""

import marshal
import os
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.credentials import scrubbed, without_secrets
from cpstream.io.sources.base import extra
from cpstream.io.sources.paged import PassingError
from cpstream.io.storage.locations import absolute

LOCK_PATIENCE = 2  # seconds in each try. Alerts wait for the run, so it must not wait for a migration.
_GLIMPSE = 64  # characters, which hold any number and tell keys apart


class Column(NamedTuple):
    """The expressions that give a column in a type that can be read."""

    value: str
    key: str  # with all its digits
    glimpse: str  # with only the start of long text
    is_bulky: bool = False  # a document or a list

    @classmethod
    def of(cls, name: str, kind: str, form: str = "{}") -> "Column":
        """With its table, as SQLite would take a quoted name that it does not know for text."""
        cell = f"feed.{quoted(name)}"
        text, value = f"CAST({cell} AS text)", form.format(cell)
        if kind == "decimal":
            value = f"CAST({cell} AS double precision)"
            return cls(value, f"regexp_replace({text}, '[.]0*$|([.][0-9]*[1-9])0+$', E'\\\\1')", value)
        start = f"substr({text}, 1, {_GLIMPSE})"
        if kind == "any":
            return cls(
                cell,
                cell,
                f"CASE WHEN length({cell}) > {_GLIMPSE} THEN substr({cell}, 1, {_GLIMPSE}) ELSE {cell} END",
            )
        return (
            cls(text, text, start, kind == "bulky") if kind in ("text", "bulky") else cls(value, value, value)
        )


@dataclass(frozen=True)
class Engine(ABC):
    url: str = field(repr=False)

    placeholder = "${}"
    instant = "CAST({} AS timestamptz)"  # of ISO 8601 text, which is in UTC unless it says otherwise
    row_hash = "hash(hash({}))"  # an integer, such that sums do not hide values that change places
    fence = ""  # ends a subquery whose columns must be worked out only once

    @property
    def name(self) -> str:
        return without_secrets(absolute(self.url))

    @abstractmethod
    def fetch(self, statement: str, values: Sequence[Any] = ()) -> pl.DataFrame: ...

    @abstractmethod
    def columns(self, relation: str) -> dict[str, Column]: ...

    def _failure(self, error: Exception, may_pass: object) -> Exception:
        message = scrubbed(str(error), self.url)
        cause = re.sub(r"^[A-Z_]+: (\[libpq\] )?(.*?(ERROR|FATAL):  )?", "", message.partition("\n")[0])
        return (PassingError if may_pass else InputError)(f"{self.name}: {cause}")

    def _file(self) -> Path:
        if not os.path.isfile(path := self.name.partition(":///")[2]):
            scheme = self.url.partition(":")[0]
            raise InputError(
                f"{self.name}: no such file. Write {scheme}:///relative/path or {scheme}:////absolute/path."
            )
        return Path(path)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Postgres(Engine):
    # The classes of SQLSTATE for a lost connection, a conflict, a lack of resources, a lock and a shutdown.
    _PASSING = ("08", "40", "53", "55P03", "57P")
    _LASTING = r"authentication|password|does not exist|pg_hba|permission|invalid|not permitted|certificate"
    row_hash = "hashtextextended(CAST(ROW({}) AS text), 0)"

    def fetch(self, statement: str, values: Sequence[Any] = ()) -> pl.DataFrame:
        return pl.DataFrame(self._arrow(statement, values))

    def columns(self, relation: str) -> dict[str, Column]:
        """Arrow has no type for some: a numeric is read as a float, and a uuid or an address as text."""
        import pyarrow as pa

        def column(name: str, kind: Any) -> Column:
            own = getattr(kind, "type_name", None) or getattr(kind, "extension_name", "")
            if own == "numeric":
                return Column.of(name, "decimal")
            if (
                re.search("json|xml|hstore|geo|vector", own)
                or pa.types.is_nested(kind)
                or pa.types.is_binary(kind)
            ):
                return Column.of(name, "bulky")
            if pa.types.is_interval(kind):
                return Column.of(name, "plain", "CAST(extract(epoch FROM {}) AS double precision)")
            return Column.of(name, "text" if own or pa.types.is_string(kind) else "plain")

        fields = self._arrow(f"SELECT * FROM {relation} LIMIT 0").schema
        return {each.name: column(each.name, each.type) for each in fields}

    def _arrow(self, statement: str, values: Sequence[Any] = ()) -> Any:
        driver = extra("adbc_driver_postgresql.dbapi", "postgres", self.name)
        url = "postgresql://" + self.url.partition("://")[2]
        for name, value in {"connect_timeout": "10", "keepalives_idle": "60"}.items():
            if f"{name}=" not in url and f"PG{name.upper()}" not in os.environ:
                url += f"{'&' if '?' in url else '?'}{name}={value}"
        try:
            with driver.connect(url) as connection, connection.cursor() as cursor:
                cursor.execute("SET TRANSACTION READ ONLY")
                cursor.execute("SET LOCAL TIME ZONE 'UTC'")
                cursor.execute(f"SET LOCAL lock_timeout = '{LOCK_PATIENCE}s'")
                cursor.execute(statement, list(values) or None)
                return cursor.fetch_arrow_table()
        except (driver.Error, OSError) as error:
            if state := getattr(error, "sqlstate", None):
                raise self._failure(error, state.startswith(self._PASSING)) from None
            is_cut_off = isinstance(error, driver.OperationalError | OSError) or "connection" in str(error)
            raise self._failure(error, is_cut_off and not re.search(self._LASTING, str(error))) from None


class DuckDB(Engine):
    def columns(self, relation: str) -> dict[str, Column]:
        def column(name: str, kind: str) -> Column:
            if re.search(r"^(JSON|BLOB|STRUCT|MAP|UNION)|]$", kind):
                return Column.of(name, "bulky")
            if re.match("DECIMAL|U?HUGEINT", kind):
                return Column.of(name, "decimal")
            return Column.of(
                name, "text" if kind == "VARCHAR" else "plain", "epoch({})" if kind == "INTERVAL" else "{}"
            )

        described = self.fetch(f"DESCRIBE SELECT * FROM {relation}")
        return {name: column(name, kind) for name, kind in described["column_name", "column_type"].rows()}

    def fetch(self, statement: str, values: Sequence[Any] = ()) -> pl.DataFrame:
        duckdb, path = extra("duckdb", "duckdb", self.name), self._file()
        try:
            with duckdb.connect(path, True, {"autoinstall_known_extensions": False}) as connection:
                connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
                return pl.DataFrame(connection.sql(statement, params=values or None).to_arrow_table())
        except duckdb.Error as error:
            raise self._failure(error, "lock on file" in str(error)) from None


class SQLite(Engine):
    """Through Python's own driver, since a column has no one type.

    The Arrow driver fails on a column that begins with nulls, and rounds to seven digits beside a word.
    """

    placeholder = "?{}"
    # It knows only offsets such as +01:00.
    instant = (
        "coalesce(julianday({0}), julianday({0} || ':00'), "
        "julianday(substr({0}, 1, length({0}) - 2) || ':' || substr({0}, -2)), julianday(substr({0}, 1, 19)))"
    )
    row_hash = "row_hash({})"
    fence = "LIMIT -1 OFFSET 0"

    def columns(self, relation: str) -> dict[str, Column]:
        return {
            name: Column.of(name, "any") for name in self.fetch(f"SELECT * FROM {relation} LIMIT 0").columns
        }

    def fetch(self, statement: str, values: Sequence[Any] = ()) -> pl.DataFrame:
        import sqlite3

        try:
            address = f"{self._file().as_uri()}?mode=ro"
            with closing(sqlite3.connect(address, LOCK_PATIENCE, uri=True)) as connection:
                connection.create_function("row_hash", -1, _row_hash, deterministic=True)
                cursor = connection.execute(statement, values)
                names, frames = [each[0] for each in cursor.description], []
                while rows := cursor.fetchmany(100_000 // len(names) + 1):
                    frames.append(pl.DataFrame(list(map(_cells, names, zip(*rows, strict=True)))))
        except sqlite3.Error as error:
            is_busy = getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))
            raise self._failure(error, is_busy) from None
        return pl.concat(frames, how="vertical_relaxed") if frames else pl.DataFrame(schema=names)


def _row_hash(*cells: Any) -> int:
    """Version 2 writes equal values alike."""
    return zlib.crc32(marshal.dumps(cells, 2))


def _cells(name: str, values: Sequence[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds - {int, float} and kinds != {str}:
        values = [
            each.hex() if isinstance(each, bytes) else each if each is None else str(each) for each in values
        ]
    return pl.Series(name, values, pl.Float64 if kinds == {int, float} else None)


ENGINES: dict[str, type[Engine]] = {
    "postgresql": Postgres,
    "postgres": Postgres,
    "sqlite": SQLite,
    "duckdb": DuckDB,
}
