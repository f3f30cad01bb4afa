"""Small feeds with known breaks, and ways to run them and compare their tables."""

import re
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from cpstream.pipeline.job.run import Request, run

REPOSITORY = Path(__file__).parent.parent
WINDOW = 400
SETTINGS = {"time": "time", "series": ["sensor"], "window": WINDOW}
FLAGS = ["--time", "time", "--series", "sensor", "--window", str(WINDOW)]
ORDER = {
    "segments": ["series", "start_row"],
    "breaks": ["series", "break_row"],
    "segment_stats": ["series", "segment_id", "variable"],
    "episodes": ["series", "episode_id"],
}
START = np.datetime64("2025-01-01", "us")


def sensor(name="pump", n_rows=2000, breaks=(), seed=0, jump=6.0):
    """A row a minute. `flow` jumps up and down at the breaks, and `pressure` is steady."""
    noise = np.random.default_rng(seed).normal(size=(2, n_rows))
    is_high = np.searchsorted(breaks, np.arange(n_rows), side="right") % 2
    return pl.DataFrame(
        {
            "time": START + np.arange(n_rows) * np.timedelta64(1, "m"),
            "sensor": name,
            "flow": 50 + noise[0] + jump * is_high,
            "pressure": 1e5 + noise[1],
        }
    )


def plant(random, n_rows=4000):
    """Habits, a cycle of more than a window, and episodes, at a row every five minutes."""
    row = np.arange(n_rows)
    switches = np.cumsum(random.integers(25, 60, n_rows // 20))
    pump = sensor("pump", n_rows, switches, seed=random.integers(1000), jump=12)
    room = sensor("room", n_rows, seed=random.integers(1000))
    room = room.with_columns(pl.col("flow") + 5 * np.sin(2 * np.pi * row / 288))
    flow, kept = np.array(sensor(n_rows=n_rows, seed=random.integers(1000))["flow"]), np.ones(n_rows, bool)
    flow[random.integers(n_rows, size=6)] += 60
    for start, length in zip(random.integers(n_rows, size=3), (15, 120, 700), strict=True):
        flow[start : start + length] = np.nan
    kept[(start := random.integers(n_rows)) : start + 15] = False
    flaky = sensor("flaky", n_rows).with_columns(flow=pl.Series(flow).fill_nan(None)).filter(kept)
    slower = pl.col("time").min() + 5 * (pl.col("time") - pl.col("time").min())
    return pl.concat([pump, room, flaky]).with_columns(time=slower).sort("time", "sensor")


def fleet(n_rows=3000):
    """Three sensors, in time order."""
    sensors = [
        sensor("pump-1", n_rows, range(250, n_rows, 430), seed=1),
        sensor("pump-2", n_rows, [n_rows // 2], seed=2),
        sensor("fan", n_rows, seed=3),
    ]
    return pl.concat(sensors).sort("time", "sensor")


def slices(rows, count):
    return list(rows.iter_slices(-(-len(rows) // count)))


def read_tables(out):
    """As any reader of Parquet sees them. Format 1 has no episodes."""
    names = [name for name in ORDER if name != "episodes" or Path(out, name).exists()]
    return {name: pl.read_parquet(f"{out}/{name}/**/*.parquet").sort(ORDER[name]) for name in names}


def assert_same(tables, expected):
    for name, by in ORDER.items():
        assert_frame_equal(tables[name].sort(by), expected[name].sort(by), check_exact=True)


class Site:
    """A folder of partitions, and one for their tables."""

    def __init__(self, root, **settings):
        self.root = Path(tempfile.mkdtemp(dir=root))
        self.feed, self.out = self.root / "feed", self.root / "out"
        self.settings = {name: value for name, value in (SETTINGS | settings).items() if value is not None}
        self.warnings = []
        self.feed.mkdir()

    def put(self, name, rows):
        path = self.feed / (name if "." in str(name) else f"part-{name}.parquet")
        path.parent.mkdir(parents=True, exist_ok=True)
        rows.write_parquet(path) if path.suffix == ".parquet" else rows.write_csv(path)
        return path

    def put_all(self, parts):
        return [self.put(number, rows) for number, rows in enumerate(parts)]

    def run(self, final=False, rebuild=False, announce=None, notify=None, **settings):
        request = Request([str(self.feed)], str(self.out), self.settings | settings, final, rebuild, notify)
        return run(request, self.warnings.append, announce=announce)

    def tables(self):
        return read_tables(self.out)

    def changes(self):
        return pl.read_parquet(self.out / "changes/**/*.parquet")

    def alerts(self):
        return pl.read_parquet(self.out / "alerts/**/*.parquet")

    def incidents(self):
        return pl.read_parquet(self.out / "incidents/**/*.parquet")

    def add(self, rows, **options):
        """Run with one more partition."""
        self.put(len(list(self.feed.iterdir())), rows)
        return self.run(**options)

    def break_rows(self, series="pump"):
        return self.tables()["breaks"].filter(series=series)["break_row"].to_list()

    def files(self, *folders):
        """Each file below some folders of the output, with the time that it was written."""
        paths = (path for folder in folders or ["."] for path in (self.out / folder).rglob("*"))
        return {
            path: path.stat().st_mtime_ns
            for path in paths
            if path.is_file() and path.name not in ("lock", "runs.json")
        }

    def at_once(self, *parts, final=False, **settings):
        """The tables of one run over some rows, elsewhere."""
        other = Site(self.root)
        other.settings = self.settings
        other.put_all(parts)
        other.run(final, **settings)
        return other.tables()


def examples(page, language):
    """The code blocks of a page in docs/."""
    text = (REPOSITORY / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
