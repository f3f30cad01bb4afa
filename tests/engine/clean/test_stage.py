"""Counters, angles, stuck runs, related columns and episodes."""

import numpy as np
import pandas as pd
import pytest

import cpstream
from benchmarks import plant
from tests.signals import ar, near, raised

N, ROWS = 3000, np.arange(3000)
LATE = raised(N, 1800)
TIMES = pd.date_range("2025-01-01", periods=N, freq="10min")
rng = np.random.default_rng


def total(rates, restarts=(700, 2300)):
    return np.concatenate([part.cumsum() for part in np.split(rng(0).poisson(rates), restarts)])


@pytest.mark.parametrize("restarts", [(), (700, 2300), range(144, N, 144)])
def test_a_total_is_read_as_a_rate(restarts):
    table = cpstream.detect(pd.DataFrame({"made": total(20 + 6 * LATE, restarts)}, TIMES)).break_table
    assert near(table["break_row"], [1800], 10)
    assert table["summary"][0].startswith("made: rate rose from 20")
    assert table["summary"][0].endswith("per 10 min")


def test_lost_rows_do_not_bend_a_rate():
    frame = pd.DataFrame({"made": total(np.full(N, 20))}, TIMES)
    assert not len(cpstream.detect(frame[(ROWS < 1500) | (ROWS % 30 == 0) | (ROWS >= 1700)]).breaks)


def test_a_counter_may_restart_within_a_gap():
    x = (np.random.default_rng(0).poisson(20, N).cumsum() % 9000).astype(float)
    restart = np.flatnonzero(np.diff(x) < 0)[2]
    x[restart - 100 : restart + 220] = np.nan
    assert not len(cpstream.detect(x).breaks)


def test_counters_can_be_named_or_ruled_out():
    x = total(np.full(N, 20))
    assert near(cpstream.detect(x, counters=None).breaks, [700, 2300], 0)
    assert not len(cpstream.detect(x, model="mean", counters=[0]).breaks)
    with pytest.raises(cpstream.InputError, match="counters: no column 'mdae'"):
        cpstream.detect(pd.DataFrame({"made": x}), counters=["mdae"])


@pytest.mark.parametrize(("before", "after"), [(350, 40), (10, 190), (180, 120)])
def test_angles_wrap(before, after):
    wind = pd.DataFrame({"wind": (np.where(LATE, after, before) + 20 * ar(1, N, 0.3)) % 360})
    table = cpstream.detect(wind, angles=["wind"]).break_table
    assert near(table["break_row"], [1800], 5)
    assert table[["from_value", "to_value"]].iloc[0].tolist() == pytest.approx([before, after], abs=3)


def test_angles_that_go_all_round():
    wind = rng(1).vonmises(np.where(LATE, 2.0, 0.0), 1.0)
    assert near(cpstream.detect(np.degrees(wind) % 360, angles=[0]).breaks, [1800], 10)


def test_a_stuck_run_is_a_break_at_each_end_but_a_night_is_not():
    sun = np.maximum(np.sin(2 * np.pi * ROWS / 144), 0) * (100 + 5 * ar(2, N))
    assert "stuck" not in set(cpstream.detect(sun).break_table["kind"])
    sun[1450:1490] = sun[1450]
    assert cpstream.detect(sun).break_table.query("kind == 'stuck'")["break_row"].tolist() == [1450, 1490]


@pytest.mark.parametrize("x", [np.round(ar(3, N, 0.99)), rng(3).random(N) < 0.01, rng(3).poisson(0.2, N)])
def test_coarse_readings_are_not_stuck(x):
    assert "stuck" not in set(cpstream.detect(x).break_table["kind"])


def test_an_offset_that_starts_at_night_is_found_under_clouds():
    for seed in range(4):
        frame = plant.sun(rng(seed))
        frame["power"] += 900 * (plant.ROWS >= 17 * plant.DAY)
        assert (
            17 * plant.DAY in cpstream.detect(frame).break_table.query("not routine")["break_row"].to_list()
        )


def test_a_column_that_leaves_the_others_is_named():
    X = (
        9 * ar(4, N, 0.998)[:, None] * [1, 1.2, -0.8, 1]
        + 0.1 * ar(5, N, 0.3, 4)
        + np.outer(LATE, [0, 0.5, 0, 0])
    )
    (record,) = cpstream.detect(X).break_table.itertuples()
    assert (record.kind, record.top_column, record.break_row) == ("relation", 1, pytest.approx(1800, abs=2))
    assert record.to_value == pytest.approx(0.5, abs=0.1)


def test_episodes_are_listed_and_leave_the_segment_alone():
    frame = pd.DataFrame({"a": 5 * np.sin(2 * np.pi * ROWS / 144) + 0.2 * ar(6, N), "b": ar(7, N)}, TIMES)
    frame.iloc[500:502, 0] -= 6
    frame.iloc[900:950, 1] = np.nan
    result = cpstream.detect(frame.drop(TIMES[2000:2035]))
    assert not len(result.breaks)
    assert result.episodes[["kind", "variable", "start_row", "end_row"]].to_numpy().tolist() == [
        ["spike", "a", 500, 502],
        ["dropout", "b", 900, 950],
        ["silence", None, 2000, 2000],
    ]
    assert result.episodes["summary"].tolist()[1:] == [
        "b: no value for 50 rows",
        "no rows for 6 h, where 10 min is usual",
    ]


def test_a_dropout_across_windows_is_one_episode():
    x = ar(8, 30_000)
    x[5000:21_000] = np.nan
    assert cpstream.detect(x).episodes[["start_row", "end_row"]].to_numpy().tolist() == [[5000, 21_000]]


@pytest.mark.parametrize(
    "x",
    [
        rng(9).standard_t(4, N),
        rng(9).lognormal(size=N),
        rng(9).random(N) < 0.02,
        np.where(ROWS % 5, np.nan, ar(9, N)),
    ],
)
def test_a_noises_own_tails_and_holes_are_no_episodes(x):
    uneven = pd.to_datetime(rng(9).exponential(60, N).cumsum(), unit="s")
    assert len(cpstream.detect(pd.Series(x, uneven)).episodes) <= 1
