"""Faults that a segmenter alone misses or excuses, and feeds whose logging alone must raise nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cpstream
from tests.signals import ar, raised

DAY, N = 144, 144 * 28
ROWS, LATE = np.arange(N), 2500
TIMES = pd.date_range("2025-05-07", periods=N, freq="10min", tz="UTC")


def alarms(x, times=TIMES):
    return cpstream.detect(pd.DataFrame(x if isinstance(x, dict) else {"x": x}, times)).break_table.query(
        "not routine"
    )


def thermostat(seed):
    turns = np.cumsum(np.random.default_rng(seed).uniform(12, 20, N // 10)) - 20
    return np.interp(ROWS, turns, np.arange(len(turns)) % 2) + 0.02 * ar(seed, N)


@pytest.mark.parametrize("way", ["at once", "lagged", "ramped"])
@pytest.mark.parametrize("spells", [(20, 21), (25, 90)])
def test_starts_and_stops_are_routine_breaks_however_the_machine_gets_there(way, spells):
    truth = np.cumsum(np.random.default_rng(0).integers(*spells, 45)) + 7
    on = raised(truth[-1] + 20, *truth)
    x = {"at once": on, "lagged": lfilter([0.35], [1, -0.65], on), "ramped": lfilter(np.ones(5) / 5, 1, on)}[
        way
    ]
    table = cpstream.detect(80 * x + ar(0, len(x))).break_table
    assert set(truth) <= set(table["break_row"])
    assert len(table) <= len(truth) + 1
    assert table["routine"][1:].all()


def test_later_trips_never_make_the_first_ones_routine():
    trips = 1800 + 300 * np.arange(6)
    x = 80 + ar(1, N, 0.5) - 80 * raised(N, *np.c_[trips, trips + 30].ravel())
    assert set(trips[:3]) <= set(alarms(x)["break_row"])
    assert trips[-1] not in set(alarms(x)["break_row"])


@pytest.mark.parametrize("seed", range(3))
def test_an_offset_on_a_thermostat_is_one_alarm(seed):
    assert not len(alarms(thermostat(seed)))
    (alarm,) = alarms(thermostat(seed) + 0.3 * (ROWS >= LATE)).itertuples()
    assert abs(alarm.break_row - LATE) < DAY / 2
    assert alarm.to_value - alarm.from_value == pytest.approx(0.3, abs=0.1)


def test_a_slow_drift_is_one_alarm():
    (drift,) = alarms(thermostat(4) + np.maximum(ROWS - LATE, 0) / 1500).itertuples()
    assert drift.break_row > LATE - DAY


def test_severity_ranks_changes_across_series_whatever_their_units():
    wobble, failure = 1000 * (ar(0, N) + 1.5 * (ROWS >= LATE)), 0.001 * (ar(1, N) + 12 * (ROWS >= LATE))
    assert alarms(failure)["severity"].item() > 4 * alarms(wobble)["severity"].item() >= 4


def test_a_fall_in_power_that_follows_the_wind_is_told_as_such():
    wind = abs(7 + 3 * ar(2, N, 0.98) + 0.5 * ar(3, N))
    power = 2000 / (1 + np.exp(7 - 0.8 * wind)) + 20 * ar(4, N, 0.3) - 60 * (ROWS >= LATE)
    (alarm,) = alarms({"wind": wind, "power": power}).itertuples()
    assert (alarm.kind, alarm.top_column, alarm.break_row) == (
        "relation",
        "power",
        pytest.approx(LATE, abs=10),
    )
    assert alarm.summary.endswith("below what wind predicts")
    assert alarm.to_value == pytest.approx(-60, abs=8)


def test_a_cause_that_jumps_is_blamed_and_not_the_columns_that_follow_it():
    load = 5 * ar(5, N, 0.99)
    columns = {f"b{k}": load + 0.3 * ar(6 + k, N) + 25 * (k == 2) * (ROWS >= LATE) for k in range(4)}
    assert alarms(columns)[["top_column", "break_row"]].to_numpy().tolist() == [["b2", LATE]]


def test_a_step_in_whole_degrees_is_found():
    x = np.round(21 + 1.5 * np.sin(2 * np.pi * ROWS / DAY) + 0.1 * ar(7, N) + 3 * (ROWS >= LATE))
    assert alarms(x)["break_row"].tolist() == [LATE]


def test_a_faster_logger_raises_nothing():
    times = pd.date_range("2025-05-07", periods=20_000, freq="min")
    kept = np.r_[0:16_000:10, 16_000:20_000]
    result = cpstream.detect(pd.Series(ar(8, 20_000, 0.97), times).iloc[kept])
    assert not len(result.breaks)


def test_readings_in_bursts_are_one_reading_each_and_their_pauses_no_silences():
    times = TIMES[:300].repeat(20) + pd.to_timedelta(np.tile(np.arange(20), 300), "s")
    x = np.repeat(ar(9, 300, 0.5) + 6 * raised(300, 200), 20) + 0.01 * ar(10, 6000)
    result = cpstream.detect(pd.Series(x, times))
    assert (result.breaks.tolist(), len(result.episodes)) == ([4000], 0)


def test_the_expected_value_follows_a_segments_slope():
    ramp = 0.02 * np.maximum(ROWS - LATE, 0)
    assert abs(cpstream.detect(ramp + ar(11, N)).expected[0] - ramp).max() < 0.8
