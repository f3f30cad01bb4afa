import numpy as np
import pytest

from cpstream import detect, loss
from cpstream.core.sample import Sample
from cpstream.engine.models.units import in_noise_units, without_spikes

NOISE = np.random.default_rng(0).normal(size=(600, 2))
LATE = np.arange(600)[:, None] >= 250


def test_jumps_offsets_and_wild_values_leave_the_unit_alone():
    X = (NOISE + 100 * LATE) * [1e-9, 1e6] + [0, 1e12]
    X[400] = 3e38
    assert in_noise_units(Sample(X)).X[:250].std(axis=0) == pytest.approx([1, 1], rel=0.2)


def test_spikes_go_but_jumps_and_wide_noise_stay():
    X = NOISE * np.where(LATE, 10, 1) + 40 * (np.arange(600)[:, None] >= 100)
    spiky = X.copy()
    spiky[[50, 150, 151], 0] += 30
    altered = np.flatnonzero((spiky != without_spikes(Sample(spiky)).X).any(axis=1))
    assert altered.tolist() == [50, 150, 151]


@pytest.mark.parametrize("model", ["kde", "kernel", "graphical_lasso"])
@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_the_exact_search_works_in_any_unit(model, unit):
    X = (NOISE + 3 * LATE)[200:320] * unit
    assert detect(X, model=model, search="op", n_breaks=1).breaks == pytest.approx([50], abs=1)


@pytest.mark.parametrize("model", ["kde", "graphical_lasso"])
def test_a_log_loss_is_in_the_units_of_the_data(model):
    growth = loss(NOISE * 1e6, model=model) - loss(NOISE * 1e3, model=model)
    assert growth == pytest.approx(NOISE.size * np.log(1e3))
