import numpy as np
import pytest

import cpstream
from cpstream.core.sample import Sample
from cpstream.engine.expect.stage import expect
from cpstream.engine.timeline import Timeline
from tests.signals import ar, near, raised

N, TRUTH = 3000, [640, 1500, 2520]
T = np.arange(N)
OF_SIX_TURNS = 6**-0.5  # the error of a mean of the turns that the first ones learn from
CYCLES = {
    "sine": 4 * np.sin(2 * np.pi * T / 96),
    "a period between rows": 200 * np.sin(2 * np.pi * T / 52.18),
    "shifts": 6.0 * (T % 288 < 100),
    "a nightly pulse": 25.0 * (T % 144 < 6),
    "sawtooth": T % 60 / 6,
    "days and weeks": 4 * np.maximum(np.sin(2 * np.pi * T / 24), 0) * (T % 168 < 120) + 3 * (T % 168 < 120),
    "two unrelated": 3 * np.sin(2 * np.pi * T / 96) + 3 * np.sin(2 * np.pi * T / 37.3),
}


def cyclic(x):
    x = np.where(np.isfinite(x), x, np.nan)
    return expect(x[None], Timeline.of(Sample(x[:, None])), "auto", may_relate=False).cyclic[0]


@pytest.mark.parametrize("name", CYCLES)
def test_a_cycle_is_removed_and_the_steps_are_not(name):
    rest = ar(5, N, 0.3) + 3 * raised(N, *TRUTH) + T / 500
    x = np.where(np.random.default_rng(0).random(N) < 0.03, np.nan, rest + CYCLES[name])
    assert np.nanstd(x - cyclic(x).values - rest) < OF_SIX_TURNS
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


def test_a_cycle_with_no_noise_leaves_only_its_step():
    assert cpstream.detect(5 * np.sin(2 * np.pi * T / 96) + 3 * (T >= 2000)).breaks.tolist() == [2000]


def test_spells_at_random_times_are_no_cycle():
    for seed in range(10):
        switches = np.cumsum(20 + np.random.default_rng(seed).exponential(45, 200))
        assert cyclic(ar(seed, N) + 40 * raised(N, *switches)) is None


def test_a_long_cycle_is_learned_from_the_past():
    rows = np.arange(16_000)
    cycle = 8 * np.sin(2 * np.pi * rows / 2300)
    found = cyclic(cycle + ar(0, 16_000, 0.3) + 3 * (rows >= 15_000))
    assert found.cycle.rows == pytest.approx(2300, rel=0.003)
    assert np.std((found.values - cycle)[14_000:]) < 0.2


@pytest.mark.parametrize("wild", [30.0, 3.4e38, -1.7e308, np.inf])
def test_wild_values_and_a_vast_offset_do_not_bend_a_profile(wild):
    x = ar(2, N, 0.3) + CYCLES["shifts"] + 1e6 * (T >= 1700)
    x[np.random.default_rng(0).choice(N, 15)] = wild
    is_tame = x != wild
    removed = cyclic(x).values[is_tame]
    assert np.std(removed - CYCLES["shifts"][is_tame]) < OF_SIX_TURNS


@pytest.mark.parametrize("model", ["auto", "mean", "robust", "kernel", "poisson"])
def test_a_given_period_serves_any_model(model):
    rate = np.where(T[:600] % 100 < 50, 60, 20) * np.where(T[:600] >= 330, 1.0, 1.5)
    counts = np.random.default_rng(0).poisson(rate)
    x = counts if model == "poisson" else 8.0 * (T[:600] % 100 < 50) + 4 * (T[:600] >= 330) + ar(0, 600)
    assert near(cpstream.detect(x, model=model, period=100).breaks, [330], 5)
