import numpy as np
import pytest

import cpstream
from tests.signals import ar, near, raised

N = 2000


def found(X, model, **settings):
    return cpstream.detect(X, model=model, **settings).breaks


@pytest.mark.parametrize("phi", [0, 0.3, 0.9, 0.99])
def test_mean_is_quiet_on_dependent_noise(phi):
    assert sum(len(found(ar(i, N, phi), "mean")) > 0 for i in range(40)) <= 2


def test_mean_is_quiet_where_only_the_variance_changes():
    assert sum(len(found(ar(i, N) * (1 + 5 * raised(N, 1700)), "mean")) > 0 for i in range(40)) <= 2


def test_mean_finds_breaks_that_crowd_each_other():
    truth = np.cumsum(np.random.default_rng(0).integers(8, 30, 60))
    assert near(found(ar(0, truth[-1] + 20) + 6 * raised(truth[-1] + 20, *truth), "mean"), truth, 1)


def test_a_column_in_large_units_does_not_drown_another():
    assert near(found(np.c_[ar(0, N) + raised(N, 900), 1e6 * ar(1, N)], "mean"), [900], 20)


def profile(seed):
    rng = np.random.default_rng(seed)
    waves = 0.07 * np.sin(np.arange(N) / 23 + rng.random()) + 0.05 * ar(seed + 99, N, 0.97)
    return 0.2 * ar(seed, N) + waves + rng.choice([-8, 3, 0], N, p=[0.01, 0.005, 0.985])


def test_copy_number_ignores_waves_and_wild_bins_but_not_a_focal_gain():
    assert sum(len(found(profile(i), "copy_number")) for i in range(20)) == 0
    gained = [found(profile(i) + 0.58 * raised(N, 800, 830), "copy_number") for i in range(20)]
    assert sum(near(breaks, [800, 830], 3) for breaks in gained) >= 16


@pytest.mark.parametrize("weight", [0, 1e-4])
def test_bins_of_little_weight_make_no_segment(weight):
    odd = raised(N, 500, 520)
    assert len(found(profile(0) + 2 * odd, "copy_number")) == 2
    assert len(found(profile(0) + 2 * odd, "copy_number", weights=np.where(odd, weight, 1))) == 0


@pytest.mark.parametrize("phi", [0.7, 0.9, 0.97])
def test_copy_number_is_not_fooled_by_strong_waves(phi):
    assert sum(len(cpstream.detect(ar(i, 1500, phi), model="copy_number").breaks) > 0 for i in range(30)) <= 2
    x = ar(0, 1500, phi) + 8 * raised(1500, 400, 900)
    assert near(cpstream.detect(x, model="copy_number").breaks, [400, 900], 2)
