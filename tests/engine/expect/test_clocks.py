"""Cycles follow the time, scale with the level, and change."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import cpstream
from cpstream.core.settings import Settings
from tests.signals import ar, near

DAY = 288
N = 21 * DAY
T = np.arange(N)
HOURS = T % DAY / 12
IS_WEEKDAY = T // DAY % 7 < 5
LATE = T >= 4000


def timed(x, step="5min", zone="UTC"):
    """From a Monday, thirteen days before Europe's clocks go forward."""
    return pd.Series(x, pd.date_range("2025-03-17", periods=len(x), freq=step, tz=zone), name="flow")


def traffic(seed, day, days):
    rows = np.arange(day * days)
    by_day = 1 + 2 * np.exp(-(((rows % day / day - 0.5) / 0.15) ** 2))
    return 80 * by_day * np.where(rows // day % 7 < 5, 1, 0.6) * (1 + 0.04 * ar(seed, len(rows), 0.5))


SHIFTS, MACHINE = 6.0 * (HOURS < 9), 3 * np.sin(2 * np.pi * T / 37.3)


@pytest.mark.parametrize("cycle", [SHIFTS, MACHINE, SHIFTS + MACHINE])
def test_outages_do_not_shift_a_cycle(cycle):
    feed = timed(cycle + ar(0, N, 0.5) + 3 * LATE)
    kept = np.delete(T, np.r_[500:611, 2000:2950, 5000:5037])
    assert near(kept[cpstream.detect(feed.iloc[kept]).breaks], [4000], 5)


def test_readings_at_random_times():
    seconds = np.random.default_rng(0).exponential(300, N).cumsum()
    x = 20 * np.sin(2 * np.pi * seconds / 86400) + ar(0, N, 0.5) + 3 * LATE
    feed = pd.Series(x, pd.Timestamp("2025-01-01") + pd.to_timedelta(seconds, "s"))
    assert near(cpstream.detect(feed).breaks, [4000], 5)


@pytest.mark.parametrize("zone", ["Europe/Oslo", "UTC"])
def test_a_cycle_may_keep_to_summer_time_or_not(zone):
    feed = timed(ar(1, N, 0.5), zone="Europe/Oslo")
    hours = feed.index.tz_convert(zone).hour
    assert not len(cpstream.detect(feed + 8 * ((hours >= 8) & (hours < 17))).breaks)


def test_hours_days_and_weeks_at_once():
    x = 4 * (T % 12 == 0) + 5 * np.sin(2 * np.pi * T / DAY) + 4 * IS_WEEKDAY + ar(2, N, 0.5)
    assert near(cpstream.detect(timed(x + 3 * (T >= 2500))).breaks, [2500], 5)


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (-1e-6, 1e3)])
def test_a_fall_in_a_cycle_that_scales_is_one_break_whatever_the_zero(unit, offset):
    x = traffic(3, DAY, 21) * np.where(T >= 2500, 0.8, 1)
    table = cpstream.detect(timed(unit * x + offset)).break_table
    assert near(table["break_row"], [2500], 3)
    assert table["kind"][0] == "level"


def test_a_week_of_minutes_is_learned_from_the_past():
    x = traffic(4, 1440, 35)
    x[44_000:] *= 0.8
    breaks = cpstream.detect(timed(x, "1min")).breaks
    assert near(breaks[breaks > 21 * 1440], [44_000], 5)


def test_noise_that_follows_the_cycle_is_no_change_of_variance():
    x = ar(5, N, 0.3) * np.where((HOURS >= 6) & (HOURS < 18), 3, 1) + 5 * np.sin(2 * np.pi * T / DAY)
    assert not len(cpstream.detect(timed(x)).breaks)


def test_days_that_lengthen_are_no_change_of_the_cycle():
    hours = np.arange(8760)
    height = -np.cos(2 * np.pi * hours / 24) - 0.35 * np.cos(2 * np.pi * hours / 8760)
    x = 10 * np.maximum(height, 0) + 0.3 * ar(6, 8760, 0.8)
    assert "cycle" not in set(cpstream.detect(timed(x, "1h")).break_table["kind"])


