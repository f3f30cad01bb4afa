"""What the pipeline costs beside the least that any must do, how it scales, and what a large fleet needs.

    python benchmarks/pipeline.py [long] [short] [append] [fleet] [files] [cores] [dask] [quiet]

prints figures for docs/accuracy.md. Run it on an idle Linux machine with two cores and 3 GB of free disk.
Ratios are of CPU time, less that of a run of 1,000 rows, unless they say otherwise.
"""

import json
import os
import platform
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import plant
import polars as pl

import cpstream
from cpstream.pipeline.job.run import Request, run

FLEET, SOME = 100_000, 1000  # sensors in all, and those that get new rows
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
    return metered(line, n_cores)


def metered(line: list[str], n_cores: int = 2) -> Cost:
    meter = [sys.executable, "-c", METER, json.dumps(CORES[:n_cores])]
    return Cost(*json.loads(subprocess.check_output([*meter, *line])))


def tables_of(feed: Path) -> Path:
    return feed.with_name(f"{feed.name}-tables")


def readings(n_sensors: int, start: int, stop: int, n_columns: int, spacing: int | None) -> pl.DataFrame:
    """At 1 Hz, in time order. The first column jumps every `spacing` rows."""
    seconds, random = np.arange(start, stop).repeat(n_sensors), np.random.default_rng([start, n_sensors])
    values = random.normal(size=(n_columns, len(seconds)))
    values[0] += 3 * (seconds // spacing % 2 if spacing else 0)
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


def with_habits(n_sensors: int) -> pl.DataFrame:
    """Four weeks of a plant's healthy feeds, a column of each. `age` counts the rows from the end."""
    kinds, parts = list(plant.HEALTHY.values()), []
    for number in range(n_sensors):
        one = kinds[number % len(kinds)](np.random.default_rng(number))
        rows = pl.DataFrame({"time": one.index.values, "x0": one.iloc[:, 0].to_numpy(float)})
        parts.append(rows.with_columns(sensor=pl.lit(f"s{number}"), age=pl.len() - pl.row_index()))
    return pl.concat(parts)


@cache
def feed_of(name: str) -> Path:
    if name == "tiny":
        return put(name, readings(1, 0, 1000, 2, 500))
    if name == "wide":
        return put(name, readings(10_000, 0, 200, 2, 100))
    for start in range(0, {"small": 50_000, "large": 500_000}[name], 5000):
        put(name, readings(40, start, start + 5000, 2, 2500))
    return ROOT / name


@cache
def start_up(n_cores: int) -> Cost:
    return min((timed(feed_of("tiny"), True, n_cores) for _ in range(3)), key=lambda cost: cost.cpu)


@cache
def backfill(name: str) -> Cost:
    return timed(feed_of(name), True)


def net(cost: Cost) -> float:
    return cost.cpu - start_up(2).cpu


def show(measure: str, figure: float, *costs: Cost) -> None:
    runs = "; ".join(f"{cost.wall:.1f} s, {cost.cpu:.1f} of CPU, {cost.gib:.2f} GiB" for cost in costs)
    print(f"| {measure} | {figure:.3g} | {runs} |", flush=True)


def least_work(feed: Path, n_sensors: int) -> float:
    """CPU seconds to detect, and to read, sort, store and reread each partition."""
    one = pl.scan_parquet(feed).filter(sensor="s0").sort("time").select("x0", "x1").collect().to_numpy()
    cpstream.detect(one)
    began = time.process_time()
    cpstream.detect(one)
    detection, began = n_sensors * (time.process_time() - began), time.process_time()
    for path in feed.iterdir():
        pl.read_parquet(path).sort("sensor", "time").write_parquet(ROOT / "copy")
        pl.read_parquet(ROOT / "copy")
    return detection + time.process_time() - began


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


def append() -> None:
    rows, costs = with_habits(SOME), []
    for most, least in pairwise((len(rows), 12, 7, 2, 1, 0)):
        part = rows.filter(pl.col("age").is_between(least, most, closed="right")).drop("age")
        costs.append(timed(put("habits", part)))
    first, five, one = costs[0], Cost(*np.mean(costs[1:3], axis=0)), Cost(*np.mean(costs[3:], axis=0))
    show(f"5 rows added to {SOME:,} series with habits / their backfill", net(five) / net(first), five, first)
    show(f"cores for {FLEET:,} such, with a row and a run a minute", net(one) * FLEET / SOME / 60, one)
    stored = sum(path.stat().st_size for path in tables_of(ROOT / "habits").rglob("rows-*"))
    show("GB a day of their stored rows", stored / len(rows) * FLEET * 1440 / 1e9)


def fleet() -> None:
    """Series share their tables' files with their neighbours by name, so it matters which get rows."""
    for size in (FLEET // 10, FLEET):
        name, more = f"fleet-{size}", readings(size, 50, 55, 1, None)
        first, names = timed(put(name, readings(size, 0, 50, 1, None))), more["sensor"].unique().sort()
        show(f"{size:,} series of 50 rows: ms a series", 1000 * net(first) / size, first)
        for label, chosen in (("neighbours", names[:SOME]), ("from all over", names[1 :: size // SOME])):
            cost = timed(put(name, more.filter(pl.col("sensor").is_in(chosen.implode()))))
            show(f"5 rows added to {SOME:,} of them, {label} / the backfill", net(cost) / net(first), cost)


def files() -> None:
    (feed := ROOT / "files").mkdir()
    for number, rows in enumerate(readings(5, 0, 50_000, 2, 2500).iter_slices(50)):
        rows.write_csv(feed / f"{number}.csv")
    cost, began = timed(feed), time.process_time()
    for path in feed.iterdir():
        pl.read_csv(path, try_parse_dates=True)
    plain, ours = time.process_time() - began, net(cost)
    show("5,000 CSV files of 50 rows: ms of CPU a file, detection included", ours / 5, cost)
    show("the same / polars' read_csv of each", ours / plain)


def cores() -> None:
    for name, label in (("large", "40 long series"), ("wide", "10,000 short series")):
        two, one = backfill(name), timed(feed_of(name), True, 1)
        ratio = (two.wall - start_up(2).wall) / (one.wall - start_up(1).wall)
        show(f"wall time on two cores / on one, {label}", ratio, two, one)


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
    """Each worker has one thread. The scheduler's and Prefect's own server's time is not counted."""
    from distributed import LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "processes": True,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    feed = put("cluster", readings(FLEET // 10, 0, 50, 1, None))
    alone = timed(feed)
    with (
        prefect_server(),
        LocalCluster(
            n_workers=2, threads_per_worker=1, env={"POLARS_MAX_THREADS": "1"}, **loopback
        ) as cluster,
        cluster.get_client() as client,
    ):

        def with_workers(feed: Path, afresh: bool) -> tuple[Cost, float]:
            """Also the busiest worker's share of their CPU time."""
            before = client.run(time.process_time)
            cost = timed(feed, afresh, flags=("--dask", cluster.scheduler_address))
            spent = [now - before[name] for name, now in client.run(time.process_time).items()]
            peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
            whole = Cost(cost.wall, cost.cpu + sum(spent), max(cost.gib, *peaks.values()))
            return whole, max(spent) / sum(spent)

        first, share = with_workers(feed, True)
        more, _ = with_workers(put("cluster", readings(SOME, 50, 55, 1, None)), False)
    show(
        f"{FLEET // 10:,} series on two Dask workers / on none, start-up included",
        first.cpu / alone.cpu,
        first,
    )
    show("the busier worker's share", share)
    show(f"5 rows added to {SOME:,} of them / that backfill", more.cpu / first.cpu, more)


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
        timed(put("warm", with_habits(len(plant.HEALTHY)).drop("age")))  # compiles the kernels
        print("| measure | figure | runs |\n| --- | --- | --- |")
        imports = min(metered([sys.executable, "-c", "import polars, numpy, pandas"]).cpu for _ in range(3))
        show(
            "a run of 1,000 rows / importing polars, numpy and pandas", start_up(2).cpu / imports, start_up(2)
        )
        for name in filter(set(sys.argv[1:] or parts).__contains__, parts):  # later ones undo earlier tables
            parts[name]()
