"""What it costs to follow a large table of PostgreSQL, beside one plain scan of it.

    python benchmarks/database.py [ROWS]

prints figures for docs/accuracy.md. The table has 1e7 rows of 100 sensors, with an index on the time. It
needs Linux, and the PostgreSQL that .ci/servers installs.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))
from tests.databases import Database, running_postgres

SENSORS = 100
# A run whose audit finds its clock put forward. It prints the rows read, and the CPU seconds and MiB used.
RUN = """
import resource, sys, time, types
from cpstream.io.sources import paged
from cpstream.pipeline.job.run import Request, run

url, out, table, later = sys.argv[1:]
paged.time = types.SimpleNamespace(time=lambda: time.time() + float(later))
summary = run(Request([url], out, {"table": table, "series": "sensor", "model": "mean"}))
own, others = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
print(summary.n_rows_read, sum(own[:2]) + sum(others[:2]), own.ru_maxrss / 1024)
"""


def rows(first: int, last: int, condition: str = "TRUE") -> str:
    return (
        "SELECT timestamptz '2025-01-01Z' + minute * interval '1min' AS time, 's' || n AS sensor, "
        f"random() AS flow, random() AS heat FROM generate_series({first}, {last}) minute, "
        f"generate_series(1, {SENSORS}) n WHERE {condition}"
    )


def main(n_rows: float = 1e7) -> None:
    with running_postgres() as url, tempfile.TemporaryDirectory() as out:
        database, end = Database(f"{url}/postgres"), int(n_rows) // SENSORS
        with database.connect() as connection, connection.cursor() as cursor:
            pid = cursor.execute("SELECT pg_read_file('postmaster.pid')").fetchone()[0].split()[0]

        def served() -> float:
            """The CPU seconds of the server's sessions that have ended."""
            time.sleep(0.5)
            return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[15:17])) / os.sysconf(
                "SC_CLK_TCK"
            )

        def measure(label: str, *statements: str, later: float = 0, table: str = "readings") -> None:
            database.execute(*statements)
            line, before = (
                [sys.executable, "-c", RUN, database.url, f"{out}/{table}", table, str(later)],
                served(),
            )
            n_read, own, peak = map(float, subprocess.check_output(line).split())
            used = served() - before
            print(
                f"{label}: {n_read:,.0f} rows; {own:.1f} s and {peak:.0f} MiB here; {used:.2f} s in the "
                f"server, or {used / scan:.2f} scans",
                flush=True,
            )

        prompt = rows(1, end, f"n > 1 OR minute < {end - 20_000}")
        database.execute(
            f"CREATE TABLE readings WITH (autovacuum_enabled = off) AS {prompt}",
            "CREATE INDEX ON readings (time)",
            "VACUUM ANALYZE readings",
        )
        before = served()
        database.execute("SELECT sensor, count(*), sum(flow), sum(heat) FROM readings GROUP BY sensor")
        print(f"a scan, with counts and sums by sensor: {(scan := served() - before):.2f} s in the server")
        measure("the backfill")
        measure("nothing new")
        measure("ten minutes more", f"INSERT INTO readings {rows(end + 1, end + 10)}", later=600)
        late = rows(end - 20_000, end - 19_991, "n = 1")
        measure("a backlog from two weeks ago", f"INSERT INTO readings {late}", later=1200)
        moment = f"timestamptz '2025-01-01Z' + {end // 3} * interval '1min'"
        update = f"UPDATE readings SET flow = 9 WHERE time = {moment}"
        measure("the whole audit, with an old correction", update, later=86_400)
        for table, more in {"plain": "", "bulky": ", to_jsonb(repeat(md5(sensor), 32)) AS payload"}.items():
            made = f"CREATE TABLE {table} AS SELECT *{more} FROM ({rows(1, end // 20)}) AS own"
            measure(f"a backfill of a twentieth, {table}", made, table=table)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
