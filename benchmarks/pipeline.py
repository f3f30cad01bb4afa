"""What the pipeline costs beside the least that any must do, how it scales, and what a large fleet needs.

    python benchmarks/pipeline.py [long] [short] [append] [fleet] [files] [cores] [dask] [quiet]

prints figures for docs/accuracy.md. Run it on an idle Linux machine with two cores and 3 GB of free disk.
Ratios are of wall time, less that of a run of 1,000 rows, unless they say otherwise.
"""

import json
import os
import platform
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import cpstream
from cpstream.pipeline.job.run import Request, run

FLEET, SHARD = 100_000, 1000  # sensors in all, and in one output folder
HOUR, DAY = 3600, 86_400
START = np.datetime64("2025-01-01", "us")
CORES = sorted(os.sched_getaffinity(0))
SCRATCH = tempfile.TemporaryDirectory(prefix="cpstream-benchmark-")
ROOT = Path(SCRATCH.name)

# A child inherits its parent's peak memory, so a small process stands in between.
METER = """
import json, os, resource, subprocess, sys, time
os.sched_setaffinity(0, json.loads(sys.argv[1]))
began = time.perf_counter()
subprocess.run(sys.argv[2:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20]))
"""


class Cost(NamedTuple):
    wall: float
    cpu: float
    gib: float  # of the largest process


def program(name: str, *arguments: object) -> list[str]:
    return [str(Path(sys.executable).with_name(name)), *map(str, arguments)]


def timed(
    feed: Path, afresh: bool = False, n_cores: int = 2, flags: tuple[str, ...] = ("--no-prefect",)
) -> Cost:
    if afresh:
        shutil.rmtree(tables_of(feed), ignore_errors=True)
    line = program("cpstream", "run", feed, "--out", tables_of(feed), "--series", "sensor", *flags)
    meter = [sys.executable, "-c", METER, json.dumps(CORES[:n_cores])]
    return Cost(*json.loads(subprocess.check_output([*meter, *line])))


def tables_of(feed: Path) -> Path:
    return feed.with_name(f"{feed.name}-tables")


