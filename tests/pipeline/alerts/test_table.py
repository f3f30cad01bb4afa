"""Feeds that grow from run to run, and the alerts that they raise."""

import numpy as np
import polars as pl

from cpstream.pipeline.job.forget import forget
from cpstream.pipeline.store import limits
from tests.commands import call
from tests.feeds import REPOSITORY, START, sensor


def grow(site, rows, *ends, **options):
    """A run with the rows of each series up to each of these counts."""
    number = ((pl.col("time") - rows["time"].min()) / pl.duration(minutes=1)).round()
    for start, stop in zip([getattr(site, "end", 0), *ends], ends, strict=False):
        site.add(rows.filter(number.is_between(start, stop - 1)), **options)
    site.end = ends[-1]


def told(site, *columns):
    return site.alerts().select("series", "event", *columns).rows()


def test_a_backfill_raises_none_and_a_new_jump_one_that_its_break_confirms(site):
    rows = sensor(n_rows=4500, breaks=[700], jump=-9).with_columns(
        pl.col("pressure") + 4 * (pl.row_index() >= 1500)
    )
    grow(site, rows, 1490)
    assert site.alerts().is_empty()
    grow(site, rows, 1495, 1503, 1515, 1530, 1700, 4500)
    raised, confirmed = site.alerts().to_dicts()
    assert (raised["event"], raised["rows_seen"], raised["kind"]) == ("raised", 1515, "level")
    assert raised["summary"].startswith("pressure: level rose")
    assert (confirmed["event"], confirmed["alert_id"]) == ("confirmed", raised["alert_id"])
    assert confirmed["break_id"] == site.tables()["breaks"].filter(break_row=1500)["break_id"].item()
    page = (REPOSITORY / "docs/tables.md").read_text(encoding="utf-8").partition("## alerts")[2]
    assert all(f"`{name}`" in page for name in raised)


def test_a_break_at_the_end_of_a_backfill_stays_history(site):
    grow(site, sensor(n_rows=4000, breaks=[970]), 1000, 1010, 1100, 4000)
    assert site.alerts().is_empty()


def test_a_gross_step_just_after_the_backfill_is_not_taken_for_a_faint_one_in_it(site):
    step = 0.45 * (pl.row_index() >= 450) + 10 * (pl.row_index() >= 600)
    rows = pl.concat(sensor(f"s{k}", 700, seed=k).with_columns(pl.col("flow") + step) for k in range(20))
    grow(site, rows, 600, 630, 700, values=["flow"])
    assert site.alerts().filter(event="raised")["series"].sort().equals(rows["sensor"].unique().sort())


def test_faults_of_other_kinds_alert_and_a_pump_does_not(site):
    late, steady = pl.row_index() >= 2000, sensor(n_rows=2400, seed=1)
    switches = np.cumsum(np.random.default_rng(0).integers(60, 140, 30))
    rows = pl.concat(
        [
            sensor("pump", 2400, switches, jump=30),
            steady.with_columns(sensor=pl.lit("loud"), flow=50 + (pl.col("flow") - 50) * (1 + 4 * late)),
            steady.with_columns(sensor=pl.lit("stuck"), flow=pl.when(late).then(50.2).otherwise("flow")),
        ]
    )
    grow(site, rows, *range(1950, 2400, 45))
    assert sorted(told(site, "kind")) == [("loud", "raised", "variance"), ("stuck", "raised", "stuck")]


def test_a_correction_withdraws_and_late_rows_do_not_repeat(site):
    wrong, right = sensor(n_rows=5000, breaks=[1200]), sensor(n_rows=5000)
    site.add(right[:1000])
    site.add(wrong[1000:1300])
    site.put(1, right[1000:1300])
    site.add(right[1300:1800])
    assert told(site) == [("pump", "raised"), ("pump", "withdrawn")]
    rows = sensor(n_rows=5000, breaks=[2000])
    site.add(pl.concat([rows[1800:2000], rows[2003:]]))
    site.add(rows[2000:2003])  # its final break moves to the first of these
    assert site.break_rows() == [2000]
    assert told(site)[2:] == [("pump", "raised"), ("pump", "confirmed")]


def test_rows_after_a_final_run_and_a_rebuild_repeat_nothing(site):
    rows = sensor(n_rows=1400, breaks=[1100])
    grow(site, rows, 1000)
    grow(site, rows, 1200, final=True)
    grow(site, rows, 1210, 1220)
    site.run(rebuild=True)
    grow(site, rows, 1400)
    assert told(site) == [("pump", "raised"), ("pump", "confirmed")]


def test_forgetting_a_series_withdraws_its_alerts(site):
    grow(site, pl.concat([sensor(n_rows=1200, breaks=[1100]), sensor("fan", 1200)]), 1000, 1200)
    forget(str(site.out), [], ["pump"], print)
    assert told(site) == [("pump", "raised"), ("pump", "withdrawn")]


def test_a_rebuild_with_another_kind_of_time_keeps_its_alerts(site):
    grow(
        site,
        sensor(n_rows=1200, breaks=[1100]).with_columns(age=pl.row_index() / 2),
        1000,
        1200,
        values=["flow"],
    )
    site.run(rebuild=True, time="age", final=True)
    assert told(site, "break_at") == [("pump", "raised", None), ("pump", "withdrawn", None)]


def test_min_change_holds_for_the_newest_rows_too(site):
    grow(site, sensor(n_rows=1100, breaks=[1000]), 990, 1010, 1100, min_change=10)
    assert site.alerts().is_empty()


def test_the_table_grows_by_files_and_keeps_one_type_of_time(site, monkeypatch):
    monkeypatch.setattr(limits, "LOG_ROWS", 1)
    rows = pl.concat([sensor("a", 1300, [1050]), sensor("b", 1300, [1200])])
    grow(site, rows, 1000, 1100)
    site.run(rebuild=True, timezone="UTC")
    grow(site, rows, 1300)
    assert len(site.files("alerts")) == 2
    times = site.alerts()["break_at"].dt.replace_time_zone(None).to_numpy()
    assert ((times - START) / np.timedelta64(1, "m")).tolist() == [1050, 1200]


def test_changes_gains_a_file_only_when_its_last_is_full(site, monkeypatch):
    monkeypatch.setattr(limits, "LOG_ROWS", 3)
    grow(site, sensor(n_rows=400), *range(300, 305))
    assert sorted(path.stem[-1] for path in site.files("changes")) == ["1", "4"]
    assert site.changes()["generation"].to_list() == [1, 2, 3, 4, 5]


def test_status_says_which_series_are_still_learning(site, capsys):
    old = sensor("old", 400).with_columns(
        time=pl.col("time").max() - 60 * (pl.col("time").max() - pl.col("time"))
    )
    site.add(pl.concat([old, sensor("young", 400)]))
    assert "Still learning their habits: young\n" in call(capsys, "status", site.out).out
