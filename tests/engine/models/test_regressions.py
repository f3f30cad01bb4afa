"""Each regression's fit equals scikit-learn's."""

import numpy as np
import pytest
from sklearn import linear_model

import cpstream
from cpstream.core.sample import Sample
from cpstream.models import Lasso, Linear, QuantileLasso, Ridge, Ridgeless, Selected

SHAPES = [(150, 8), (70, 120)]


def data(n_rows, n_columns, noise=1.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_columns)) + 0.5 * rng.normal(size=(n_rows, 1)) + 3
    return X, 5 + X[:, :3] @ [3, -2, 1] + noise * rng.normal(size=n_rows)


def fitted(model, X, y):
    """Bound to more rows than it is trained on, as in a search."""
    return model.bind(Sample(np.vstack([X, X[:9] + 1]), np.r_[y, y[:9]])).coefficients(np.arange(len(y)))


def theirs(estimator, X, y):
    return np.r_[estimator.fit(X, y).intercept_, estimator.coef_]


@pytest.mark.parametrize("shape", SHAPES)
def test_lasso_scales_its_penalty_by_the_root_of_the_length(shape):
    X, y = data(*shape)
    lambdas = [30, 6, 1]
    expected = [theirs(linear_model.Lasso(each / 2 / len(y) ** 0.5, tol=1e-12), X, y) for each in lambdas]
    ours = fitted(Lasso(lambdas, standardize=False, tolerance=1e-14), X, y)
    np.testing.assert_allclose(ours, expected, atol=1e-4)


@pytest.mark.parametrize("noise", [0.01, 1.0])
def test_the_lassos_default_grid_suits_any_noise(noise):
    X, y = data(300, 400, noise)
    assert cpstream.loss(X, y, model="lasso", method="recv") < 1.5 * 300 * noise**2


@pytest.mark.parametrize("shape", SHAPES)
def test_ridge(shape):
    X, y = data(*shape)
    expected = [theirs(linear_model.Ridge(alpha), X, y) for alpha in (50, 0.1)]
    np.testing.assert_allclose(fitted(Ridge([50, 0.1], standardize=False), X, y), expected, atol=1e-8)


@pytest.mark.parametrize("shape", SHAPES)
def test_ridgeless_is_the_least_squares_fit_of_least_norm(shape):
    X, y = data(*shape)
    expected = np.linalg.pinv(X - X.mean(axis=0), rcond=1e-10) @ (y - y.mean())
    np.testing.assert_allclose(fitted(Ridgeless(), X, y)[0, 1:], expected, atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_selected_is_least_squares_on_the_columns_that_matter(shape):
    X, y = data(*shape, noise=0.3)
    one, three = fitted(Selected([1, 3]), X, y)
    assert np.flatnonzero(one).tolist() == [0, 1]
    np.testing.assert_allclose(three[:4], theirs(linear_model.LinearRegression(), X[:, :3], y))
    assert not three[4:].any()


@pytest.mark.parametrize("quantile", [0.5, 0.8])
def test_quantile_lasso_nearly_reaches_the_exact_minimum_whatever_the_wild_values(quantile):
    X, y = data(200, 30)
    wild = np.arange(200) % 40 == 0
    y[wild] += 1e4

    def objective(coefficients):
        errors = y - coefficients[0] - X @ coefficients[1:]
        pinball = errors @ (quantile - (errors < 0)) - quantile * 1e4 * wild.sum()
        return pinball + 0.8 * 200**0.5 * abs(coefficients[1:]).sum()

    exact = theirs(linear_model.QuantileRegressor(quantile=quantile, alpha=0.8 / 200**0.5), X, y)
    (ours,) = fitted(QuantileLasso(quantile, [0.8], standardize=False), X, y)
    assert objective(ours) < 1.03 * objective(exact)


def test_linear_is_not_upset_by_offsets_units_or_needless_columns():
    X, y = data(150, 4)
    awkward = np.c_[X * [1e-9, 1, 1e9, 1] + [0, 1e7, 0, 0], X[:, 0], np.ones(150)]
    assert cpstream.loss(awkward, y + 1e7, model="linear") == pytest.approx(
        cpstream.loss(X, y, model=Linear())
    )


def test_linear_points_to_the_lasso_where_the_columns_are_too_many():
    with pytest.warns(UserWarning, match="'lasso'"):
        assert not len(cpstream.detect(*data(100, 200)).breaks)
    with pytest.raises(cpstream.InputError, match="too much memory"):
        cpstream.detect(*data(10, 9000))


@pytest.mark.parametrize(
    "make", [lambda: Lasso([]), lambda: Ridge([-1]), lambda: Selected(3), lambda: QuantileLasso(1.5)]
)
def test_unusable_settings_are_refused_at_once(make):
    with pytest.raises(cpstream.InputError, match="must be"):
        make()
