"""Rows that lie far ahead of their feed."""

import time
from datetime import datetime, timedelta

import polars as pl
import pytest

from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.job.forget import forget
from cpstream.pipeline.store.status import read_status
from tests.feeds import Site, assert_same, fleet, sensor

ROWS = fleet(500)
TIME = pl.col("time")


def dated(rows, start):
    return rows.with_columns(TIME - TIME.min() + start)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, model="mean")


@pytest.mark.parametrize(
    "wild",
    [
        dated(ROWS[:9], datetime(2099, 1, 1)),
        dated(sensor("new", 900), datetime(2099, 1, 1)),
        dated(ROWS[:3], datetime(2025, 9, 1)),
    ],
    ids=["a few", "a wrong clock", "in the past"],
)
def test_they_are_named_and_left_out_in_any_order(site, wild):
    expected = site.at_once(ROWS)
    for parts in ([wild, ROWS], [ROWS[:900], wild, ROWS[900:]], [pl.concat([ROWS, wild])]):
        other = Site(site.root, model="mean")
        for part in parts:
            other.add(part)
        assert_same(other.tables(), expected)
        written = other.files()
        other.run()
        assert other.files().items() <= written.items()
        (warning,) = other.warnings
        assert f"{len(wild)} rows of" in warning


def test_they_count_once_the_feed_gets_there(site, monkeypatch):
    now = time.time()
    rows = dated(ROWS, datetime.fromtimestamp(now) - timedelta(days=1))
    early = dated(sensor("new", 3), datetime.fromtimestamp(now) + timedelta(days=4))
    assert site.add(pl.concat([rows, early])).n_rows == len(rows)
    monkeypatch.setattr(time, "time", lambda: now + 4 * 86_400)
    site.run()
    assert_same(site.tables(), site.at_once(rows, early))
    assert "new" in site.tables()["segments"]["sensor"]


def test_a_feed_that_resumes_after_years_loses_nothing(site):
    later = dated(ROWS, datetime(2026, 1, 1))
    for part in (ROWS, later[:3], later[3:]):
        site.add(part)
    assert site.run().n_rows == 2 * len(ROWS)


@pytest.mark.parametrize(
    "rows",
    [
        dated(ROWS, datetime(2099, 1, 1)),
        pl.concat([dated(ROWS[:3], datetime(1970, 1, 1)), dated(ROWS, datetime(2099, 1, 1))]),
        sensor(n_rows=200).with_columns(time=pl.datetime(1900 + pl.row_index(), 1, 1)),
    ],
    ids=["a simulation", "with strays before it", "a projection"],
)
def test_a_feed_may_lie_in_the_future(site, rows):
    assert site.add(rows).n_rows == len(rows)


def test_they_can_be_corrected_and_forgotten(site):
    site.put_all(
        [ROWS, wild := dated(ROWS[:9], datetime(2099, 1, 1)), wild.with_columns(sensor=pl.lit("new"))]
    )
    site.run()
    forget(str(site.out), ["part-1.parquet"], ["new"], print)
    assert len(pl.read_parquet(site.out / "_state/data/rows-*")) == len(ROWS)


@pytest.mark.parametrize("came_first", [False, True])
def test_they_neither_age_a_series_nor_hide_its_silence(tmp_path, came_first):
    site = Site(tmp_path, model="mean", window=100, retain="10h")
    rows = fleet(1500)
    parts = [dated(rows[:900], datetime(2099, 1, 1)), rows[:3000]]
    for part in parts if came_first else [pl.concat(parts)]:
        site.add(part)
    assert "900 rows are dated far ahead" in read_status(open_folder(site.out)).set_aside["problem"].item()
    for part in rows[3000:].filter(pl.col("sensor") != "fan").iter_slices(500):
        summary = site.add(part)
    assert summary.n_rows == 4000
    assert site.alerts().filter(kind="silence", event="raised")["series"].to_list() == ["fan"]
