import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.tree import ExtraTreeRegressor

import cpstream
from cpstream.models import Estimator

rng = np.random.default_rng(0)
X = rng.normal(size=(400, 2)) * [1, 5]
AFTER = np.arange(400) >= 250
y = X[:, 0] * np.where(AFTER, -3, 3) + rng.normal(size=400)


class Median:
    fits = 0

    def __init__(self):
        self.scale = 1.0

    def fit(self, X):
        Median.fits += 1
        self.level = np.median(X, axis=0)

    def loss(self, X):
        return self.scale * abs(X - self.level)


def test_a_regressor_has_the_loss_of_the_built_in_model():
    assert cpstream.loss(X, y, model=LinearRegression()) == pytest.approx(cpstream.loss(X, y, model="linear"))


def test_a_regressor_takes_another_loss():
    model = Estimator(LinearRegression(), loss=lambda y, predicted: abs(y - predicted))
    expected = abs(y - LinearRegression().fit(X, y).predict(X)).sum()
    assert cpstream.loss(X, y, model=model, method="in") == pytest.approx(expected)


def test_a_grid_search_gives_its_grid():
    grid = {"alpha": [1e-3, 1e5, 1e6]}
    loss = cpstream.loss(X[:250], y[:250], model=GridSearchCV(Ridge(), grid), method="recv")
    assert loss == pytest.approx(cpstream.loss(X[:250], y[:250], model=Ridge(1e-3)))


def test_a_pipelines_coefficients_are_in_the_datas_units():
    result = cpstream.detect(X, y, model=make_pipeline(StandardScaler(), LinearRegression()), min_size=60)
    assert abs(result.breaks - 250).max() <= 2
    assert result.segments["model"].tolist() == ["LinearRegression"] * 2
    np.testing.assert_allclose(result.coefficients, [[0, 3, 0], [0, -3, 0]], atol=0.25)


def test_a_curved_fit_finds_a_change_of_curvature_and_has_no_coefficients():
    curved = X[:, 0] ** 2 * np.where(AFTER, -2, 2) + np.random.default_rng(1).normal(size=400)
    model = make_pipeline(PolynomialFeatures(2), LinearRegression())
    result = cpstream.detect(X, curved, model=model, min_size=60)
    assert abs(result.breaks - 250).max() <= 4
    assert result.coefficients is None


def test_a_random_estimator_is_seeded():
    model = ExtraTreeRegressor()
    assert cpstream.loss(X, y, model=model) == cpstream.loss(X, y, model=model)
    assert model.random_state is None


def test_an_own_model_finds_even_a_short_segment_with_few_fits():
    x = np.random.default_rng(0).normal(size=8000)
    x[3000:] += 5
    x[7000:7060] += 5
    Median.fits = 0
    assert abs(cpstream.detect(x, model=Median()).breaks - [3000, 7000, 7060]).max() <= 1
    assert Median.fits < 1500


def test_an_own_model_finds_more_breaks_than_are_first_scouted():
    x = np.random.default_rng(0).normal(size=4000) + 8 * (np.arange(4000) // 130 % 2)
    assert cpstream.detect(x, model=Median()).breaks.tolist() == list(range(130, 4000, 130))


def test_a_grid_sets_an_own_models_attributes():
    loss = cpstream.loss(X, model=Estimator(Median(), {"scale": [2, 0.5]}), method="recv")
    assert loss == pytest.approx(cpstream.loss(X, model=Median()) / 2)


@pytest.mark.parametrize(
    ("model", "response", "message"),
    [
        (Ridge, y, r"Pass an object: Ridge\(\)"),
        (Ridge(), None, "needs a response"),
        (StandardScaler(), None, "one of loss, score_samples and predict"),
        (Estimator(Ridge(), {"alhpa": [1]}), y, "alhpa"),
        (Estimator(Median(), {"scael": [1]}), None, "scael"),
        (KNeighborsRegressor(1000), y, "raise min_size"),
        (GaussianNB(), None, "one segment alone has no loss"),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_remedy(model, response, message):
    with pytest.raises(cpstream.InputError, match=message):
        cpstream.loss(X, response, model=model)
