"""However a feed came to be, its tables are those of one fresh run over its rows.

    python benchmarks/soak.py [COUNT [FIRST_SEED]]

plays 1,000 random histories, with small windows: appends, late rows, sensors that lag, corrections,
deletions, expiry, wrong clocks, overlaps, forgotten partitions and kills. They are played in files, a Delta
table, SQLite, DuckDB, and the PostgreSQL and Prometheus that .ci/servers installs. It prints the seed of
each that ends in other tables, and exits with 1 if there is one.
"""

import itertools
import sys
import tempfile
import time
import traceback
from collections import Counter
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace
from typing import ClassVar
from unittest import mock

import numpy as np
import polars as pl
from deltalake import DeltaTable, write_deltalake

from cpstream.io.sources import paged
from cpstream.io.storage.folder import LocalFolder
from cpstream.pipeline.job.forget import forget
from cpstream.pipeline.job.run import Request, run
from cpstream.pipeline.store.frames import TABLES

sys.path.append(str(Path(__file__).parents[1]))
from tests import databases

START = np.datetime64("2025-01-01", "us")
TRAITS = ("steps", "habit", "cycle", "drift", "spikes", "dropout", "stuck", "silence", "ties")
KINDS = {"files": 0.5, "Delta": 0.1, "SQLite": 0.1, "DuckDB": 0.05, "PostgreSQL": 0.15, "Prometheus": 0.1}


def series(random: np.random.Generator, name: str, n_rows: int, traits: set[str]) -> pl.DataFrame:
    """A row an hour, of two columns."""
    row, X = np.arange(n_rows), random.normal(size=(n_rows, 2))
    hours = np.ones(n_rows, int)

    def stretch(longest: int) -> slice:
        return slice(start := random.integers(n_rows), start + random.integers(3, longest))

    if "steps" in traits:
        for start in random.integers(n_rows, size=random.integers(1, 6)):
            X[start:, random.integers(2)] += random.normal(0, 4)
    if "habit" in traits:
        switches = np.cumsum(random.integers(25, 70, n_rows))
        X[:, 0] += 8 * (np.searchsorted(switches, row) % 2)
    if "drift" in traits:
        X[:, 1] += np.maximum(row - random.integers(n_rows), 0) * random.normal(0, 0.05)
    if "silence" in traits:
        hours[random.integers(n_rows, size=2)] = random.integers(20, 200, 2)
    if "ties" in traits:
        hours[random.random(n_rows) < 0.1] = 0
    if "cycle" in traits:
        size = np.where(row < random.integers(2 * n_rows), 4, 9)
        X[:, 1] += size * np.sin(2 * np.pi * np.cumsum(hours) / 24)
    if "spikes" in traits:
        X[random.integers(n_rows, size=4), random.integers(2)] += 40
    if "stuck" in traits:
        X[stretch(150), 0] = 1.5
    if "dropout" in traits:
        X[stretch(150), random.integers(2) :] = np.nan
    times = START + np.cumsum(hours) * np.timedelta64(1, "h")
    return pl.DataFrame({"time": times, "sensor": name, "flow": X[:, 0], "heat": X[:, 1]}, nan_to_null=True)


def deliveries(random: np.random.Generator, rows: pl.DataFrame) -> list[tuple[str, int, pl.DataFrame]]:
    """What arrives before each run: how, as which partition, and its rows. Equal times stay together."""
    moment = rows["time"].rank("dense").to_numpy()
    cuts = np.sort(random.integers(10, moment.max(), random.integers(1, 4)))
    if random.random() < 0.5:  # small appends, which may need no search
        cuts = np.union1d(cuts, moment.max() - random.integers(1, 6, 2).cumsum())
    owner = np.searchsorted(cuts, moment)
    if random.random() < 0.5:  # a stretch, or every few rows of it
        start = random.integers(10, moment.max())
        is_late = (moment >= start) & (moment < start + random.integers(1, 150))
        owner[is_late & (moment % random.integers(1, 4) == 0)] = len(cuts) + 1
    if rows["sensor"].n_unique() > 1 and random.random() < 0.5:  # one sensor is always behind
        is_slow = (rows["sensor"] == "s1").to_numpy() & (owner <= len(cuts))
        owner[is_slow] = np.searchsorted(cuts, moment[is_slow] + random.integers(2, 200))
    numbers = np.unique(owner)
    order = random.permutation(numbers) if random.random() < 0.25 else numbers
    parts = {int(number): rows.filter(owner == number) for number in order}
    steps = [
        ("late" if number > len(cuts) or number < max(order[: place + 1]) else "append", number, part)
        for place, (number, part) in enumerate(parts.items())
    ]
    if random.random() < 0.5:
        how, number, part = steps[place := random.integers(len(steps))]
        start = random.integers(len(part))
        is_wrong = pl.row_index().is_between(start, start + random.integers(200))
        steps[place] = how, number, part.with_columns(pl.nth(2) + 12 * is_wrong)
        steps.insert(random.integers(place + 1, len(steps) + 1), ("correction", number, part))
    return steps


