"""A change is news if it lasts, or leaves the usual range, or stands alone in a short series."""

import numpy as np
import pandas as pd
import pytest

import cpstream
from tests.signals import ar, near, raised

N = 6000
ROWS = np.arange(N)


def alarms(X):
    return cpstream.detect(X).break_table.query("not routine")


def timed(x):
    return pd.Series(x, pd.date_range("2025-03-03", periods=len(x), freq="5min", tz="UTC"))


def thermostat(seed):
    turns = np.cumsum(np.exp(0.2 * ar(seed, N, 0.99))) / 70
    return 4 * abs(turns % 1 - 0.5) + 0.02 * ar(seed + 1, N)


@pytest.mark.parametrize("n_rows", [100, 300, 1000])
def test_a_lone_step_in_a_short_series_is_an_alarm(n_rows):
    size, row = 18 / np.sqrt(n_rows), n_rows // 2
    found = pd.concat(
        cpstream.detect(ar(seed, n_rows) + size * raised(n_rows, row)).break_table for seed in range(10)
    )
    assert len(found) >= 4  # in so few rows, the segmenter takes some steps for slow noise
    assert not found["routine"].any()


@pytest.mark.parametrize("seed", range(5))
def test_a_series_moves_on_during_an_outage(seed):
    assert alarms(timed(thermostat(seed))[(ROWS < 4000) | (ROWS >= 4035)]).empty


def test_a_fault_during_an_outage_is_still_found():
    x = timed(thermostat(0) + 1.5 * (ROWS >= 4020))[(ROWS < 4000) | (ROWS >= 4035)]
    assert near(alarms(x)["break_row"], [4000], 70)


def test_an_hour_outside_the_range_is_an_alarm():
    rows = alarms(timed(np.where(raised(N, 4000, 4012), 4 + 0.02 * ar(9, N), thermostat(1))))["break_row"]
    assert rows.iloc[0] == pytest.approx(4000, abs=2)


def test_the_shocks_of_slow_noise_are_no_switches():
    shocks = [np.random.default_rng(seed).standard_t(3, 2000) for seed in range(100)]
    noises = [pd.Series(each).ewm(alpha=0.1, adjust=False).mean()[50:].to_numpy() for each in shocks]
    assert sum(len(cpstream.detect(x).breaks) > 0 for x in noises) <= 4


def test_freezing_becomes_a_habit_in_whichever_column():
    X, starts = np.c_[tuple(ar(seed, N) for seed in range(5))], [1000, 2000, 3000, 4000, 5000]
    for column, start in enumerate(starts):
        X[start : start + 40, column] = X[start, column]
    assert alarms(X)["break_row"].tolist() == starts[:3]


def test_spikes_that_fall_together_by_chance_are_no_break():
    spikes = (25 * (np.random.default_rng(seed).random(2000) < 0.01) for seed in range(100, 160))
    assert sum(len(cpstream.detect(ar(k, 2000) + x).breaks) > 0 for k, x in enumerate(spikes)) <= 2


def test_a_walk_with_heavy_tails_seldom_has_a_switch():
    walks = (np.random.default_rng(seed).standard_t(3, 2000).cumsum() for seed in range(40))
    assert sum(len(cpstream.detect(x).breaks) > 0 for x in walks) <= 10
