"""What one run writes."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import cpstream
from cpstream.engine import seams
from cpstream.io.ingest import SERIES, TIME
from cpstream.pipeline.store.snapshot import ROW
from cpstream.pipeline.windows.grid import Grid
from tests.feeds import ORDER, WINDOW, Site, assert_same, fleet, sensor, slices


def test_segments_tile_the_rows_and_describe_them(site):
    rows = fleet().with_columns(pl.when(pl.int_range(pl.len()) % 11 > 0).then("pressure"))
    site.put_all(slices(rows, 4))
    site.run()
    tables = site.tables()
    assert site.break_rows("pump-1") == list(range(250, 3000, 430))
    for (name,), own in rows.group_by("sensor"):
        segments = tables["segments"].filter(sensor=name)
        assert [*segments["start_row"], len(own)] == [0, *segments["end_row"]]
        assert segments["starts_at"].equals(own["time"].gather(segments["start_row"]))
        assert segments["ends_at"].equals(own["time"].gather(segments["end_row"] - 1))
        assert segments["next_starts_at"].equals(segments["starts_at"].shift(-1))
        stats = segments.join(tables["segment_stats"], on="segment_id")
        assert len(stats) == 2 * len(segments)
        for row in stats.iter_rows(named=True):
            x = own[row["variable"]][row["start_row"] : row["end_row"]].to_numpy()
            places = np.flatnonzero(np.isfinite(x))
            x = x[places]
            expected = [len(x), x.mean(), x.std(ddof=1), x.min(), x.max(), np.polyfit(places, x - x[0], 1)[0]]
            found = [row[name] for name in ("n_values", "mean", "std", "min", "max", "slope")]
            assert found == pytest.approx(expected, rel=1e-8)


def test_a_break_is_found_once_wherever_it_lies_around_an_edge(site):
    ticks = sensor()["time"].to_physical().to_numpy()
    edge, reach = Grid(WINDOW, seams.core(WINDOW)).edges(ticks)[2], seams.margin(WINDOW) + 5
    rows = range(edge - reach, edge + reach)
    site.put(0, pl.concat(sensor(str(row), breaks=[row], jump=10) for row in rows))
    site.run()
    assert sorted(site.tables()["breaks"]["series", "break_row"].rows()) == sorted(
        (str(row), row) for row in rows
    )


def test_wild_values_do_not_move_the_level(site):
    rows = sensor()
    site.put(0, rows.with_columns(rows["flow"].scatter([7, 900, 1500], 1e6)))
    site.run()
    flow = site.tables()["segment_stats"].filter(variable="flow")
    assert flow["level"].item() == pytest.approx(50, abs=0.1)
    assert flow["mean"].item() > 1000


@pytest.mark.parametrize("breaks", [[], [300]])
def test_duckdb_pandas_and_polars_read_each_table(site, breaks):
    site.put(0, sensor(n_rows=600, breaks=breaks))
    site.run()
    for name, n_rows in {"segments": len(breaks) + 1, "breaks": len(breaks)}.items():
        query = duckdb.execute("select count(*) from read_parquet(?)", [f"{site.out}/{name}/**/*.parquet"])
        assert query.fetchall()[0][0] == len(pd.read_parquet(site.out / name)) == n_rows
        assert len(pl.read_parquet(site.out / name)) == n_rows


def test_no_break_falls_between_equal_times(site):
    site.put(0, sensor(breaks=[503, 1207]).with_columns(pl.col("time").dt.truncate("10m")))
    site.run()
    assert site.break_rows()
    assert all(row % 10 == 0 for row in site.break_rows())


@pytest.mark.parametrize("times", [np.arange(-1000, 1000) * 3, np.linspace(-2.5, 7.25, 2000)])
def test_times_may_be_numbers(site, times):
    site.put(0, sensor(breaks=[700]).with_columns(time=times))
    site.run()
    assert site.tables()["segments"]["starts_at"].to_list() == [times[0], times[700]]


def test_a_long_silence_ends_a_segment(tmp_path):
    rows, site = sensor(breaks=[1000]), Site(tmp_path, max_gap="1h")
    site.put(0, pl.concat([rows[:500], rows[559:900], rows[1100:]]))
    site.run()
    (gap,) = site.tables()["breaks"].to_dicts()
    assert (gap["kind"], gap["break_at"], gap["top_column"]) == ("gap", rows["time"][1100], "flow")
    assert gap["after"] - gap["before"] == pytest.approx(6, abs=0.7)


def test_each_column_can_be_a_series_with_its_own_least_change(tmp_path):
    site = Site(tmp_path, each=True, values=["flow", "level"], min_change=[1, 20])
    site.put(0, sensor(breaks=[700]).with_columns(level=pl.col("flow")))
    site.run()
    tables = site.tables()
    assert tables["breaks"]["series", "sensor", "break_row", "top_column"].rows() == [
        ("pump/flow", "pump", 700, "flow")
    ]
    assert set(tables["segment_stats"]["series", "variable"].rows()) == {
        ("pump/flow", "flow"),
        ("pump/level", "level"),
    }


def test_a_regression_runs_in_windows(tmp_path):
    rows, site = sensor(n_rows=1500).drop("pressure"), Site(tmp_path, target="power", model="linear")
    slope, noise = np.where(np.arange(1500) < 800, 3, -3), np.random.default_rng(1).normal(size=1500)
    site.put(0, rows.with_columns(power=(pl.col("flow") - 50) * slope + noise))
    site.run()
    tables = site.tables()
    assert site.break_rows() == pytest.approx([800], abs=3)
    assert tables["breaks"]["kind"].item() == "coefficients"
    assert set(tables["segment_stats"]["variable"]) == {"flow", "power"}


def test_a_known_number_of_breaks_holds_for_the_whole_series(tmp_path):
    site = Site(tmp_path, n_breaks=2, model="mean")
    for number, part in enumerate(slices(sensor(breaks=[300, 1700]), 2)):
        site.put(number, part)
        site.run()
    assert site.break_rows() == [300, 1700]
    assert set(site.tables()["segments"]["status"]) == {"provisional"}


def test_a_key_named_as_a_column_of_the_tables_is_kept_apart(tmp_path):
    site = Site(tmp_path, series=["model"])
    site.put(0, sensor("X200", 50).rename({"sensor": "model"}))
    site.run()
    assert site.tables()["segments"]["model_key"].to_list() == ["X200"]


def test_a_key_named_state_keeps_its_name(tmp_path):
    site = Site(tmp_path, series=["state"])
    site.put(0, sensor("Ohio", 50).rename({"sensor": "state"}))
    site.run()
    assert site.tables()["segments"]["state", "segment_state"].rows() == [("Ohio", "A")]


def test_read_gives_the_tables_and_the_rows_behind_them(site, small_limits):
    rows = fleet()
    site.put_all([rows[4000:], rows[:5000]])
    site.run()
    read = cpstream.read(site.out)
    assert_same({name: getattr(read, name) for name in ORDER}, site.tables())
    batches = list(read.rows(["pump-2"]))
    expected = rows.filter(sensor="pump-2").with_row_index()["index", "time", "sensor", "flow"]
    assert len(batches) > 1
    assert pl.concat(batches)[ROW, TIME, SERIES, "flow"].rows() == expected.rows()