CHANGES = {
    "daily cycle shrank from 1": (12 * ((HOURS >= 2) & (HOURS < 3) & ~LATE), DAY),
    "hourly cycle grew from ": ((T % 12 == 0) * (8 + 6 * LATE), 12),
    "daily cycle came 2 h earlier": (15 * np.sin(2 * np.pi * (T + 24 * LATE) / DAY), 30),
    "daily cycle changed its shape": (5 * np.sin(2 * np.pi * T / DAY * (1 + LATE)), 30),
}


@pytest.mark.parametrize("phrase", CHANGES)
def test_a_change_of_a_cycle_is_one_break_and_is_named(phrase):
    cycle, margin = CHANGES[phrase]
    table = cpstream.detect(timed(cycle + ar(7, N, 0.5))).break_table
    assert near(table["break_row"], [4000], margin)
    assert table["kind"][0] == "cycle"
    assert table["summary"][0].startswith(f"flow: {phrase}")


def test_a_change_gives_the_sizes_from_trough_to_peak():
    x = np.where(LATE, 3, 6) * np.sin(2 * np.pi * T / DAY) + 0.5 * ar(8, N, 0.5)
    table = cpstream.detect(timed(x)).break_table
    assert table[["from_value", "to_value"]].to_numpy() == pytest.approx(np.array([[12, 6]]), rel=0.1)


def test_a_step_far_larger_than_a_cycle_is_the_news_though_the_cycle_grows_with_it():
    rows = np.arange(4000)
    x = 0.3 * ar(0, 4000) + np.where(rows < 3000, 0.3, 1.2) * np.sin(rows * np.pi / 12) + 9 * (rows >= 3000)
    table = cpstream.detect(timed(x, "1h")).break_table
    assert table["kind"].tolist() == ["level"]
    assert (table["after"] - table["before"]).tolist() == pytest.approx([9], abs=0.3)


def test_weekends_do_not_hide_a_job_that_stops():
    office = 30 * IS_WEEKDAY * np.clip(np.minimum(HOURS - 7, 18 - HOURS), 0, 1)
    x = office + 12 * ((HOURS >= 2) & (HOURS < 3) & (T < 10 * DAY)) + ar(9, N, 0.5)
    table = cpstream.detect(timed(x)).break_table
    assert near(table["break_row"][table["kind"] == "cycle"], [10 * DAY], DAY)


def test_a_change_in_the_past_is_allowed_for_and_told_once():
    rows = np.arange(30_000)
    x = 6 * np.sin(2 * np.pi * (rows + 200 * (rows >= 15_000)) / 1440) + ar(10, 30_000, 0.5)
    assert near(cpstream.detect(timed(x, "1min")).breaks, [15_000], 100)


def test_days_that_differ_at_random_are_no_change():
    for seed in range(10):
        sizes = 1 + 0.3 * np.random.default_rng(seed).normal(size=21)
        x = 10 * sizes[T // DAY] * np.sin(2 * np.pi * T / DAY) + ar(seed, N, 0.5)
        assert "cycle" not in set(cpstream.detect(timed(x)).break_table["kind"])


@pytest.mark.parametrize(
    "period", ["500min", "8h20m", timedelta(minutes=500), np.timedelta64(500, "m"), ["500min", 7], [100]]
)
def test_a_period_may_be_a_duration_or_a_list(period):
    feed = timed(ar(11, 700) + 6 * (T[:700] % 100 < 50))
    assert len(cpstream.detect(feed).breaks) == 13
    assert not len(cpstream.detect(feed, period=period).breaks)


def test_a_stored_period_reads_back_the_same():
    period = Settings(period=[timedelta(days=1), "1w", 37.3]).period
    assert period == ("86400s", "604800s", 37.3) == Settings(period=list(period)).period


@pytest.mark.parametrize("period", [1, "daily", ["1d", "auto"], timedelta(0), True, float("nan"), [[24]]])
def test_a_period_that_is_none_is_refused(period):
    with pytest.raises(cpstream.InputError, match=r"period is .* a duration such as"):
        cpstream.detect(ar(0, 100), period=period)


def test_a_duration_needs_timestamps():
    with pytest.raises(cpstream.InputError, match="no timestamps"):
        cpstream.detect(ar(0, 100), period="1d")
