"""Time the readers beside polars on clean files, for docs/accuracy.md.

python benchmarks/reading.py [ROWS]
"""

import sys
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from cpstream.io.ingest import Partition, ReadOptions, read, settle


def feed(n_rows: int) -> pl.DataFrame:
    random, row = np.random.default_rng(0), pl.int_range(n_rows)
    return pl.select(
        time=datetime(2025, 1, 1) + pl.duration(seconds=row // 20),
        sensor=pl.format("pump-{}", row % 20),
        **{name: pl.Series(random.normal(50, 5, n_rows).round(3)) for name in ("flow", "pressure", "heat")},
    )


def ours(path: Path) -> None:
    """The survey included."""
    partition = Partition(str(path), path.name)
    for _ in read(partition, settle([partition], ReadOptions(series=("sensor",)), print), print):
        pass


def told(path: Path, pattern: str, **dialect: object) -> None:
    """Polars at its best: told the dialect and the pattern of the times."""
    pl.read_csv(path, **dialect)["time"].str.to_datetime(pattern)


def cpu_seconds(work: Callable[[], object]) -> float:
    spent = []
    for _ in range(3):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def main(n_rows: int) -> None:
    rows = feed(n_rows)
    european = {"separator": ";", "decimal_comma": True}
    formats = {
        "Parquet": (rows.write_parquet, pl.read_parquet),
        "CSV": (partial(rows.write_csv, datetime_format="%F %T"), partial(told, pattern="%Y-%m-%d %H:%M:%S")),
        "CSV, decimal commas and day first": (
            partial(rows.write_csv, datetime_format="%d.%m.%Y %T", **european),
            partial(told, pattern="%d.%m.%Y %H:%M:%S", **european),
        ),
    }
    print("| file | million rows per CPU second | CPU time, relative to polars |\n| --- | --- | --- |")
    with TemporaryDirectory() as folder:
        for name, (write, theirs) in formats.items():
            write(path := Path(folder, "feed"))
            spent, peer = cpu_seconds(partial(ours, path)), cpu_seconds(partial(theirs, path))
            print(f"| {name} | {n_rows / spent / 1e6:.1f} | {spent / peer:.1f} |", flush=True)


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 5_000_000)
