import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from sklearn.neighbors import KernelDensity

from cpstream import InputError, detect
from cpstream.core.sample import Sample
from cpstream.models import KDE

ROWS = np.arange(200)


def test_loss_is_that_of_scikit_learn():
    X = np.random.default_rng(0).normal(size=(200, 2))
    train, test = ROWS[ROWS % 7 > 1], ROWS[ROWS % 7 == 0]
    losses = KDE(bandwidths=[0.5, 2]).bind(Sample(X)).score_rows(train, test)[..., 0]
    for loss, width in zip(losses.T, [0.5, 2], strict=True):
        np.testing.assert_allclose(loss, -KernelDensity(bandwidth=width).fit(X[train]).score_samples(X[test]))


def test_close_neighbours_do_not_swamp_the_sums_of_many_columns():
    shocks = np.random.default_rng(1).normal(size=(200, 60))
    X = lfilter([0.3], [1, -0.95], shocks, axis=0)
    train, test = np.r_[:60, 140:200], ROWS[80:120]
    exact = logsumexp(-cdist(X[test], X[train], "sqeuclidean") / 2, axis=1, b=1 / len(train))
    losses = KDE(bandwidths=[1]).bind(Sample(X)).score_rows(train, test)
    np.testing.assert_allclose(losses.ravel(), 30 * np.log(2 * np.pi) - exact)


def test_a_wild_row_has_a_bounded_loss():
    X = np.random.default_rng(2).normal(size=(200, 1))
    X[0] = 1e6
    assert KDE().bind(Sample(X)).score(ROWS[1:], ROWS[:1]).max() < 20


def test_a_long_series_has_nearly_the_exact_loss():
    X = np.random.default_rng(3).normal(size=(4000, 2))
    train, test = np.arange(3000), np.arange(3000, 4000)
    exact = -KernelDensity(bandwidth=0.33).fit(X[train]).score(X[test])
    assert KDE().bind(Sample(X)).score(train, test).min() == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("bandwidths", [[], [0], [np.nan], 0.5, "wide"])
def test_bad_bandwidths_are_refused(bandwidths):
    with pytest.raises(InputError, match="bandwidths"):
        KDE(bandwidths=bandwidths)


@pytest.mark.parametrize("model", ["kde", "kernel"])
@pytest.mark.parametrize("n_rows", [500, 2000])
def test_a_change_of_shape_alone_is_found(model, n_rows):
    rng = np.random.default_rng(4)
    X = rng.normal(size=n_rows)
    X[200:] = 0.95 * np.sign(X[200:]) + rng.normal(0, 0.3, n_rows - 200)  # the same mean and variance
    assert detect(X, model=model, min_size=100).breaks == pytest.approx([200], abs=15)
