import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel

from cpstream.core.sample import Sample
from cpstream.models import Kernel


@pytest.mark.parametrize(("n_rows", "tolerance"), [(200, 1e-6), (1500, 1e-2)])
def test_loss_is_the_distance_from_the_mean_embedding(n_rows, tolerance):
    X = np.random.default_rng(0).normal(size=(n_rows, 3))
    train, test = np.arange(50, n_rows), np.arange(50)
    K = (rbf_kernel(X, gamma=1 / (6 * 0.5**2)) + rbf_kernel(X, gamma=1 / (6 * 2**2))) / 2
    exact = 1 - 2 * K[np.ix_(test, train)].mean(axis=1) + K[np.ix_(train, train)].mean()
    losses = Kernel(bandwidths=[0.5, 2]).bind(Sample(X)).score_rows(train, test)
    np.testing.assert_allclose(losses.ravel(), exact, atol=tolerance)
