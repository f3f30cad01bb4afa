"""The databases: each runs a statement with bound values, read-only, and gives its rows as a frame."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from cpstream.core.errors import InputError
from cpstream.io.sources.base import extra
from cpstream.io.sources.credentials import scrubbed, without_secrets
from cpstream.io.sources.paged import PassingError
from cpstream.io.storage.locations import absolute


@dataclass(frozen=True)
class Engine(ABC):
    url: str = field(repr=False)

    placeholder = "${}"
    instant = "CAST({} AS timestamptz)"  # of ISO 8601 text, which is in UTC unless it says otherwise

    @property
    def name(self) -> str:
        return without_secrets(absolute(self.url))

    @abstractmethod
    def fetch(self, statement: str, values: Sequence[Any] = ()) -> pl.DataFrame: ...

    def columns(self, relation: str) -> dict[str, str]:
        """Each column's name, and the expression that gives it in a type that can be read."""
        return {name: column(name) for name in self.fetch(f"SELECT * FROM {relation} LIMIT 0").columns}

    def _failure(self, error: Exception, may_pass: object) -> Exception:
        cause = re.sub(r"^[A-Z_]+: (\[libpq\] )?(.*?(ERROR|FATAL):  )?", "", str(error).partition("\n")[0])
        return (PassingError if may_pass else InputError)(f"{self.name}: {scrubbed(cause, self.url)}")

    def _file(self) -> Path:
        if not os.path.isfile(path := self.name.partition(":///")[2]):
            scheme = self.url.partition(":")[0]
            raise InputError(
                f"{self.name}: no such file. Write {scheme}:///relative/path or {scheme}:////absolute/path."
            )
        return Path(path)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def column(name: str) -> str:
    """With its table, as SQLite would take a quoted name that it does not know for text."""
    return f"feed.{quoted(name)}"


class Postgres(Engine):
    # The classes of SQLSTATE for a lost connection, a conflict, a lack of resources, a lock and a shutdown.
    _PASSING = ("08", "40", "53", "55P03", "57P")
    _LASTING = r"authentication|password|does not exist|pg_hba|permission|invalid|not permitted|certificate"

    def fetch(self, statement: str, values: Sequence[Any] = ()) -> pl.DataFrame:
        return pl.DataFrame(self._arrow(statement, values))

    def columns(self, relation: str) -> dict[str, str]:
        """Arrow has no type for some: a numeric is read as a float, and a uuid or an address as text."""
        import pyarrow as pa

        found = {}
        for each in self._arrow(f"SELECT * FROM {relation} LIMIT 0").schema:
            found[each.name] = column(each.name)
            if getattr(each.type, "type_name", None) == "numeric":
                found[each.name] = f"CAST({column(each.name)} AS double precision)"
            elif isinstance(each.type, pa.BaseExtensionType) or pa.types.is_binary(each.type):
                found[each.name] = f"CAST({column(each.name)} AS text)"
            elif pa.types.is_interval(each.type):
                found[each.name] = f"CAST(extract(epoch FROM {column(each.name)}) AS double precision)"
        return found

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
                cursor.execute(statement, list(values) or None)
                return cursor.fetch_arrow_table()
        except (driver.Error, OSError) as error:
            if state := getattr(error, "sqlstate", None):
                raise self._failure(error, state.startswith(self._PASSING)) from None
            is_cut_off = isinstance(error, driver.OperationalError | OSError) or "connection" in str(error)
            raise self._failure(error, is_cut_off and not re.search(self._LASTING, str(error))) from None


class DuckDB(Engine):
    def columns(self, relation: str) -> dict[str, str]:
        described = self.fetch(f"DESCRIBE SELECT * FROM {relation}")
        casts = {"INTERVAL": "epoch({})", "HUGEINT": "CAST({} AS double)", "DECIMAL": "CAST({} AS double)"}
        return {
            name: casts.get(kind.partition("(")[0], "{}").format(column(name))
            for name, kind in described["column_name", "column_type"].rows()
        }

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
    instant = "julianday({})"

    def fetch(self, statement: str, values: Sequence[Any] = ()) -> pl.DataFrame:
        import sqlite3

        try:
            with closing(sqlite3.connect(f"{self._file().as_uri()}?mode=ro", uri=True)) as connection:
                cursor = connection.execute(statement, values)
                names, frames = [each[0] for each in cursor.description], []
                while rows := cursor.fetchmany(100_000 // len(names) + 1):
                    frames.append(pl.DataFrame(list(map(_cells, names, zip(*rows, strict=True)))))
        except sqlite3.Error as error:
            is_busy = getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))
            raise self._failure(error, is_busy) from None
        return pl.concat(frames, how="vertical_relaxed") if frames else pl.DataFrame(schema=names)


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
