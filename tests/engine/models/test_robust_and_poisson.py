import numpy as np
import pytest
from scipy import optimize, stats

import cpstream
from cpstream.models import Poisson, Robust
from tests.signals import ar


def test_robust_is_the_student_loss_at_its_best_level():
    x = np.random.default_rng(0).standard_t(3, 300) + 7
    best = optimize.minimize_scalar(lambda level: -stats.t.logpdf(x, 3, level).sum(), (6, 8))
    assert cpstream.loss(x, model=Robust([3]), method="in") == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.parametrize("settings", [{}, {"search": "op", "n_breaks": 1}])
def test_robust_finds_a_step_among_wild_values_in_any_unit(settings):
    x = np.random.default_rng(0).standard_cauchy(300) + 5 * (np.arange(300) >= 190)
    x[[40, 41, 250]] = 3e30
    (row,) = cpstream.detect(x * 1e-6, model="robust", min_size=30, **settings).breaks
    assert abs(row - 190) <= 2


def test_poisson_is_half_the_deviance():
    counts = np.random.default_rng(0).poisson(3, 200)
    expected = (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, counts.mean())).sum()
    assert cpstream.loss(counts, model=Poisson([1e-9]), method="in") == pytest.approx(expected)


def test_poisson_finds_a_run_of_zeros():
    counts = np.random.default_rng(0).poisson(9, 600)
    counts[200:330] = 0
    assert cpstream.detect(counts, model="poisson").breaks.tolist() == [200, 330]


def test_poisson_refuses_negative_values():
    with pytest.raises(cpstream.InputError, match="needs counts, but a value is -200"):
        cpstream.detect([1, 2, -200, 3, 4], model="poisson")


def test_robust_screens_a_long_series_without_losing_a_short_segment():
    x = np.random.default_rng(0).standard_t(2, 6000)
    assert not len(cpstream.detect(x, model="robust").breaks)
    x[4000:4100] += 4
    np.testing.assert_allclose(cpstream.detect(x, model="robust").breaks, [4000, 4100], atol=4)


@pytest.mark.parametrize(
    "counts",
    [
        lambda i: np.random.default_rng(i).poisson(0.02, 1500),
        lambda i: np.random.default_rng(i).negative_binomial(0.5, 0.05, 1500),
        lambda i: np.random.default_rng(i).poisson(np.exp(1 + 0.5 * ar(i, 1500, 0.8))),
        lambda i: np.random.default_rng(i).poisson(5, 1500) + 900 * (np.arange(1500) == 700),
    ],
    ids=["sparse", "overdispersed", "dependent", "with a wild count"],
)
def test_poisson_allows_for_the_dispersion_that_it_meets(counts):
    assert sum(len(cpstream.detect(counts(i), model="poisson").breaks) > 0 for i in range(20)) <= 1
