"""Each method's loss equals its definition, computed with scikit-learn."""

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict

import cpstream
from cpstream.engine.losses.dependence import measured_buffer
from cpstream.models import Ridge

ALPHAS = [0.1, 10.0, 300.0]
rng = np.random.default_rng(0)
X = rng.normal(size=(100, 30))
y = X[:, :10].sum(axis=1) / 2 + 2 * rng.normal(size=100)


def tuned():
    grid = {"alpha": ALPHAS}
    return GridSearchCV(linear_model.Ridge(), grid, cv=KFold(5), scoring="neg_mean_squared_error")


def cross_fitted(estimator):
    return ((y - cross_val_predict(estimator, X, y, cv=KFold(5))) ** 2).sum()


def in_sample(estimator):
    return ((y - estimator.fit(X, y).predict(X)) ** 2).sum()


@pytest.mark.parametrize(
    ("method", "definition"),
    [
        ("in", lambda: in_sample(linear_model.Ridge(10))),
        ("cf", lambda: cross_fitted(linear_model.Ridge(10))),
        ("in-cv", lambda: in_sample(tuned())),
        ("cf-cv", lambda: cross_fitted(tuned())),
        ("recv", lambda: min(cross_fitted(linear_model.Ridge(alpha)) for alpha in ALPHAS)),
        ("cf-ho", lambda: min(cross_fitted(linear_model.Ridge(alpha)) for alpha in ALPHAS)),
    ],
)
def test_the_loss_equals_its_definition(method, definition):
    loss = cpstream.loss(X, y, model=Ridge(ALPHAS, standardize=False), method=method)
    assert loss == pytest.approx(definition())


def test_in_ho_takes_the_value_that_predicts_the_odd_rows_from_the_even_ones():
    def held_out(alpha):
        return ((y[1::2] - linear_model.Ridge(alpha).fit(X[::2], y[::2]).predict(X[1::2])) ** 2).sum()

    loss = cpstream.loss(X, y, model=Ridge(ALPHAS, standardize=False), method="in-ho")
    assert loss == pytest.approx(in_sample(linear_model.Ridge(min(ALPHAS, key=held_out))))


def test_the_buffer_follows_dependence_and_not_breaks():
    white = np.random.default_rng(1).normal(size=(2000, 1))
    jumps = 10 * (np.arange(2000) // 450 % 2)[:, None]
    buffers = [measured_buffer(lfilter([1], [1, -phi], white, axis=0) + jumps) for phi in (0, 0.5, 0.9)]
    assert buffers[0] == 0 < buffers[1] < buffers[2] <= np.ceil(np.log(2000))
    assert measured_buffer(white + 100 * (np.arange(2000) // 12 % 2)[:, None]) <= 1
