"""Habits, summaries and episodes in the tables."""

import json

import numpy as np
import polars as pl
import pytest

import cpstream
from cpstream.core.findings import BREAK
from cpstream.core.sample import PAST
from cpstream.engine import seams
from cpstream.pipeline.windows import windows
from cpstream.pipeline.windows.grid import Grid
from tests.commands import call
from tests.feeds import WINDOW, Site, sensor

SWITCHES = np.cumsum(np.random.default_rng(0).integers(40, 70, 70))
PUMP = sensor(n_rows=3000, breaks=SWITCHES, jump=12)
FAULTY_PUMP = PUMP.with_columns(pl.col("flow") + 60 * (pl.row_index() >= 2980))


def without_flow(rows, start, stop):
    return rows.with_columns(pl.when(~pl.row_index().is_between(start, stop - 1)).then("flow"))


def test_a_table_of_one_window_is_that_of_detect(tmp_path):
    rows = without_flow(FAULTY_PUMP, 500, 510).with_columns(pl.col("pressure") + 90 * (pl.row_index() == 77))
    rows, site = pl.concat([rows[:1500], rows[1520:]]), Site(tmp_path, window=8000)
    site.put(0, rows)
    site.run()
    read, result = cpstream.read(site.out), cpstream.detect(rows.drop("sensor"))
    assert read.episodes["kind"].to_list() == ["spike", "dropout", "silence"]
    for ours, theirs in [
        (read.breaks, result.break_table),
        (read.segments, result.segments),
        (read.episodes, result.episodes),
    ]:
        theirs = pl.from_pandas(theirs)
        assert ours.select(theirs.columns).rows() == theirs.rows()


def test_a_pump_is_routine_across_windows_and_its_fault_is_the_alarm(site, capsys):
    site.put(0, FAULTY_PUMP[:2900])
    site.run()
    site.put(1, FAULTY_PUMP[2900:])
    summary, tables = site.run(), site.tables()
    late = tables["breaks"].filter(pl.col("break_row") > 1000)
    (alarm,) = late.filter(~pl.col("routine")).to_dicts()
    assert len(late) > 30
    assert (alarm["break_row"], alarm["to_value"] - alarm["from_value"]) == (2980, pytest.approx(60, abs=1.5))
    assert alarm["summary"].startswith("flow: level")
    assert (
        tables["segments"]["state"][:-1].value_counts()["count"].top_k(2).sum() >= len(tables["breaks"]) - 2
    )

    assert str(summary).splitlines()[-2] == "New alarms:"
    assert str(summary).endswith(alarm["summary"])
    assert alarm["summary"] in call(capsys, "status", site.out)[1]
    (status,) = json.loads(call(capsys, "status", site.out, "--json")[1])["series"]
    assert status["n_alarms"] == (~tables["breaks"]["routine"]).sum() == summary.n_breaks - summary.n_routine
    alarms, _, routine = call(capsys, "detect", site.feed, "--series", "sensor")[1].partition(
        "Routine breaks:"
    )
    assert ("2980" in alarms, "2980" in routine, "more, which --json lists" in routine) == (True, False, True)


@pytest.mark.parametrize("length", [30, 200, 3 * WINDOW])
def test_a_dropout_is_one_episode_wherever_it_lies(site, length):
    rows = sensor(n_rows=2500)
    edge = Grid(WINDOW, seams.core(WINDOW)).edges(rows["time"].to_physical().to_numpy())[2]
    starts = range(edge - 130, edge + 60, 19)
    site.put(
        0, pl.concat(without_flow(rows, k, k + length).with_columns(sensor=pl.lit(f"{k:04}")) for k in starts)
    )
    site.run()
    found = site.tables()["episodes"]["start_row", "end_row", "starts_at", "ends_at", "summary"]
    summary = f"flow: no value for {length:,} rows"
    assert found.rows() == [
        (k, k + length, rows["time"][k], rows["time"][k + length - 1], summary) for k in starts
    ]


def test_a_new_column_was_not_in_a_dropout(site):
    site.put(0, without_flow(sensor(), 0, 1500))
    site.run()
    assert cpstream.read(site.out).episodes.is_empty()


def test_an_episode_goes_with_a_correction_and_is_not_in_changes(site):
    for rows, statuses in [(without_flow(sensor(), 1950, 2000), ["provisional"]), (sensor(), [])]:
        site.put(0, rows)
        site.run()
        assert pl.read_parquet(site.out / "episodes")["status"].to_list() == statuses
    assert set(site.changes()["entity"]) == {"segment"}


def test_a_gap_every_night_is_routine_unless_the_level_moves(tmp_path):
    rows, site = sensor(n_rows=1600, breaks=[1350]), Site(tmp_path, max_gap="1h")
    site.put(0, rows.filter(pl.row_index() % 200 < 100))
    site.run()
    breaks = site.tables()["breaks"]
    assert breaks["routine"].to_list() == [False] * 3 + [True] * 3 + [False]
    assert breaks["summary"][-1].startswith("flow: resumed after a gap of 101 min; level rose from")


def test_a_window_has_its_times_its_names_and_its_past(tmp_path, monkeypatch):
    seen, real = [], windows.detect_window
    monkeypatch.setattr(
        windows, "detect_window", lambda window, *given: seen.append(window) or real(window, *given)
    )
    rows, site = sensor(n_rows=4000), Site(tmp_path, each=True, values=["flow"])
    site.put(0, rows[:3900])
    site.run()
    site.put(1, rows[3900:])
    site.run(final=True)
    window = seen[-1]
    assert (window.start, window.rows.names) == (PAST * WINDOW, ("flow",))
    assert list(window.rows.times) == rows["time"].dt.epoch("s")[-len(window.rows) :].to_list()


def test_every_field_of_a_break_is_stored(site):
    site.put(0, sensor(breaks=[700]))
    site.run()
    stored = pl.read_parquet(site.out / "_state/data/pieces-*").drop_nulls("kind")
    assert all(stored[name].count() for name in set(BREAK.names) - {"row", "row_low", "row_high", "column"})


@pytest.mark.parametrize("time", ["us", "ns", "number", None])
def test_detect_and_a_final_run_give_the_same_breaks_over_several_windows(tmp_path, time):
    rows = sensor(n_rows=25_000, breaks=range(700, 25_000, 930), jump=0.45).drop("sensor", "pressure")
    if time in ("us", "ns"):
        rows = rows.with_columns(pl.col("time").dt.cast_time_unit(time))
    else:
        rows = rows.with_columns(time=5 * pl.row_index().cast(pl.Int64)) if time else rows.drop("time")
    site = Site(tmp_path, window=8000, series=None, time="time" if time else None)
    site.put(0, rows)
    site.run(final=True)
    frame = rows.to_pandas()
    table = cpstream.detect(frame.set_index("time") if time else frame).break_table
    assert site.tables()["breaks"]["break_row", "gain"].rows() == list(
        zip(table["break_row"], table["gain"], strict=True)
    )
