"""Whatever befalls a feed on its way, its tables end up as those of one run."""

import errno
import itertools
import os
from contextlib import contextmanager, suppress
from unittest import mock

import numpy as np
import polars as pl
import pytest

import cpstream
from cpstream.io.storage.folder import LocalFolder
from cpstream.pipeline.job import detecting
from cpstream.pipeline.job.forget import forget
from cpstream.pipeline.windows import windows
from tests.feeds import ORDER, Site, assert_same, plant, sensor

SEEDS = range(int(os.environ.get("CPSTREAM_TEST_SEEDS", "12")))


class Killed(BaseException):
    pass


def random_feed(random):
    """Series of any length, with outages, missing values, and a column that comes and goes."""
    series = []
    for name in "abc"[: random.integers(1, 4)]:
        n_rows = int(random.choice([3, 150, 1500, 4000]))
        breaks = np.sort(random.integers(0, n_rows, n_rows // 300))
        minutes = np.cumsum(random.choice([1, 2, 900], n_rows, p=[0.9, 0.099, 0.001]))
        rows = sensor(name, n_rows, breaks, seed=random.integers(1000), jump=random.choice([1.0, 6.0]))
        is_there = (np.arange(n_rows) // 700 % 2 == 0) & (random.random(n_rows) > 0.02)
        series.append(
            rows.with_columns(
                time=pl.col("time").first() + pl.duration(minutes=pl.Series(minutes)),
                pressure=pl.when(pl.Series(is_there)).then("pressure"),
            )
        )
    return pl.concat(series).sort("time", "sensor")


def random_partitions(random, rows):
    """Spans of time, some overlapping; or rows dealt out at random."""
    count = random.integers(2, 9)
    if random.random() < 0.25:
        return rows.with_columns(part=random.integers(count, size=len(rows))).partition_by(
            "part", include_key=False
        )
    cuts = [0, *np.sort(random.integers(0, len(rows), count - 1)), len(rows)]
    parts = (
        rows[int(start) : int(stop + random.choice([0, 0, 200]))] for start, stop in itertools.pairwise(cuts)
    )
    return [part for part in parts if len(part)]


@contextmanager
def failing(random):
    """The process dies or the disk fills at some write, or a window's search fails; or all goes well."""
    kind, calls, limit = (
        random.choice(["none", "kill", "disk", "search"]),
        itertools.count(),
        random.integers(16),
    )
    owner, name = (windows, "detect_window") if kind == "search" else (LocalFolder, "write")
    real = getattr(owner, name)

    def faulty(*args, **kwargs):
        if kind != "none" and next(calls) >= limit:
            raise {"kill": Killed(), "disk": OSError(errno.ENOSPC, "No space"), "search": ArithmeticError()}[
                kind
            ]
        return real(*args, **kwargs)

    expected = {"none": (), "kill": Killed, "disk": OSError, "search": cpstream.InputError}[kind]
    with mock.patch.object(owner, name, faulty), suppress(expected):
        yield


def follow(copy, site, generation):
    """Load the changes after a generation, as a warehouse would."""
    tables, changes = site.tables(), site.changes().filter(pl.col("generation") > generation)
    for entity, key, op in changes.sort("generation")["entity", "id", "op"].iter_rows():
        for name in ["segments", "segment_stats"] if entity == "segment" else ["breaks"]:
            copy[name, key] = (
                tables[name].filter(pl.col(f"{entity}_id") == key).rows() if op == "upsert" else []
            )
    return max(changes["generation"], default=generation)


def assert_whole(site):
    if (site.out / "_state/manifest.json").exists():
        read = cpstream.read(site.out)
        assert len(read.segments) == len(read.breaks) + read.segments["series"].n_unique()
        assert set(read.segment_stats["segment_id"]) == set(read.segments["segment_id"])
    for name, key in ORDER.items():
        if files := list((site.out / name).glob("*")):
            assert not pl.read_parquet(files).select(key).is_duplicated().any()


@pytest.mark.parametrize("seed", SEEDS)
def test_any_history_ends_in_the_tables_of_one_run(tmp_path, request, monkeypatch, seed):
    random = np.random.default_rng(seed)
    rows = plant(random, 2500) if seed % 3 == 2 else random_feed(random)
    settings = {
        "window": int(random.choice([100, 200] if seed % 3 == 2 else [100, 400])),
        "max_gap": random.choice([None, "2h"]),
    }
    site = Site(tmp_path, **settings, each=bool(random.random() < 0.3), values=["flow", "pressure"])
    expected = site.at_once(rows)
    request.getfixturevalue("small_limits")
    monkeypatch.setattr(detecting, "CONTEXT", int(random.choice([1, 3])))

    parts = random_partitions(random, rows)
    order = random.permutation(len(parts)) if random.random() < 0.7 else range(len(parts))
    faulty, copy, generation = [], {}, 0
    for number in order:
        path, fault = site.put(number, parts[number]), random.choice(["wrong", "cut", *["none"] * 4])
        if fault == "wrong":
            site.put(number, parts[number][len(parts[number]) // 3 :].with_columns(pl.col("flow") * 2))
        if fault == "cut":
            path.write_bytes(path.read_bytes()[:100])
        faulty += [number] * (fault != "none")
        with suppress(cpstream.InputError), failing(random):  # a first run with no usable file is refused
            site.run()
        assert_whole(site)
    stray = site.put("stray", rows.sample(min(len(rows), 40), seed=seed).with_columns(pl.col("flow") + 1))
    site.run()
    generation = follow(copy, site, generation)
    stray.unlink()
    forget(str(site.out), [str(stray)], [], site.warnings.append)
    for number in faulty:
        site.put(number, parts[number])
    assert not site.run().set_aside

    assert_same(site.tables(), expected)
    follow(copy, site, generation)
    for name in ("segments", "breaks", "segment_stats"):
        table = expected[name]
        assert sorted(
            row for key, found in copy.items() if key[0] == name for row in map(str, found)
        ) == sorted(map(str, table.rows()))


@pytest.mark.parametrize("seed", SEEDS[::6])
def test_files_with_no_time_follow_their_paths_in_any_order(tmp_path, small_limits, seed):
    random = np.random.default_rng(seed)
    rows = random_feed(random).drop("time")
    cuts = np.unique([0, *random.integers(0, len(rows), 11), len(rows)]).tolist()
    parts = [rows[start:stop] for start, stop in itertools.pairwise(cuts)]
    site = Site(tmp_path, time=None, values=["flow", "pressure"])
    for number in random.permutation(len(parts)):
        site.put(number, parts[number][::2] if number % 4 == 1 else parts[number])
        site.run()
    site.put_all(parts)
    site.run()
    assert_same(site.tables(), site.at_once(rows))


@pytest.mark.parametrize("feed", [random_feed, plant])
@pytest.mark.parametrize("seed", SEEDS[::6])
def test_appends_never_change_what_is_final(tmp_path, small_limits, seed, feed):
    random = np.random.default_rng(seed)
    rows, final = feed(random), set()
    site = Site(
        tmp_path, window=200, max_gap="2h", retain=random.choice([None, "5h"]), values=["flow", "pressure"]
    )
    for number, part in enumerate(rows.iter_slices(len(rows) // 9 + 1)):
        site.put(number, part)
        site.run()
        tables = site.tables()
        ids = tables["segments"].filter(status="final").select("segment_id")
        now = {
            row
            for name in ("segments", "breaks", "episodes")
            for row in tables[name].filter(status="final").rows()
        }
        now |= set(tables["segment_stats"].join(ids, on="segment_id").rows())
        assert final <= now
        final = now
    assert_same(tables, site.at_once(rows))
    if feed is plant:
        assert tables["breaks"].filter(series="pump")["routine"].mean() > 0.8
        assert set(tables["episodes"]["kind"]) == {"spike", "dropout", "silence"}
        assert len(tables["breaks"].filter(pl.col("break_row") > 1200, series="room")) <= 1  # in ten cycles
