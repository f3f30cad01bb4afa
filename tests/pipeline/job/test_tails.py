"""Rows that are calm join their series' last segment with no search."""

import polars as pl
import pytest

import cpstream
from tests.feeds import Site, assert_same, sensor


def test_small_appends_give_the_tables_of_one_run_with_a_search_or_without(site, searched):
    rows, n_searches = sensor(n_rows=900, breaks=[120], seed=1), []
    site.add(rows[:360])
    for stop in range(365, 620, 8):  # past several marks and edges
        searched.clear()
        site.add(rows[site.tables()["segments"]["n_rows"].sum() : stop])
        n_searches.append(len(searched))
        assert_same(site.tables(), site.at_once(rows[:stop]))
    assert 1 / 3 < n_searches.count(0) / len(n_searches) < 1


def test_a_break_in_the_tail_is_found_and_raises_an_alert(site):
    rows = sensor(n_rows=300, breaks=[290])
    site.add(rows[:280])
    site.add(rows[280:])
    assert site.break_rows() == [290]
    assert site.alerts()["event"].to_list() == ["raised"]


def test_a_calm_series_keeps_its_pace(site, searched):
    rows = pl.concat([sensor("alive", 310), sensor("dead", 290, seed=1)])
    start = rows["time"][0]
    for first, stop in ((0, 280), (280, 290), (290, 310)):
        site.add(rows.filter((pl.col("time") - start).dt.total_minutes().is_between(first, stop - 1)))
    assert searched == [256, 256]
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
    assert searched == [256, 300]
    assert_same(site.tables(), site.at_once(rows, final=True))
    assert site.break_rows() == cpstream.detect(rows["flow", "pressure"]).breaks.tolist()
