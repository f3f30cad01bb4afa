import numpy as np
import pytest

import cpstream
from cpstream.core.sample import Sample
from cpstream.cycles import find_cycles
from tests.signals import ar, near, raised

N, TRUTH = 3000, [640, 1500, 2520]
T = np.arange(N)
CYCLES = {
    "sine": 4 * np.sin(2 * np.pi * T / 96),
    "a period between rows": 200 * np.sin(2 * np.pi * T / 52.18),
    "shifts": 6.0 * (T % 288 < 100),
    "a nightly pulse": 25.0 * (T % 144 < 6),
    "sawtooth": T % 60 / 6,
    "days and weeks": 4 * np.maximum(np.sin(2 * np.pi * T / 24), 0) * (T % 168 < 120) + 3 * (T % 168 < 120),
    "two unrelated": 3 * np.sin(2 * np.pi * T / 96) + 3 * np.sin(2 * np.pi * T / 37.3),
}


@pytest.mark.parametrize("name", CYCLES)
def test_a_cycle_is_removed_and_the_steps_are_not(name):
    rest = ar(5, N, 0.3) + 3 * raised(N, *TRUTH) + T / 500
    x = np.where(np.random.default_rng(0).random(N) < 0.03, np.nan, rest + CYCLES[name])
    assert np.nanstd(find_cycles(Sample(x[:, None]), 0, "auto").steady[:, 0] - rest) < 0.35
    assert near(cpstream.detect(x).breaks, TRUTH, 6)


@pytest.mark.parametrize("gap", [100, 250, 500])
def test_evenly_spaced_steps_stay_breaks_unless_the_period_is_given(gap):
    truth = range(gap, N, gap)
    x = ar(1, N) + 5 * raised(N, *truth)
    assert near(cpstream.detect(x).breaks, truth, 2)
    assert not len(cpstream.detect(x, period=2 * gap).breaks)


@pytest.mark.parametrize("seed", range(4))
def test_evenly_spaced_steps_stay_breaks_in_autocorrelated_noise(seed):
    truth = range(500, 8000, 500)
    assert near(cpstream.detect(ar(seed, 8000, 0.5) + 3 * raised(8000, *truth)).breaks, truth, 10)


def test_a_sharp_daily_cycle_in_readings_by_the_minute():
    rows, step = np.arange(8000), 3 * raised(8000, 3333)
    feeds = [ar(seed, 8000, 0.3) + (rows + 500 * seed) % 1440 / 200 + step for seed in range(8)]
    assert sum(near(cpstream.detect(x).breaks, [3333], 3) for x in feeds) >= 7


@pytest.mark.parametrize("gap", [500, 1000])
def test_steps_that_nearly_keep_to_a_calendar_stay_breaks(gap):
    for seed in range(10):
        truth = np.arange(gap, 8000, gap) + np.random.default_rng(seed).integers(-9, 10, 8000 // gap - 1)
        assert near(cpstream.detect(ar(seed, 8000, 0.5) + 3 * raised(8000, *truth)).breaks, truth, 10)


def test_bends_that_come_fairly_regularly_stay_breaks():
    truth = [410, 1080, 1490, 2100, 2450]
    assert near(cpstream.detect(ar(2, N) + 0.04 * raised(N, *truth).cumsum()).breaks, truth, 20)


def test_a_given_period_may_be_longer_than_the_series():
    x = ar(3, N) + 15 * np.sin(2 * np.pi * T / 4000) + 3 * raised(N, 1700)
    assert near(cpstream.detect(x, period=4000).breaks, [1700], 3)


def test_no_period_leaves_the_cycle_in():
    assert len(cpstream.detect(ar(4, N) + CYCLES["shifts"], period=None).breaks) == 21


@pytest.mark.parametrize("period", [2.001, 2.01, 2.5])
def test_a_period_just_over_two_rows_is_no_error(period):
    x = np.random.default_rng(0).normal(size=100) + 9 * (np.arange(100) >= 60)
    assert cpstream.detect(x, period=period).breaks.tolist() == [60]
