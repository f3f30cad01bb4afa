import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal
from sklearn.covariance import graphical_lasso

from cpstream import InputError, detect
from cpstream.core.sample import Sample
from cpstream.models import GraphicalLasso


def test_loss_is_that_of_the_scikit_learn_fit():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 8)) @ (np.eye(8) + np.eye(8, k=1) / 2) * np.arange(1, 9) + 5
    train, test, lambdas = np.arange(100), np.arange(100, 120), [3, 1, 0.2]
    losses = GraphicalLasso(lambdas).bind(Sample(X)).score_rows(train, test)[..., 0]
    deviations = X[train].std(axis=0)
    for loss, size in zip(losses.T, lambdas, strict=True):
        fitted, _ = graphical_lasso(np.corrcoef(X[train].T), size / 10, enet_tol=1e-8)
        normal = multivariate_normal(X[train].mean(axis=0), fitted * np.outer(deviations, deviations))
        np.testing.assert_allclose(loss, -normal.logpdf(X[test]), rtol=2e-3)


def test_more_columns_than_rows_with_copies_and_constants_give_finite_losses():
    X = np.random.default_rng(1).normal(size=(30, 40))
    X[:, 1], X[:, 2] = X[:, 0], 7
    scorer = GraphicalLasso([2, 0.1, 1e-6]).bind(Sample(X))
    assert np.isfinite(scorer.score(np.arange(20), np.arange(20, 30))).all()


def test_a_change_of_correlation_is_found_among_many_columns():
    X = np.random.default_rng(2).normal(size=(400, 20))
    X[150:] = X[150:] @ np.linalg.cholesky(toeplitz(0.5 ** np.arange(20))).T
    assert detect(X, model="graphical_lasso").breaks == pytest.approx([150], abs=5)


def test_too_many_columns_are_refused_before_a_fit():
    with pytest.raises(InputError, match="at most 2,000"):
        detect(np.random.default_rng(3).normal(size=(10, 2001)), model="graphical_lasso")
