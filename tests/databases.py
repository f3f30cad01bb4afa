"""Real servers on loopback, as fixtures. A test that needs one is skipped where it is not installed.

Each program is looked for where .ci/servers puts it, and then on the PATH.
"""

import glob
import os
import shutil
import signal
import sqlite3
import struct
import subprocess
import tempfile
import uuid
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import duckdb
import httpx
import pyarrow as pa
import pytest

from cpstream.io.sources import engines
from tests.processes import eventually, free_port, is_listening, running

PASSWORD = "hunter2-s3cret"
_OWN = [str(Path(__file__).parents[1] / ".servers/bin"), "/opt/cpstream-servers/bin"]


def program(name):
    places = [*_OWN, os.environ["PATH"], *glob.glob("/usr/lib/postgresql/*/bin")]
    if not (found := shutil.which(name, path=os.pathsep.join(places))):
        is_required = os.environ.get("CPSTREAM_TEST_SERVERS") == "required"
        is_on_offer = name not in ("minio", "geckodriver") or shutil.which("micromamba")
        missing = pytest.fail if is_required and is_on_offer else pytest.skip
        missing(f"{name} is not installed: .ci/run installs it")
    return found


class Database(NamedTuple):
    url: str  # with the password

    def connect(self):
        from adbc_driver_postgresql import dbapi

        return dbapi.connect(self.url, autocommit=True)

    def execute(self, *statements):
        with self.connect() as connection, connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)

    def append(self, table, rows):
        """Add a polars frame to a table, which is made if need be."""
        with self.connect() as connection, connection.cursor() as cursor:
            cursor.adbc_ingest(table, rows.to_arrow(), mode="create_append")


class SQLite:
    def __init__(self, folder):
        self.path = folder / "a plant?.db"
        self.url = f"sqlite:///{self.path}"

    def execute(self, *statements):
        with closing(sqlite3.connect(self.path)) as connection:
            connection.executescript(";".join(statements))

    def append(self, table, rows):
        with closing(sqlite3.connect(self.path)) as connection:
            rows.to_pandas().to_sql(table, connection, if_exists="append", index=False)


class DuckDB:
    def __init__(self, folder):
        self.path = folder / "plant.duckdb"
        self.url = f"duckdb:///{self.path}"

    def execute(self, *statements):
        with duckdb.connect(self.path) as connection:
            connection.execute(";".join(statements))

    def append(self, table, rows):
        with duckdb.connect(self.path) as connection:
            name = engines.quoted(table)
            connection.register("added", rows.to_arrow())
            connection.execute(f"CREATE TABLE IF NOT EXISTS {name} AS FROM added LIMIT 0")
            connection.execute(f"INSERT INTO {name} FROM added")


STALE = struct.pack("<Q", 0x7FF0000000000002)  # the NaN that marks a series' end


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, content):
    return varint(number << 3 | 2) + varint(len(content)) + content


class Prometheus:
    def __init__(self, url):
        self.url = url

    def write(self, labels, seconds, values):
        """By remote write, which is Protocol Buffers in Snappy."""
        pairs = sorted({"__name__": "flow", **labels}.items())
        series = b"".join(field(1, field(1, name.encode()) + field(2, text.encode())) for name, text in pairs)
        for second, value in zip(seconds, values, strict=True):
            packed = value if value is STALE else struct.pack("<d", value)
            series += field(2, b"\x09" + packed + b"\x10" + varint(second * 1000))
        body = pa.compress(field(1, series), "snappy", asbytes=True)
        httpx.post(f"{self.url}/api/v1/write", content=body, trust_env=False).raise_for_status()

    def add(self, rows):
        for (name,), own in rows.group_by("sensor", maintain_order=True):
            self.write({"sensor": name}, own["time"].dt.epoch("s"), own["flow"])

    def delete(self, selector, first, last):
        asked = {"match[]": selector, "start": first, "end": last}
        httpx.post(
            f"{self.url}/api/v1/admin/tsdb/delete_series", params=asked, trust_env=False
        ).raise_for_status()


@contextmanager
def running_prometheus(*flags):
    """With such long blocks it takes samples of any age, so long as each series has its own in order."""
    with tempfile.TemporaryDirectory(prefix="cpstream-prometheus-") as home:
        Path(home, "prometheus.yml").write_text("{}")
        port, doors = free_port(), ["--web.enable-remote-write-receiver", "--web.enable-admin-api"]
        doors += [f"--storage.tsdb.{end}-block-duration=10y" for end in ("min", "max")]
        line = [program("prometheus"), f"--web.listen-address=127.0.0.1:{port}", *doors, *flags]
        with running(line, cwd=home, stderr=subprocess.DEVNULL):
            eventually(lambda: is_listening(port))
            eventually(lambda: httpx.get(f"http://127.0.0.1:{port}/-/ready", trust_env=False).is_success)
            yield Prometheus(f"http://127.0.0.1:{port}")


@contextmanager
def running_postgres():
    programs, port = Path(program("initdb")).resolve().parent, free_port()
    owner = {"user": "nobody"} if os.geteuid() == 0 else {}  # PostgreSQL refuses to run as root
    with tempfile.TemporaryDirectory(prefix="cpstream-postgres-") as home:
        Path(home, "password").write_text(PASSWORD)
        Path(home, "password").chmod(0o644)
        if owner:
            shutil.chown(home, **owner)
        options = {"cwd": home, "stdout": subprocess.DEVNULL, **owner}
        accounts = ["--username=plant", "--pwfile=password", "--auth=password"]
        initdb = [programs / "initdb", "data", *accounts, "--no-sync", "--no-locale", "--encoding=UTF8"]
        subprocess.run(initdb, check=True, **options)
        line = [programs / "postgres", "-D", "data", "-F", "-h", "127.0.0.1", "-p", str(port), "-k", ""]
        with running([*line, "-c", "timezone=Asia/Tokyo"], stderr=subprocess.DEVNULL, **options) as server:
            ready = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
            eventually(lambda: subprocess.run(ready).returncode == 0)
            yield f"postgresql://plant:{PASSWORD}@127.0.0.1:{port}"
            server.send_signal(signal.SIGQUIT)  # its children are in sessions of their own
            server.wait()


@pytest.fixture(scope="session")
def postgres_server():
    with running_postgres() as url:
        yield url


@pytest.fixture
def postgres(postgres_server):
    """An empty database."""
    name = f"plant_{uuid.uuid4().hex}"
    Database(f"{postgres_server}/postgres").execute(f"CREATE DATABASE {name}")
    return Database(f"{postgres_server}/{name}")


@pytest.fixture(params=["postgres", "sqlite", "duckdb"])
def database(request, tmp_path):
    kind = {"sqlite": SQLite, "duckdb": DuckDB}.get(request.param)
    return kind(tmp_path) if kind else request.getfixturevalue("postgres")


@pytest.fixture
def sqlite(tmp_path):
    return SQLite(tmp_path)
