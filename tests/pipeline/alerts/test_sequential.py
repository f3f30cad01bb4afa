import numpy as np
import pytest
from scipy.signal import lfilter

from cpstream.core.sample import Sample
from cpstream.engine.judge.excursions import View
from cpstream.engine.timeline import Timeline
from cpstream.pipeline.alerts.sequential import changes

PAST = 2000


def noise(random, n, phi=0.0):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], random.normal(size=n + 500))[500:]


def found(x, rate=1e-6, times=None):
    return changes([View(0, x)], Timeline.of(Sample(x[:, None], times=times, local_times=times)), rate)


def dues(x, rate=1e-6, times=None):
    return [each.due for each in found(x, rate, times) if not each.undoes]


@pytest.mark.parametrize(("size", "phi", "longest"), [(1, 0, 50), (2, 0, 15), (3, 0.9, 10)])
def test_a_jump_is_found_soon_and_once(size, phi, longest):
    random, step = np.random.default_rng(size), size * (np.arange(PAST + 200) >= PAST)
    told = [dues(1e4 + 7 * (noise(random, PAST + 200, phi) + step)) for _ in range(40)]
    assert np.median([min(each, default=np.inf) + 1 - PAST for each in told]) <= longest
    assert np.mean(list(map(len, told))) <= 1.05


@pytest.mark.parametrize("seed", range(5))
def test_a_change_is_sure_with_the_same_row_whenever_it_is_looked_for(seed):
    x = noise(np.random.default_rng(seed), 3000, 0.5) + np.repeat([0, 2, 9], [2000, 500, 500])
    for due in (whole := dues(x)):
        assert (dues(x[: due + 1])[-1:], due in dues(x[:due])) == ([due], False)
    assert len(whole) == 2


# Each with the most changes in 200,000 rows that docs/accuracy.md allows for.
NOISES = {
    "white": (lambda random, n: noise(random, n), 1),
    "slow": (lambda random, n: noise(random, n, 0.95), 1),
    "slow under white": (lambda random, n: noise(random, n, 0.95) + noise(random, n), 1),
    "drift": (lambda random, n: noise(random, n) + 0.01 * np.arange(n), 1),
    "rare events": (lambda random, n: 1.0 * (random.random(n) < 0.01), 3),
    "heavy tails": (lambda random, n: random.standard_t(3, n), 5),
}


@pytest.mark.parametrize("name", NOISES)
def test_steady_noise_keeps_to_the_rate(name):
    (draw, most), random = NOISES[name], np.random.default_rng(0)
    assert sum(due > PAST for _ in range(20) for due in dues(draw(random, PAST + 10_000))) <= most


def test_a_spike_is_no_change_at_any_age():
    x = noise(np.random.default_rng(0), PAST + 60)
    x[PAST : PAST + 3] += 40
    assert not any(dues(x[: PAST + age]) for age in range(60))


def test_a_jump_is_placed_across_missing_values():
    x = noise(np.random.default_rng(0), PAST + 30) + 5 * (np.arange(PAST + 30) >= PAST)
    x[1::4] = np.nan
    assert [each.row for each in found(x)] == [PAST]


@pytest.mark.parametrize("fading", [1, 300])
def test_a_fault_that_ends_is_taken_back_however_slowly(fading):
    rows = np.arange(3500)
    x = noise(np.random.default_rng(0), 3500) + 9 * (rows >= PAST) * np.clip((2200 - rows) / fading + 1, 0, 1)
    fault, *later = found(x)
    assert [each.undoes for each in later] == [fault]
    assert 2200 <= later[0].row <= 2200 + fading


def test_a_fault_that_recurs_is_told_three_times_before_it_is_a_habit():
    rows = np.arange(5000)
    x = noise(np.random.default_rng(0), 5000) + 6 * ((rows >= PAST) & (rows % 500 < 100))
    assert [due // 500 for due in dues(x)] == [4, 5, 6]


def test_a_young_series_holds_back_its_first_weekend_but_no_gross_fault():
    hours = np.arange(7 * 96) / 4
    times = 1_746_403_200 + 3600 * hours  # from a Monday
    x = 0.03 * noise(np.random.default_rng(0), len(hours)) + (hours % 24 > 8) * (hours % 24 < 17) * (
        hours < 120
    )
    assert all(due < 96 for due in dues(x, times=times))
    assert 400 < dues(x + 8 * (hours >= 100), times=times)[-1] < 410


@pytest.mark.parametrize("x", [np.zeros(500), np.arange(500.0), np.full(500, np.nan), np.ones(3)])
def test_rows_without_noise_are_left_alone(x):
    assert found(x) == []
