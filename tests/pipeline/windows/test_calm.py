import numpy as np
import pytest
from scipy.signal import lfilter

from cpstream.pipeline.alerts.sequential import newest_jump, threshold
from cpstream.pipeline.windows.calm import is_calm

N, MARK = 1200, 1024
ROW = np.arange(N)


def noise(seed, memory=0.5, n_columns=1):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(n_columns, N + 100)))[:, 100:]


def calm(columns, times=ROW):
    return is_calm(np.array(columns, float, order="C"), times.astype(float), 0, MARK, N)


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
@pytest.mark.parametrize(("unit", "step"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 20)])
def test_plain_noise_is_calm_in_any_unit_and_after_a_sure_step(memory, unit, step):
    assert np.mean([calm(unit * (noise(seed, memory) + step * (ROW > 500))) for seed in range(100)]) > 0.85


def test_a_constant_column_and_an_absent_one_make_no_difference():
    assert calm([*noise(0), np.full(N, 7.0), np.full(N, np.nan)])


CHANGES = {
    "step": lambda x: x + 2 * (ROW > 1150),
    "step before the mark": lambda x: x + 9 * (ROW > 1000),
    "ramp": lambda x: x + 0.02 * (ROW - 1050).clip(0),
    "louder": lambda x: x * (1 + 2 * (ROW > 1170)),
    "quieter": lambda x: x / (1 + 4 * (ROW > 1170)),
    "memory": lambda x: np.where(ROW > 1100, x * (-1) ** ROW, x),
    "spike": lambda x: x + 10 * (ROW == N - 1),
    "dropout": lambda x: np.where(ROW == 1100, np.nan, x),
    "stuck": lambda x: np.where(ROW > N - 4, x[0, -4], x),
    "short cycle": lambda x: x + 2 * np.sin(ROW * 2 * np.pi / 7),
    "long cycle": lambda x: x + 2 * np.sin(ROW * 2 * np.pi / 288),
    "habit": lambda x: x + 9 * (ROW // 400 % 2),
    "counter": lambda x: (x**2).cumsum(axis=1),
    "related columns": lambda x: [*x, *(x + 0.2 * noise(99))],
}


@pytest.mark.parametrize("change", CHANGES)
def test_nothing_else_is_calm(change):
    assert not any(calm(CHANGES[change](noise(seed))) for seed in range(30))


@pytest.mark.parametrize("times", [ROW + 9 * (ROW > 1100), ROW - (ROW > 1100)], ids=["silence", "tie"])
def test_uneven_times_are_not_calm(times):
    assert calm(noise(0))
    assert not calm(noise(0), times)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_what_raises_an_alert_is_never_calm(memory):
    random, told = np.random.default_rng(0), []
    for seed in range(300):
        age = random.integers(4, 160)
        x = (
            noise(seed, memory)
            + (N - age <= ROW) * random.uniform(4, 8) / (1 + (1 - memory) ** 2 * age) ** 0.5
        )
        told += [calm(x)] if newest_jump(x[0], None, threshold(1e-5)) else []
    assert len(told) > 50
    assert not any(told)
