"""Runs that follow each other: appends, late rows, files that change or go."""

import os
import shutil

import polars as pl
import pytest

import cpstream
from cpstream.core.sample import PAST
from cpstream.io.ingest import TIME
from cpstream.pipeline.store import limits
from cpstream.pipeline.store.rows import RowFiles
from cpstream.pipeline.store.snapshot import ROW
from tests.feeds import ORDER, WINDOW, Site, assert_same, fleet, sensor, slices


def test_nothing_new_rewrites_nothing(site, searched):
    paths = site.put_all(slices(fleet(), 3))
    site.run()
    everything, tables = site.files(), site.files(*ORDER, "changes")
    searched.clear()
    site.run()
    assert site.files() == everything
    os.utime(paths[0])
    assert site.run().n_partitions_read == 0
    paths[1].rename(site.feed / "renamed.parquet")
    assert site.run().n_partitions_read == 1
    assert site.files(*ORDER, "changes") == tables
    assert not searched


@pytest.mark.parametrize("late", [False, True])
def test_the_work_of_a_run_does_not_grow_with_the_history(site, searched, small_limits, monkeypatch, late):
    rows = sensor(n_rows=15_000, breaks=range(500, 15_000, 900))
    site.put(0, pl.concat([rows[:5000], rows[5001:-50]]))
    site.run()
    searched.clear()
    read, real = [], RowFiles.read
    monkeypatch.setattr(RowFiles, "read", lambda self, extents: read.append(extents) or real(self, extents))
    site.put(1, pl.concat([rows[5000][:late], rows[-50:]]))
    site.run(final=True)  # or quiet rows would need no search at all
    assert 0 < sum(searched) < (2 + (3 + 2 * PAST) * late) * WINDOW
    assert pl.concat(read)["n_rows"].sum() < (4 + PAST + (8 + 2 * PAST) * late) * WINDOW


def test_late_rows_change_only_the_breaks_near_them(site):
    rows = sensor(n_rows=6000, breaks=range(150, 6000, 170), jump=3.5)
    site.put(0, pl.concat([rows[:3000], rows[3020:]]))
    site.run()
    windows_on = (pl.col("break_at") - rows["time"][3010]).dt.total_minutes() / WINDOW
    is_far = ~windows_on.is_between(-2, 2 + PAST)
    before = site.tables()["breaks"].filter(is_far).drop("break_row", "row_low", "row_high")
    site.put(1, rows[3000:3020])
    site.run()
    assert len(before) > 12
    assert site.tables()["breaks"].filter(is_far).select(before.columns).equals(before)


def test_a_growing_file_is_searched_only_at_its_end(site, searched):
    rows = sensor(n_rows=5000, breaks=[900, 4950])
    site.put("log.csv", rows[:4900])
    site.run()
    searched.clear()
    site.put("log.csv", rows)
    site.run()
    assert sum(searched) < 3 * WINDOW
    assert site.break_rows() == [900, 4950]


def test_a_rolling_export_keeps_the_rows_that_rolled_out(site):
    rows = sensor(n_rows=3000, breaks=[400, 2100])
    for start, stop in [(0, 1500), (700, 2200), (0, 0), (1500, 3000)]:
        site.put("export.parquet", rows[start:stop])
        site.run()
    assert_same(site.tables(), site.at_once(rows))


def test_a_correction_can_take_a_series_out(site):
    rows = fleet(600)
    site.put(0, rows)
    site.run()
    site.put(0, rows.filter(pl.col("sensor") != "pump-1"))
    site.run()
    assert set(site.tables()["segments"]["series"]) == {"fan", "pump-2"}
    assert set(site.changes().filter(generation=2)["series", "op"].rows()) == {("pump-1", "delete")}


def test_history_outlives_all_its_input(site):
    path = site.put(0, fleet(600))
    site.run()
    before = site.tables()
    path.unlink()
    site.run()
    assert_same(site.tables(), before)


@pytest.mark.parametrize("time", ["time", "none"])
def test_a_feed_that_moves_is_known_again(tmp_path, time):
    site, parts = Site(tmp_path, time=time), slices(fleet(600), 2)
    site.put_all(parts)
    site.run()
    site.feed = site.feed.rename(site.root / "elsewhere")
    assert site.run().n_partitions_read == 0
    site.put(1, parts[1].with_columns(pl.col("flow") + 9))
    site.run()
    assert_same(site.tables(), site.at_once(parts[0], parts[1].with_columns(pl.col("flow") + 9)))


def test_an_equal_file_of_another_series_is_no_move(site):
    for name in ("a", "b"):
        path = site.put(f"sensor={name}/part.parquet", sensor(n_rows=50).drop("sensor"))
        site.run()
        path.unlink()
    assert site.tables()["segments"]["series"].to_list() == ["a", "b"]