def readings(
    n_sensors: int, start: int, stop: int, n_columns: int, spacing: int | None, cycle: float = 0
) -> pl.DataFrame:
    """At 1 Hz, in time order. The first column jumps every `spacing` rows, and has a cycle of that size."""
    seconds, random = np.arange(start, stop).repeat(n_sensors), np.random.default_rng([start, n_sensors])
    values = random.normal(size=(n_columns, len(seconds)))
    values[0] += 3 * (seconds // spacing % 2 if spacing else 0) + cycle * np.sin(seconds * np.pi / 48)
    names = pl.Series([f"s{number}" for number in range(n_sensors)])
    return pl.DataFrame(
        {
            "time": START + seconds * np.timedelta64(1, "s"),
            "sensor": names.gather(np.arange(len(seconds)) % n_sensors),
        }
        | {f"x{place}": x.round(3) for place, x in enumerate(values)}
    )


def put(name: str, rows: pl.DataFrame) -> Path:
    (feed := ROOT / name).mkdir(exist_ok=True)
    rows.write_parquet(feed / f"{len(list(feed.iterdir()))}.parquet")
    return feed


def uneven(rows: pl.DataFrame, most: int) -> pl.DataFrame:
    """Sensors start up to so many rows late. One append then meets its fair share of marks."""
    late = pl.col("sensor").str.strip_prefix("s").cast(pl.Int64) * 37 % most
    return rows.filter(pl.col("time") >= pl.lit(START) + pl.duration(seconds=late))


@cache
def feed_of(name: str) -> Path:
    if name == "tiny":
        return put(name, readings(1, 0, 1000, 2, 500))
    if name == "wide":
        return put(name, uneven(readings(10_000, 0, 216, 2, 116), 33))
    for start in range(0, {"small": 50_000, "large": 500_000}[name], 5000):
        put(name, readings(40, start, start + 5000, 2, 2500))
    return ROOT / name


@cache
def start_up(n_cores: int) -> Cost:
    return min(timed(feed_of("tiny"), True, n_cores) for _ in range(3))


@cache
def backfill(name: str) -> Cost:
    return timed(feed_of(name), True)


def net(cost: Cost, n_cores: int = 2) -> float:
    return cost.wall - start_up(n_cores).wall


def show(measure: str, figure: float, *costs: Cost) -> None:
    runs = "; ".join(f"{cost.wall:.1f} s, {cost.cpu:.1f} of CPU, {cost.gib:.2f} GiB" for cost in costs)
    print(f"| {measure} | {figure:.3g} | {runs} |", flush=True)


def least_work(feed: Path, n_sensors: int) -> float:
    """CPU seconds of detection alone, plus the time to read, sort, store and reread each partition."""
    one = pl.scan_parquet(feed).filter(sensor="s0").sort("time").select("x0", "x1").collect().to_numpy()
    cpstream.detect(one)
    began = time.process_time()
    cpstream.detect(one)
    detection, began = n_sensors * (time.process_time() - began), time.perf_counter()
    for path in feed.iterdir():
        pl.read_parquet(path).sort("sensor", "time").write_parquet(ROOT / "copy")
        pl.read_parquet(ROOT / "copy")
    return detection + time.perf_counter() - began


def appended(name: str, rows: pl.DataFrame) -> Cost:
    """To a feed's tables, which leaves the feed as it was."""
    before = set((feed := ROOT / name).iterdir())
    cost = timed(put(name, rows))
    for path in set(feed.iterdir()) - before:
        path.unlink()
    return cost


def long() -> None:
    large = backfill("large")
    show(
        "2e7 rows in 40 series / (detection + a plain copy)",
        net(large) / least_work(ROOT / "large", 40),
        large,
    )
    more = appended("large", readings(40, 500_000, 505_000, 2, 2500))
    show("1% more rows / that backfill", net(more) / net(large), more)


def short() -> None:
    wide, small = backfill("wide"), backfill("small")
    show("10,000 short series / 40 long, same 2e6 rows", net(wide) / net(small), wide, small)
    show("the same, with the start-up", wide.wall / small.wall)
    more = appended("wide", readings(10_000, 216, 217, 2, 116))
    show("a row added to each of 10,000 series / their backfill", net(more) / net(wide), more)


def append() -> None:
    """Only plain noise is calm, so a series with a cycle has its last window searched again."""
    for name, n_sensors, cycle in (("plain series", 2000, 0), ("series with a cycle", 500, 3)):
        first = timed(put(name, uneven(readings(n_sensors, 0, 4500, 2, 2500, cycle), 1001)))
        more = appended(name, readings(n_sensors, 4500, 4505, 2, 2500, cycle))
        label = f"5 rows added to {n_sensors:,} {name} of 4,000 / their backfill"
        show(label, net(more) / net(first), more, first)


def fleet() -> None:
    def add(start: int, length: int) -> Path:
        return put("shard", readings(SHARD, start, start + length, 1, None))

    hours, shards = 6, FLEET // SHARD
    first = timed([add(hour * HOUR, HOUR) for hour in range(hours)][-1])
    sizes = {path: path.stat().st_size for path in tables_of(ROOT / "shard").rglob("*.parquet")}
    rows = sum(size for path, size in sizes.items() if path.name.startswith("rows-"))
    hourly = Cost(*np.mean([timed(add(hour * HOUR, HOUR)) for hour in (hours, hours + 1)], axis=0))
    starts = range((hours + 2) * HOUR, (hours + 3) * HOUR, 300)
    brief = Cost(*np.mean([timed(add(start, 300)) for start in starts], axis=0))
    rate = SHARD * hours * HOUR / (first.cpu - start_up(2).cpu)
    show(
        f"an append of 5 minutes / of an hour, {SHARD:,} sensors at 1 Hz",
        net(brief) / net(hourly),
        brief,
        hourly,
    )
    show(f"{FLEET:,} such sensors: cores, with a run every hour", shards * hourly.cpu / HOUR)
    show("cores, with a run every 5 minutes", shards * brief.cpu / 300)
    show("core hours to backfill a day", FLEET * 24 / rate, first)
    for name, size in (("stored rows", rows), ("index, memos and tables", sum(sizes.values()) - rows)):
        show(f"GB a day of {name}", size * shards * 24 / hours / 1e9)


def files() -> None:
    (feed := ROOT / "files").mkdir()
    for number, rows in enumerate(readings(5, 0, 50_000, 2, 2500).iter_slices(50)):
        rows.write_csv(feed / f"{number}.csv")
    cost, began = timed(feed), time.process_time()
    for path in feed.iterdir():
        pl.read_csv(path, try_parse_dates=True)
    plain, ours = time.process_time() - began, cost.cpu - start_up(2).cpu
    show("5,000 CSV files of 50 rows: ms of CPU a file, detection included", ours / 5, cost)
    show("the same / polars' read_csv of each", ours / plain)


def cores() -> None:
    for name, label in (("large", "40 long series"), ("wide", "10,000 short series")):
        two, one = backfill(name), timed(feed_of(name), True, 1)
        show(f"two cores / one, {label}", net(two) / net(one, 1), two, one)


@contextmanager
def prefect_server() -> Iterator[None]:
    """On loopback, for this process's children."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ.update(
        PREFECT_HOME=str(ROOT / "prefect"),
        PREFECT_API_URL=f"http://127.0.0.1:{port}/api",
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
        PREFECT_LOGGING_LEVEL="ERROR",
        DO_NOT_TRACK="1",
    )
    line = program(
        "prefect", "--no-prompt", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"
    )
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            yield
        finally:
            server.terminate()


def dask() -> None:
    """Each worker has one thread. The run, the scheduler and Prefect's server share their cores."""
    from distributed import LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "processes": True,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    costs, works = [], []
    with prefect_server():
        for count in (2, 1):
            with LocalCluster(
                n_workers=count, threads_per_worker=1, env={"POLARS_MAX_THREADS": "1"}, **loopback
            ) as cluster:
                flags = ("--dask", cluster.scheduler_address)
                timed(feed_of("small"), True, flags=flags)  # the workers load their kernels
                idle = timed(feed_of("tiny"), True, flags=flags)
                costs.append(timed(feed_of("large"), True, flags=flags))
                works.append(costs[-1].wall - idle.wall)
    show("two Dask workers / one, 2e7 rows (CPU and memory less the workers')", works[0] / works[1], *costs)


def quiet() -> None:
    n_breaks = 0
    for start in range(0, 1_000_000, 5000):
        feed = put("quiet", readings(1, start, start + 5000, 2, None))
        n_breaks += len(run(Request([str(feed)], str(tables_of(feed)))).new_breaks)
    show("breaks announced by a quiet feed of 1e6 rows, in 200 appends", n_breaks)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (long, short, append, fleet, files, cores, dask, quiet)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"no part {unknown.pop()!r}.\n{__doc__}")
    print(f"Measured on {len(CORES[:2])} cores ({platform.machine()}), Python {platform.python_version()}.\n")
    with SCRATCH:
        for feed in (put("warm", readings(20, 0, 9000, 2, 2500, 3)), feed_of("small"), feed_of("wide")):
            timed(feed)  # compiles the kernels, of which some are seldom needed
        print("| measure | figure | runs |\n| --- | --- | --- |")
        show("start-up: seconds for 1,000 rows", start_up(2).wall, start_up(2))
        for name in filter(set(sys.argv[1:] or parts).__contains__, parts):  # later ones undo earlier tables
            parts[name]()