class Killed(BaseException):
    pass


class Files:
    settings: ClassVar = {}

    def __init__(self, home: Path) -> None:
        self.url = str(home / "feed")
        Path(self.url).mkdir()

    def put(self, number: int, rows: pl.DataFrame) -> None:
        rows.write_parquet(f"{self.url}/part-{number}.parquet")


class Table:
    settings: ClassVar = {"table": "readings"}

    def __init__(self, database) -> None:
        self.database, self.url, self.is_new = database, database.url, True

    def put(self, number: int, rows: pl.DataFrame) -> None:
        if not self.is_new:
            self.delete(f"part = {number}")
        self.append(rows.with_columns(part=pl.lit(number, pl.Int64)))
        self.is_new = False

    def expire(self, sensor: str, until: datetime) -> None:
        self.delete(f"sensor LIKE '{sensor}%' AND time < '{until}'")

    def append(self, rows: pl.DataFrame) -> None:
        self.database.append("readings", rows)

    def delete(self, condition: str) -> None:
        self.database.execute(f"DELETE FROM readings WHERE {condition}")


class Delta(Table):
    settings: ClassVar = {}

    def __init__(self, home: Path) -> None:
        self.url, self.is_new = str(home / "feed"), True

    def append(self, rows: pl.DataFrame) -> None:
        write_deltalake(self.url, rows.to_arrow(), mode="append")
        if len(rows) % 3 == 0:
            DeltaTable(self.url).optimize.compact()

    def delete(self, condition: str) -> None:
        DeltaTable(self.url).delete(condition)


class Metrics:
    """A series takes its samples in order, so each delivery has a label of its own, which the query drops.

    A correction is lower than what it corrects. Nothing is deleted, as Prometheus 2.34 then answers some
    queries with deleted samples.
    """

    def __init__(self, server: databases.Prometheus, name: str) -> None:
        self.server, self.url, self.name, self.turns = server, server.url, name, itertools.count()
        promql = f"min by (sensor) (last_over_time({name}[1h]))"
        days = (datetime.now() - datetime(2024, 12, 1)).days
        self.settings = {"promql": promql, "step": "1h", "history": f"{days}d"}

    def put(self, number: int, rows: pl.DataFrame) -> None:
        labels = {"__name__": self.name, "turn": str(next(self.turns))}
        for (sensor,), own in rows.group_by("sensor"):
            values = own["value"].fill_null(np.nan)
            self.server.write(labels | {"sensor": sensor}, own["time"].dt.epoch("s") - 3, values)


