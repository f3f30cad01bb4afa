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
