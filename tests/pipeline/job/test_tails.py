"""Rows that are quiet join their series' last segment with no search."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import cpstream
from tests.feeds import Site, assert_same, sensor


def test_small_appends_give_the_tables_of_one_run_with_a_search_or_without(tmp_path, searched):
    site, rows, n_searches = Site(tmp_path, window=1000), sensor(n_rows=2600, breaks=[120], seed=1), []
    site.add(rows[:2000])
    for stop in range(2030, 2600, 30):  # past two marks and an edge
        searched.clear()
        site.add(rows[stop - 30 : stop])
        n_searches.append(len(searched))
        assert_same(site.tables(), site.at_once(rows[:stop]))
    assert 1 / 2 < n_searches.count(0) / len(n_searches) < 1


@pytest.mark.parametrize("name", ["pump", "room", "follower", "meter"])
def test_a_feed_with_habits_is_searched_only_at_its_marks_and_at_its_fault(tmp_path, searched, name):
    random, row = np.random.default_rng(0), np.arange(6000)
    switches = np.cumsum(random.integers(25, 60, 300))
    switches = switches[abs(switches - 5950) > 10]  # or a search could not tell the fault from a switch
    rows = sensor(n_rows=6000, breaks=switches if name == "pump" else [], jump=40)
    flow, wave = rows["flow"].to_numpy(), 30 * np.sin(row * np.pi / 720)
    weather = random.normal(size=6000).cumsum()
    flow = (
        flow
        + {"room": wave, "follower": 9 * weather}.get(name, 0)
        + (60 if name == "pump" else 12) * (row >= 5950)
    )
    rows = rows.with_columns(flow=flow.cumsum() if name == "meter" else flow)
    rows = rows.with_columns(pressure=weather) if name == "follower" else rows
    site = Site(tmp_path, window=8000)
    site.add(rows[:5800])
    searched.clear()
    for stop in range(5830, 5951, 30):
        site.add(rows[stop - 30 : stop])
    assert len(searched) <= 1
    site.add(rows[5950:5965])
    assert site.tables()["breaks"].filter(~pl.col("routine"))["break_row"].to_list() == [5950]


def test_a_break_in_the_tail_is_found_and_raises_an_alert(tmp_path):
    site, rows = Site(tmp_path, window=8000), sensor(n_rows=3300, breaks=[3290])  # past its first two days
    site.add(rows[:3280])
    site.add(rows[3280:])
    assert site.break_rows() == [3290]
    assert site.alerts()["event"].to_list() == ["raised"]


def test_searches_end_with_an_event_and_come_back_with_its_like(tmp_path, searched):
    mark = 1965  # of a series named "alive"
    is_blip = pl.row_index().is_between(1980, 1985) | pl.row_index().is_between(2190, 2195)
    rows = sensor("alive", 2210).with_columns(pl.col("flow") + 6 * is_blip)
    site, counts = Site(tmp_path, window=8000), []
    site.add(rows[:1970])
    assert searched == [mark]
    for start, stop in pairwise((1970, 2160, 2180, 2210)):
        searched.clear()
        site.add(rows[start:stop])
        counts.append(len(searched))
        assert_same(site.tables(), site.at_once(rows[:stop]))
    assert counts == [1, 0, 1]


def test_a_tail_never_starts_between_equal_times(tmp_path):
    rows = sensor(n_rows=700).with_columns(pl.col("time").dt.truncate("7m"))
    site = Site(tmp_path, window=8000, duplicates="keep")
    for part in (rows[:630], rows[630:665], rows[665:]):
        site.add(part)
    assert site.tables()["segments"]["n_rows"].sum() == 700
    assert_same(site.tables(), site.at_once(rows))


def test_a_quiet_series_keeps_its_pace(tmp_path, searched):
    site, rows = Site(tmp_path, window=8000), pl.concat([sensor("alive", 2030), sensor("dead", 2010, seed=1)])
    minutes = (pl.col("time") - rows["time"][0]).dt.total_minutes()
    for first, stop in ((0, 2000), (2000, 2010), (2010, 2030)):
        site.add(rows.filter(minutes.is_between(first, stop - 1)))
    assert len(searched) == 2
    assert site.alerts()["series", "kind"].rows() == [("dead", "silence")]


@pytest.mark.parametrize("row", [100, 270], ids=["before the mark", "in the tail"])
def test_a_correction_shows(site, row):
    rows = sensor(n_rows=300)
    site.put_all([rows[:row], rows[row:].with_columns(pl.col("flow") + 0.01)])
    site.run()
    site.put(1, rows[row:290])
    site.run()
    assert_same(site.tables(), site.at_once(rows[:290]))


def test_a_gap_in_the_tail_ends_a_segment(tmp_path):
    site, rows = Site(tmp_path, max_gap="90s"), sensor(n_rows=300)
    site.add(rows[:280])
    site.add(rows[281:])
    assert site.break_rows() == [280]


def test_a_dropout_that_outlasts_the_window_goes_on_to_the_last_row(site):
    rows = sensor(n_rows=1500).with_columns(pl.when(pl.row_index() < 500).then("pressure"))
    for part in (rows[:1495], rows[1495:]):
        site.add(part)
    assert site.tables()["episodes"]["kind", "end_row"].rows() == [("dropout", 1500)]


def test_a_final_series_is_searched_to_its_end(site, searched):
    rows = sensor(n_rows=300, breaks=[100])
    site.add(rows)
    site.run(final=True)
    assert searched[0] < searched[-1] == 300
    assert_same(site.tables(), site.at_once(rows, final=True))
    assert site.break_rows() == cpstream.detect(rows["flow", "pressure"]).breaks.tolist()