class History:
    def __init__(self, seed: int, home: Path, postgres: str, prometheus: databases.Prometheus) -> None:
        self.random = random = np.random.default_rng(seed)
        self.home, self.kind = home, random.choice(list(KINDS), p=list(KINDS.values()))
        self.days = 0.0  # that the audit's clock is put forward by
        self.tally = Counter({f"in {self.kind}": 1})
        window = int(random.choice([100, 150, 250]))
        self.settings = {"time": "time", "series": "sensor", "values": "flow,heat", "window": window}
        for name, value in {"max_gap": "50h", "each": True, "min_change": 2, "model": "mean"}.items():
            self.settings |= {name: value} if random.random() < 0.1 else {}
        share = random.choice([0.35, 0.35, 0.05])  # plain feeds are the ones with calm tails
        self.traits = {trait for trait in TRAITS if random.random() < share}
        self.traits -= {"ties"} if self.kind == "Prometheus" else set()
        lengths = random.integers(window, 9 * window, 1 + (random.random() < 0.4))
        feed = [series(random, f"s{place}", n_rows, self.traits) for place, n_rows in enumerate(lengths)]
        self.rows = pl.concat(feed).sort("time", maintain_order=True)
        self.is_large, self.is_final = random.random(2) < (0.4, 0.3)  # a large table is audited in turns
        if self.kind == "Prometheus":
            self.rows = self.rows.select(pl.col("time").dt.replace_time_zone("UTC"), "sensor", value="flow")
            self.settings["values"] = "value"
        if self.kind == "PostgreSQL":
            databases.Database(postgres).execute("DROP TABLE IF EXISTS readings")
        self.feed = {
            "files": lambda: Files(home),
            "Delta": lambda: Delta(home),
            "SQLite": lambda: Table(databases.SQLite(home)),
            "DuckDB": lambda: Table(databases.DuckDB(home)),
            "PostgreSQL": lambda: Table(databases.Database(postgres)),
            "Prometheus": lambda: Metrics(prometheus, f"flow_{seed}"),
        }[self.kind]()

    def play(self) -> list[str]:
        """What differs at the end."""
        random, out, rows = self.random, str(self.home / "out"), self.rows
        for how, number, part in deliveries(random, rows):
            self.tally[how] += 1
            self.feed.put(number, part)
            self._run(dies_at=random.integers(25) if random.random() < 0.25 else None)
            if self.kind != "Prometheus" and len(part) > 60 and random.random() < 0.1:
                self.tally["wrong clock"] += 1
                self.feed.put(98, part[:3].with_columns(pl.col("time").dt.offset_by("72y")))
        copy, chance = (
            rows.filter(pl.col("time") >= rows["time"][int(random.integers(len(rows)))]),
            random.random(),
        )
        extra = copy.with_columns(pl.col("time").dt.offset_by("7m"))[:80]
        if self.kind == "files" and chance < 0.2:
            self.tally["overlap" if chance < 0.1 else "forget"] += 1
            self.feed.put(99, copy if chance < 0.1 else extra)
            self._run()
            if chance >= 0.1:
                forget(out, ["part-99.parquet"], [], lambda message: None)
        if isinstance(self.feed, Table) and chance < 0.4:
            self.tally["deletion"] += 1
            self.feed.put(99, extra)
            self._run_for_a_day()
            self.feed.delete("part = 99")
            if chance < 0.2:
                self._run_for_a_day()
        if isinstance(self.feed, Table) and random.random() < 0.5:
            self.tally["expiry"] += 1
            if is_deleting := 0.2 <= chance < 0.4:
                rows = rows.filter(
                    pl.col("time") < extra["time"].min()
                )  # so that some row before those stays
            else:
                self._run_for_a_day()
            ends = rows.group_by("sensor").agg(pl.max("time"))["time"]
            if len(ends) == self.rows["sensor"].n_unique():
                until = rows["time"][int(random.integers(len(rows)))]
                self.feed.expire(random.choice(["s", "s0"]), min(until, ends.min()) if is_deleting else until)
        if self.is_final or self.was_killed or self.kind != "files" or self.tally["wrong clock"]:
            self._run_for_a_day(final=self.is_final)
        self.rows.write_parquet(whole := self.home / "whole.parquet")
        run(Request([str(whole)], f"{out}-fresh", self.settings, self.is_final), lambda message: None)
        return [difference for table in TABLES if (difference := self._compare(table))]

    def _run_for_a_day(self, final: bool = False) -> None:
        """So that the audit goes all the way round."""
        if self.is_large and self.kind not in ("files", "Delta"):
            self._run()
            self.days += 0.6
        self._run(final=final)

    def _run(self, dies_at: int | None = None, final: bool = False) -> None:
        """A run that dies changes no file from then on."""

        def mortal(action):
            def act(*arguments):
                if dies_at is not None and next(actions) >= dies_at:
                    raise Killed
                return action(*arguments)

            return act

        actions, self.was_killed = itertools.count(), True
        request = Request([self.feed.url], str(self.home / "out"), self.settings | self.feed.settings, final)
        mortals = {name: mortal(getattr(LocalFolder, name)) for name in ("write", "delete")}
        sizes = {"PAGE_CELLS": 2000, "SPAN_CELLS": 300} | ({"AUDIT_CELLS": 1000} if self.is_large else {})
        clock = SimpleNamespace(time=lambda: time.time() + 86_400 * self.days)
        with (
            suppress(Killed),
            mock.patch.multiple(LocalFolder, **mortals),
            mock.patch.multiple(paged, time=clock, **sizes),
        ):
            summary = run(request, lambda message: None)
            assert not summary.set_aside, summary.set_aside
            self.was_killed = False
        self.tally.update(run=1, kill=self.was_killed)

    def _compare(self, table: str) -> str | None:
        ours, fresh = (pl.read_parquet(self.home / out / table / "*.parquet") for out in ("out", "out-fresh"))
        self.tally[f"row of {table}"] += len(fresh)
        if ours.shape != fresh.shape:
            return f"{table} has {len(ours)} rows for {len(fresh)}"
        columns = [name for name in fresh.columns if not ours[name].equals(fresh[name])]
        return f"{table} differs in {', '.join(columns)}" if columns else None


def main(count: int = 1000, first_seed: int = 0) -> int:
    with databases.running_postgres() as postgres, databases.running_prometheus() as prometheus:
        return play_all(count, first_seed, f"{postgres}/postgres", prometheus)


def play_all(count: int, first_seed: int, postgres: str, prometheus: databases.Prometheus) -> int:
    tally, failed = Counter[str](), 0
    for played, seed in enumerate(range(first_seed, first_seed + count), 1):
        with tempfile.TemporaryDirectory(prefix="cpstream-soak-") as home:
            history = History(seed, Path(home), postgres, prometheus)
            try:
                differences = history.play()
            except Exception:
                differences = [traceback.format_exc(-3)]
        tally += history.tally
        if differences:
            failed += 1
            print(f"seed {seed}, {dict(history.tally)}, {sorted(history.traits)}, {history.settings}:")
            print("; ".join(differences), flush=True)
        if played % 50 == 0 or played == count:
            print(f"{failed} of {played} histories differ, after {time.process_time():.0f} s", flush=True)
    print(", ".join(f"{name}: {number:,}" for name, number in sorted(tally.items())))
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
