"""`detect` with no settings, on the kinds of noise and change that sensors have."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cpstream
from tests.signals import ar, near, raised

N, ROWS, TRUTH = 1500, np.arange(1500), [420, 1040]
UP = raised(N, *TRUTH)
rng = np.random.default_rng

NOISES = {
    "white": lambda i: ar(i, N),
    "autocorrelated": lambda i: ar(i, N, 0.9),
    "slow under white": lambda i: ar(i, N, 0.95) + ar(i + 99, N),
    "heavy-tailed": lambda i: rng(i).standard_t(3, N),
    "skewed": lambda i: rng(i).exponential(size=N),
    "spiky": lambda i: ar(i, N, 0.4) + 40 * (rng(i).random(N) < 0.02),
    "rounded": lambda i: np.round(0.5 * ar(i, N, 0.6)),
    "rounded with jitter": lambda i: np.round(0.4 * ar(i, N, 0.6)) + 0.003 * ar(i + 99, N),
    "held": lambda i: np.repeat(ar(i, N // 6), 6),
    "rare counts": lambda i: rng(i).poisson(0.1, N),
    "counts by day": lambda i: rng(i).poisson(12 + 10 * np.sin(ROWS * np.pi / 48)),
    "drifting": lambda i: ar(i, N, 0.5) + ROWS / 40,
    "correlated columns": lambda i: ar(i, N, 0.6, 6) + 2 * ar(i + 99, N, 0.6, 1),
}
SKEWED = {
    "log-normal with memory": lambda i: np.exp(0.7 * ar(i, N, 0.9)),
    "skewed to the left": lambda i: -np.exp(ar(i, N, 0.5)),
    "rain": lambda i: np.maximum(ar(i, N, 0.7) - 0.8, 0) ** 1.5,
    "clipped": lambda i: ar(i, N, 0.7).clip(-1, 1),
    "events in spells": lambda i: ar(i, N, 0.7) > 1.3,
}
CHANGES = {
    "level": lambda i: ar(i, N, 0.5) + 2.5 * UP,
    "variance": lambda i: ar(i, N, 0.3) * (1 + 2 * UP),
    "trend": lambda i: ar(i, N) + 0.04 * UP.cumsum(),
    "dependence": lambda i: np.where(UP, ar(i, N, 0.85), ar(i + 99, N)),
}


@pytest.mark.parametrize("noise", NOISES | SKEWED)
def test_stationary_noise_is_left_alone(noise):
    assert sum(len(cpstream.detect((NOISES | SKEWED)[noise](i)).breaks) > 0 for i in range(40)) <= 2


@pytest.mark.parametrize("noise", NOISES)
def test_a_jump_shows_in_every_noise(noise):
    series = [NOISES[noise](i).T for i in range(10)]
    size = 4 * (1.0 if noise in ("drifting", "spiky") else series[0].std())
    assert sum(near(cpstream.detect((x + size * UP).T).breaks, TRUTH, 10) for x in series) >= 8


@pytest.mark.parametrize("noise", list(SKEWED)[:3])
def test_a_tenfold_change_shows_in_skewed_noise(noise):
    assert (
        sum(near(cpstream.detect(SKEWED[noise](i) * (1 + 9 * UP)).breaks, TRUTH, 50) for i in range(10)) >= 7
    )


@pytest.mark.parametrize("kind", CHANGES)
def test_each_kind_of_change_is_found_and_named(kind):
    tables = [cpstream.detect(np.c_[ar(i + 50, N), CHANGES[kind](i)]).break_table for i in range(10)]
    right = [table for table in tables if near(table["break_row"], TRUTH, 25)]
    assert len(right) >= 8
    assert np.mean([(table["kind"] == kind) & (table["top_column"] == 1) for table in right]) >= 0.8


@pytest.mark.parametrize("change", [2.0 * (np.arange(20) == 3), np.full(20, 0.45)], ids=["in one", "in all"])
def test_many_columns(change):
    assert near(cpstream.detect(ar(0, N, 0.3, 20) + np.outer(UP, change)).breaks, TRUTH, 15)


def test_a_stuck_sensor_a_wild_reading_and_a_late_jump():
    x = ar(1, 1000) + 9 * raised(1000, 990)
    x[300:380], x[600], x[700:760] = x[300], 3e38, np.nan
    assert near(cpstream.detect(x).breaks, [300, 380, 990], 2)


def test_steps_with_no_noise_are_found_wherever_they_lie():
    for i in range(40):
        truth = [int(rng(i).integers(100, 400)), int(rng(i).integers(500, 800))]
        assert cpstream.detect(raised(900, *truth) > 0).breaks.tolist() == truth


def test_frequent_jumps_do_not_pass_for_a_heavy_tail():
    truth = list(np.cumsum(rng(0).integers(60, 160, 12)))
    assert near(cpstream.detect(ar(0, N, 0.9) + 5 * raised(N, *truth)).breaks, truth, 2)


def test_steps_every_fifty_rows_do_not_pass_for_slow_noise():
    truth = np.cumsum(rng(0).integers(30, 70, 400))
    found = cpstream.detect(ar(0, truth[-1] + 50) + 3 * raised(truth[-1] + 50, *truth)).breaks
    assert abs(len(found) - len(truth)) <= 12
    assert np.mean(abs(found[:, None] - truth).min(axis=0) <= 3) > 0.95


@pytest.mark.parametrize("freedom", [5, 1000])
def test_frequent_large_jumps_keep_their_weight_in_any_tails(freedom):
    truth = list(np.cumsum(rng(0).integers(30, 160, 12)))
    levels = 60 * (np.searchsorted(truth, ROWS, side="right") % 3)
    assert cpstream.detect(rng(2).standard_t(freedom, N) + levels).breaks.tolist() == truth


def test_a_switch_with_no_noise_has_a_break_at_each_turn():
    truth = list(np.cumsum(rng(0).integers(25, 75, 28)))
    assert cpstream.detect(raised(N, *truth)).breaks.tolist() == truth


@pytest.mark.parametrize("model", ["auto", "poisson"])
@pytest.mark.parametrize("rates", [(0.01, 0.1), (0.1, 0.01), (0.05, 0.0)], ids=str)
def test_a_change_in_the_rate_of_rare_events_is_found(model, rates):
    found = [cpstream.detect(rng(i).poisson(np.repeat(rates, 1500)), model=model).breaks for i in range(10)]
    assert sum(near(breaks, [1500], 150) for breaks in found) >= 9


def test_rain_is_told_by_how_often_and_by_how_much():
    wet, amounts = rng(0).random(N), rng(1).gamma(2, size=N)
    assert near(cpstream.detect((wet < 0.1 + 0.4 * UP) * amounts).breaks, TRUTH, 30)
    assert near(cpstream.detect((wet < 0.3) * amounts * (1 + 5 * UP)).breaks, TRUTH, 30)


def test_a_short_series_tells_a_wander_under_white_noise_from_a_step():
    noises = [ar(i, 200, 0.95) + ar(i + 999, 200) for i in range(60)]
    assert sum(len(cpstream.detect(x).breaks) > 0 for x in noises) <= 7
    assert (
        sum(near(cpstream.detect(ar(i, 200) + 2 * raised(200, 90)).breaks, [90], 5) for i in range(20)) >= 19
    )


def test_a_random_walk_that_turns_is_placed():
    walks = [(ar(i, 3000) + 0.5 - raised(3000, 1800)).cumsum() for i in range(10)]
    assert sum(near(cpstream.detect(x).breaks, [1800], 30) for x in walks) >= 9


def test_a_ramp_that_wobbles_is_called_a_trend():
    ramp = raised(N, 600, 700)
    tables = [
        cpstream.detect(ar(i, N) + ramp.cumsum() + 3 * ramp * ar(i + 1, N, 0.9)).break_table
        for i in range(20)
    ]
    table, *others = [table for table in tables if near(table["break_row"], [600, 700], 10)]
    assert len(others) >= 14
    assert set(table["kind"]) == {"trend"}
    assert table["before"].iloc[1] == pytest.approx(100, abs=10)


def test_the_rate_asked_for_is_the_rate_got():
    results = [cpstream.detect(ar(i, 800, 0.5), false_alarm_rate=0.25) for i in range(300)]
    assert np.mean([len(result.breaks) > 0 for result in results]) == pytest.approx(0.25, abs=0.11)


def test_nine_intervals_in_ten_hold_the_break():
    tables = [cpstream.detect(ar(i, 700, 0.3) + 1.2 * raised(700, 333)).break_table for i in range(150)]
    assert 0.85 <= np.mean([((t["row_low"] <= 333) & (t["row_high"] >= 333)).any() for t in tables]) <= 0.98


@pytest.mark.parametrize("model", ["auto", "mean"])
def test_min_change_is_per_column(model):
    X = ar(2, N, 0, 2) + np.c_[4 * raised(N, 500), 4 * raised(N, 1000)]
    assert near(cpstream.detect(X, model=model, min_change=[5, 3]).breaks, [1000], 2)
    assert near(cpstream.detect(X, model=model, min_change=3).breaks, [500, 1000], 2)


@pytest.mark.parametrize("model", ["meanvar", "trend", "ar"])
def test_simpler_models_allow_for_the_dependence_that_they_lack(model):
    assert sum(len(cpstream.detect(ar(i, N, 0.9), model=model).breaks) > 0 for i in range(20)) <= 1
    assert near(cpstream.detect(ar(0, N, 0.6) + 4 * UP, model=model).breaks, TRUTH, 5)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    arrays(
        float, st.tuples(st.integers(0, 150), st.integers(1, 3)), elements=st.floats() | st.integers(0, 3)
    ),
    st.sampled_from(["auto", "meanvar", "mean", "copy_number"]),
    st.sampled_from(["auto", 7, 500]),
    st.integers(1, 20),
)
def test_any_numbers_give_a_valid_result(X, model, period, min_size):
    result = cpstream.detect(X, model=model, period=period, min_size=min_size)
    table = result.break_table
    assert not len(table) or result.segments["n_rows"].min() >= min_size
    assert ((table["row_low"] <= table["break_row"]) & (table["break_row"] <= table["row_high"])).all()
    assert table["confidence"].between(0.98, 1).all()
