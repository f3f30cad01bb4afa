"""What the pipeline costs beside the least that any must do, and what a large fleet would need.

    python benchmarks/pipeline.py [speed] [sizing] [quiet]

prints the figures of docs/accuracy.md. Run it on an idle Linux machine, with 3 GB of free disk.
"""

import json
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import cpstream
from cpstream.job.run import Request, run
from cpstream.runtime.parallel import n_cores

FLEET, SHARD = 100_000, 1000  # sensors in all, and in one output folder
HOUR, DAY = 3600, 86_400
START = np.datetime64("2025-01-01", "us")

# A child inherits its parent's peak memory, so a small process stands in between.
METER = """
import json, resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20]))
"""


class Cost(NamedTuple):
    wall: float
    cpu: float
    gib: float


def timed(feed: Path) -> Cost:
    program = Path(sys.executable).with_name("cpstream")
    line = [program, "run", feed, "--out", tables_of(feed), "--series", "sensor", "--no-prefect"]
    return Cost(*json.loads(subprocess.check_output([sys.executable, "-c", METER, *line])))


def tables_of(feed: Path) -> Path:
    return feed.with_name(f"{feed.name}-tables")


def write(feed: Path, n_sensors: int, start: int, stop: int, n_columns: int, spacing: int | None) -> Path:
    """A partition at 1 Hz, in time order. The first column jumps every `spacing` rows."""
    seconds, random = np.arange(start, stop).repeat(n_sensors), np.random.default_rng([start, n_sensors])
    sensors = np.tile(np.arange(n_sensors), stop - start)
    values = random.normal(size=(n_columns, len(seconds)))
    if spacing:
        values[0] += 3 * ((seconds + 37 * sensors) // spacing % 2)
    rows = pl.DataFrame({"time": START + seconds * np.timedelta64(1, "s"), "sensor": sensors})
    rows = rows.with_columns(
        pl.format("s{}", "sensor"), **{f"x{i}": x.round(3) for i, x in enumerate(values)}
    )
    feed.mkdir(exist_ok=True)
    rows.write_parquet(feed / f"{start}.parquet")
    return feed


def start_up(root: Path) -> Cost:
    """A run of 1,000 rows, once the kernels are compiled."""
    timed(write(root / "warm", 1, 0, 100_000, 2, 500))
    return min(timed(write(root / f"tiny-{count}", 1, 0, 1000, 2, 500)) for count in range(3))


def least_work(feed: Path, n_sensors: int) -> float:
    """CPU seconds of detection alone, plus the time to read, sort, store and reread each partition."""
    one = pl.scan_parquet(feed).filter(sensor="s0").sort("time").select("x0", "x1").collect().to_numpy()
    cpstream.detect(one)
    began = time.process_time()
    cpstream.detect(one)
    detection, began, copy = (
        n_sensors * (time.process_time() - began),
        time.perf_counter(),
        feed.parent / "copy",
    )
    for path in feed.iterdir():
        pl.read_parquet(path).sort("sensor", "time").write_parquet(copy)
        pl.read_parquet(copy)
    return detection + time.perf_counter() - began


def speed(root: Path, tiny: Cost) -> None:
    for start in range(0, 495_000, 5000):
        write(root / "large", 40, start, start + 5000, 2, 2500)
        if start < 50_000:
            write(root / "small", 40, start, start + 5000, 2, 2500)
    small, large, floor = timed(root / "small"), timed(root / "large"), least_work(root / "large", 40)
    append = timed(write(root / "large", 40, 495_000, 500_000, 2, 2500))
    wide = timed(write(root / "wide", 10_000, 0, 200, 2, 200))
    work = large.wall - tiny.wall
    print(f"| run, with two value columns | seconds | peak GiB | ratio |\n{'| --- ' * 4}|")
    for label, cost, ratio in [
        ("1,000 rows, which is the start-up", tiny, ""),
        ("2e6 rows in 40 series", small, ""),
        ("2e7 rows in 40 series", large, f"{work / floor:.2f} × detection's CPU time plus a plain copy"),
        ("1% more rows appended", append, f"{(append.wall - tiny.wall) / work:.0%} of that backfill"),
        ("2e6 rows in 10,000 series", wide, f"{wide.wall / small.wall:.1f} × the same rows in 40 series"),
    ]:
        print(f"| {label} | {cost.wall:.1f} | {cost.gib:.2f} | {ratio} |")
    print("\nThe first two ratios leave out the start-up.\n")


def sizing(root: Path, tiny: Cost) -> None:
    feed, hours, shards = root / "shard", 6, FLEET // SHARD
    for hour in range(hours):
        write(feed, SHARD, hour * HOUR, (hour + 1) * HOUR, 1, DAY)
    backfill = timed(feed)
    sizes = {path: path.stat().st_size for path in tables_of(feed).rglob("*.parquet")}
    rows = sum(size for path, size in sizes.items() if path.name.startswith("rows-"))
    hourly = timed(write(feed, SHARD, hours * HOUR, (hours + 1) * HOUR, 1, DAY))
    end = (hours + 1) * HOUR
    often = [timed(write(feed, SHARD, start, start + 300, 1, DAY)) for start in range(end, end + 2400, 300)]
    brief = Cost(*np.mean(often, axis=0))

    def cores(cost: Cost, interval: int) -> str:
        return f"{cost.cpu:.1f} CPU seconds, {cost.gib:.2f} GiB | {shards * cost.cpu / interval:.2f} cores"

    def disk(size: float) -> str:
        per_row = size / (SHARD * hours * HOUR)
        return f"{per_row:.3g} bytes a row | {FLEET * DAY * per_row / 1e9:.2g} GB a day"

    rate = SHARD * hours * HOUR / (backfill.cpu - tiny.cpu)
    print(f"| one column at 1 Hz | measured on {SHARD:,} sensors | for {FLEET:,} sensors |\n{'| --- ' * 3}|")
    print(f"| a run every hour | {cores(hourly, HOUR)} |")
    print(f"| a run every 5 minutes | {cores(brief, 300)} |")
    print(f"| backfill | {rate:.2g} rows a CPU second | {FLEET * 24 / rate:.1f} core hours a day of data |")
    print(f"| stored rows | {disk(rows)} |")
    print(f"| index, windows' results and tables | {disk(sum(sizes.values()) - rows)} |")
    print(f"\nThe last column is for {shards} such folders. The readings are noise with three decimals.\n")


def quiet(root: Path, tiny: Cost) -> None:
    feed, n_alerts = root / "quiet", 0
    for start in range(0, 1_000_000, 5000):
        request = Request([str(write(feed, 1, start, start + 5000, 2, None))], str(tables_of(feed)))
        n_alerts += len(run(request).new_breaks)
    print(f"A quiet feed of 1e6 rows, replayed in 200 appends, announces {n_alerts} breaks.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, sizing, quiet)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"no part {unknown.pop()!r}.\n{__doc__}")
    print(f"Measured on {n_cores()} cores ({platform.machine()}), with Python {platform.python_version()}.\n")
    with tempfile.TemporaryDirectory(prefix="cpstream-benchmark-") as scratch:
        tiny = start_up(Path(scratch))
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch), tiny)
