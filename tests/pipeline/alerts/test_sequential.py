import numpy as np
import pytest
from scipy.signal import lfilter

from cpstream.pipeline.alerts.sequential import NEWEST, newest_jump, threshold

PAST, LEAST = 2000, threshold(1e-6)


def noise(random, n, phi=0.0):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], random.normal(size=n + 500))[500:]


def told_the_noise(x):
    """The statistic of FOCuS, by brute force."""
    return (x[::-1][:NEWEST].cumsum() ** 2 / (2 * np.arange(1, NEWEST + 1))).max()


@pytest.mark.parametrize("size", [1, 2])
def test_a_jump_is_found_about_as_soon_as_if_the_noise_were_known(size):
    random, delays = np.random.default_rng(size), []
    for _ in range(25):
        x = noise(random, PAST + 120) + size * (np.arange(PAST + 120) >= PAST)
        tests = (lambda x: newest_jump(1e4 + 7 * x, None, LEAST), lambda x: told_the_noise(x) >= LEAST)
        delays.append([next(age for age in range(1, 120) if test(x[: PAST + age])) for test in tests])
    ours, known = np.mean(delays, axis=0)
    assert ours <= 1.25 * known


NOISES = {
    "white": lambda random, n: noise(random, n),
    "slow": lambda random, n: noise(random, n, 0.95),
    "slow under white": lambda random, n: noise(random, n, 0.95) + noise(random, n),
    "heavy tails": lambda random, n: random.standard_t(2, n),
    "skewed": lambda random, n: np.exp(noise(random, n, 0.7)),
    "rare events": lambda random, n: 1.0 * (random.random(n) < 0.01),
    "drift": lambda random, n: noise(random, n) + 0.01 * np.arange(n),
}


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize("past", [300, PAST])
def test_steady_noise_keeps_to_the_rate(name, past):
    x = NOISES[name](np.random.default_rng(0), past + 30_000)
    looks = [newest_jump(x[start : start + past], None, threshold(1e-4)) for start in range(0, 30_000, 100)]
    assert sum(map(bool, looks)) <= 1


def test_a_spike_is_no_jump_at_any_age():
    x = noise(np.random.default_rng(0), PAST + 60)
    x[PAST : PAST + 3] += 40
    assert not any(newest_jump(x[: PAST + age], None, LEAST) for age in range(60))


def test_a_jump_is_dated_and_sized_across_missing_values():
    x = noise(np.random.default_rng(0), PAST + 30) + 5 * (np.arange(PAST + 30) >= PAST)
    x[1::4] = np.nan
    jump = newest_jump(x, None, LEAST)
    assert (jump.age, jump.size) == (30, pytest.approx(5, abs=0.5))


@pytest.mark.parametrize(
    "x", [np.zeros(500), np.arange(500.0), np.full(500, np.nan), np.ones(3), np.zeros(0)]
)
def test_rows_without_noise_are_left_alone(x):
    assert newest_jump(x, None, LEAST) is None
