"""Real servers on loopback, as fixtures. A test that needs one is skipped where it is not installed.

Each program is looked for where .ci/servers puts it, and then on the PATH.
"""

import glob
import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.processes import eventually, free_port, running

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

    def _connect(self):
        from adbc_driver_postgresql import dbapi

        return dbapi.connect(self.url, autocommit=True)

    def execute(self, *statements):
        with self._connect() as connection, connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)

    def append(self, table, rows):
        """Add a polars frame to a table, which is made if need be."""
        with self._connect() as connection, connection.cursor() as cursor:
            cursor.adbc_ingest(table, rows.to_arrow(), mode="create_append")


@pytest.fixture(scope="session")
def postgres_server():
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


@pytest.fixture
def postgres(postgres_server):
    """An empty database."""
    name = f"plant_{uuid.uuid4().hex}"
    Database(f"{postgres_server}/postgres").execute(f"CREATE DATABASE {name}")
    return Database(f"{postgres_server}/{name}")
