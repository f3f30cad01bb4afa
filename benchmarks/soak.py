"""However a feed came to be, its tables are those of one fresh run over its rows.

    python benchmarks/soak.py [COUNT [FIRST_SEED]]

plays 1,000 random histories, with small windows: appends, late rows, corrections, overlaps, forgotten
partitions and kills, in files or in a database. It prints the seed of each that ends in other tables, and
exits with 1 if there is one.
"""

import itertools
import sqlite3
import sys
import tempfile
import time
import traceback
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

from cpstream.io.storage.folder import LocalFolder
from cpstream.pipeline.job.forget import forget
from cpstream.pipeline.job.run import Request, run
from cpstream.pipeline.store.frames import TABLES

START = np.datetime64("2025-01-01", "us")
TRAITS = ("steps", "habit", "cycle", "drift", "spikes", "dropout", "stuck", "silence", "ties")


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
        steps[place] = how, number, part.with_columns(pl.col("flow") + 12 * is_wrong)
        steps.insert(random.integers(place + 1, len(steps) + 1), ("correction", number, part))
    return steps


class Killed(BaseException):
    pass


class History:
    def __init__(self, seed: int, home: Path) -> None:
        self.random = random = np.random.default_rng(seed)
        self.home, self.tally = home, Counter[str]()
        window = int(random.choice([100, 150, 250]))
        self.settings = {"time": "time", "series": "sensor", "values": "flow,heat", "window": window}
        for name, value in {"max_gap": "50h", "each": True, "min_change": 2, "model": "mean"}.items():
            self.settings |= {name: value} if random.random() < 0.1 else {}
        share = random.choice([0.35, 0.35, 0.05])  # plain feeds are the ones with calm tails
        self.traits = {trait for trait in TRAITS if random.random() < share}
        lengths = random.integers(window, 9 * window, 1 + (random.random() < 0.3))
        feed = [series(random, f"s{place}", n_rows, self.traits) for place, n_rows in enumerate(lengths)]
        self.rows = pl.concat(feed).sort("time", maintain_order=True)
        self.is_database, self.is_final = random.random(2) < (0.15, 0.3)
        self.feed = f"sqlite:///{home}/feed.db" if self.is_database else str(home / "feed")
        (home / "feed").mkdir()

    def play(self) -> list[str]:
        """What differs at the end."""
        random, out = self.random, str(self.home / "out")
        for how, number, part in deliveries(random, self.rows):
            self.tally[how] += 1
            self._put(number, part)
            self._run(dies_at=random.integers(25) if random.random() < 0.25 else None)
        if not self.is_database and (chance := random.random()) < 0.2:
            copy = self.rows.filter(pl.col("time") >= self.rows["time"][int(random.integers(len(self.rows)))])
            self.tally["overlap" if chance < 0.1 else "forget"] += 1
            self._put(99, copy if chance < 0.1 else copy.with_columns(pl.col("time").dt.offset_by("7m"))[:80])
            self._run()
            if chance >= 0.1:
                forget(out, ["part-99.parquet"], [], lambda message: None)
        if self.is_final or self.was_killed:
            self._run(final=self.is_final)
        self.rows.write_parquet(whole := self.home / "whole.parquet")
        run(Request([str(whole)], f"{out}-fresh", self.settings, self.is_final), lambda message: None)
        return [difference for table in TABLES if (difference := self._compare(table))]

    def _put(self, number: int, rows: pl.DataFrame) -> None:
        if not self.is_database:
            rows.write_parquet(self.home / f"feed/part-{number}.parquet")
            return
        with closing(sqlite3.connect(self.home / "feed.db")) as database, database:
            database.execute("CREATE TABLE IF NOT EXISTS readings (time, sensor, flow, heat, part)")
            database.execute("DELETE FROM readings WHERE part = ?", [number])
            cells = rows.with_columns(pl.col("time").cast(pl.String), part=number).rows()
            database.executemany("INSERT INTO readings VALUES (?, ?, ?, ?, ?)", cells)

    def _run(self, dies_at: int | None = None, final: bool = False) -> None:
        """A run that dies changes no file from then on."""

        def mortal(action):
            def act(*arguments):
                if dies_at is not None and next(actions) >= dies_at:
                    raise Killed
                return action(*arguments)

            return act

        actions, self.was_killed = itertools.count(), True
        given = self.settings | ({"table": "readings", "look_back": "999d"} if self.is_database else {})
        mortals = {name: mortal(getattr(LocalFolder, name)) for name in ("write", "delete")}
        with suppress(Killed), mock.patch.multiple(LocalFolder, **mortals):
            summary = run(Request([self.feed], str(self.home / "out"), given, final), lambda message: None)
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
    tally, failed = Counter[str](), 0
    for played, seed in enumerate(range(first_seed, first_seed + count), 1):
        with tempfile.TemporaryDirectory(prefix="cpstream-soak-") as home:
            history = History(seed, Path(home))
            try:
                differences = history.play()
            except Exception:
                differences = [traceback.format_exc(-3)]
        tally += history.tally
        if differences:
            failed += 1
            print(f"seed {seed}, {sorted(history.traits)}, {history.settings}: {'; '.join(differences)}")
        if played % 50 == 0 or played == count:
            print(f"{failed} of {played} histories differ, after {time.process_time():.0f} s", flush=True)
    print(", ".join(f"{name}: {number:,}" for name, number in sorted(tally.items())))
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