def test_an_identical_row_counts_as_often_as_in_the_file_that_holds_it_most(site):
    rows = sensor(n_rows=100)
    site.put_all([pl.concat([rows, rows[5], rows[5]]), pl.concat([rows[:50], rows[5], rows[6]])])
    assert site.run().n_rows == 103
    assert not any("different values" in warning for warning in site.warnings)


@pytest.mark.parametrize(
    ("rule", "n_rows", "highest"), [("keep", 110, 99), ("last", 100, 77), ("auto", 100, 77)]
)
def test_restated_values_follow_the_rule_in_any_order_of_arrival(tmp_path, rule, n_rows, highest):
    rows, site = sensor(n_rows=100), Site(tmp_path, duplicates=rule)
    site.put(10, rows[90:].with_columns(flow=77.0))
    site.run()
    site.put(2, pl.concat([rows[:90], rows[90:].with_columns(flow=99.0)]))
    assert site.run().n_rows == n_rows
    assert site.tables()["segment_stats"].filter(variable="flow")["max"].max() == highest
    assert any("10 of the same times" in warning for warning in site.warnings) == (rule != "last")


def test_a_column_may_appear_and_disappear(site):
    rows = sensor(n_rows=4500).with_columns(heat=sensor(n_rows=4500, breaks=[2200], seed=9)["flow"])
    parts = [rows[:1500].drop("heat"), rows[1500:3000], rows[3000:].drop("heat")]
    for number, part in enumerate(parts):
        site.put(number, part)
        site.run()
    tables = site.tables()
    assert tables["breaks"]["break_row", "top_column"].rows() == [(2200, "heat")]
    assert tables["segment_stats"].filter(variable="heat")["n_values"].to_list() == [700, 800]
    assert_same(tables, site.at_once(*parts))


def test_final_closes_the_feed_until_more_rows_come(site):
    rows = fleet(1500)
    site.put(0, rows[:4000])
    site.run()
    assert set(site.tables()["segments"].group_by("series").last()["status"]) == {"provisional"}
    site.run(final=True)
    site.run()
    assert set(site.tables()["segments"]["status"]) == set(site.tables()["breaks"]["status"]) == {"final"}
    site.put(1, rows[4000:])
    site.run()
    assert_same(site.tables(), site.at_once(rows))


def test_many_small_appends_leave_few_files(site):
    for number, part in enumerate(slices(sensor(n_rows=400), 20)):
        site.put(number, part)
        site.run()
    site.run()
    assert len(list(site.out.glob("_state/data/rows-*"))) < limits.MERGED_FILES


class TestRetention:
    ROWS = sensor(n_rows=8000, breaks=range(600, 8000, 1100))

    @pytest.fixture
    def site(self, tmp_path, small_limits):
        site = Site(tmp_path, retain="10h")
        for number, part in enumerate(slices(self.ROWS, 4)):
            site.put(number, part)
            site.run()
        return site

    def test_old_rows_go_and_their_segments_stay(self, site):
        kept = pl.concat(cpstream.read(site.out).rows())
        assert 600 < len(kept) < 600 + (5 + PAST) * WINDOW
        assert kept[ROW, TIME].rows() == self.ROWS.with_row_index()["index", "time"][-len(kept) :].rows()
        site.run()
        assert len(pl.read_parquet(site.out / "_state/data/rows-*")) < 4000 + PAST * WINDOW
        assert_same(site.tables(), site.at_once(self.ROWS, retain="none"))

    def test_rows_for_times_that_are_gone_are_named_and_the_rest_count(self, site):
        late = self.ROWS[[100, 101, 7500]].with_columns(pl.col("time") + pl.duration(seconds=1))
        site.put("late", late)
        site.run()
        assert any("part-late.parquet: 2 rows were set aside" in warning for warning in site.warnings)
        assert_same(site.tables(), site.at_once(self.ROWS, late[2], retain="none"))

    def test_a_wild_timestamp_does_not_age_the_history(self, site):
        site.put("wild", self.ROWS[-1].with_columns(pl.col("time").dt.offset_by("70y")))
        site.run()
        site.put("late", self.ROWS[7500].with_columns(pl.col("time") + pl.duration(seconds=1)))
        assert site.run().n_rows == 8001

    def test_a_rebuild_needs_the_partitions_again(self, site):
        site.run(rebuild=True, model="mean")
        assert_same(site.tables(), site.at_once(self.ROWS, model="mean"))
        (site.feed / "part-0.parquet").unlink()
        with pytest.raises(cpstream.InputError, match=r"part-0\.parquet"):
            site.run(rebuild=True, model="auto")


@pytest.mark.parametrize(("time", "n_rows"), [(None, 200), ("time", 100)])
def test_a_copy_in_another_folder_is_named_if_it_doubles_rows(tmp_path, time, n_rows):
    site = Site(tmp_path, time=time)
    site.add(sensor(n_rows=100).drop([] if time else "time"))
    site.feed = shutil.copytree(site.feed, tmp_path / "copy")
    assert site.run().n_rows == n_rows
    assert sum("is a copy of" in warning for warning in site.warnings) == (time is None)
