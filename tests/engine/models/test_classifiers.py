import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cpstream import InputError, detect
from cpstream.models import MLP, Estimator, GradientBoosting, RandomForest

X = np.random.default_rng(0).normal(size=(400, 2)) + 3 * (np.arange(400)[:, None] >= 150)
PIPELINE = make_pipeline(StandardScaler(), LogisticRegression())


@pytest.mark.parametrize(
    "model", [Estimator(PIPELINE, {"logisticregression__C": [0.01, 1]}), RidgeClassifier()], ids=str
)
def test_a_scikit_learn_classifier_finds_a_jump_with_or_without_probabilities(model):
    assert detect(X, model=model).breaks == pytest.approx([150], abs=10)


def test_an_unseeded_classifier_gives_the_same_result_twice():
    first, second = (detect(X, model=ExtraTreesClassifier(5), n_breaks=1).break_table for _ in range(2))
    assert first.equals(second)


def test_a_grid_with_an_unknown_parameter_is_refused():
    with pytest.raises(InputError, match=r"grid does not suit.*LogisticRegression"):
        detect(X, model=Estimator(PIPELINE, {"depth": [1]}))


def test_a_classifier_that_cannot_be_fitted_is_named():
    with pytest.raises(InputError, match=r"KNeighborsClassifier.*n_neighbors"):
        detect(X, model=KNeighborsClassifier(1000))


def test_a_forest_finds_a_change_of_correlation_alone():
    rows = np.random.default_rng(1).normal(size=(600, 2))
    rows[250:, 1] = 0.9 * rows[250:, 0] + np.sqrt(1 - 0.9**2) * rows[250:, 1]
    assert detect(rows, model=RandomForest(n_trees=15)).breaks == pytest.approx([250], abs=10)


@pytest.mark.parametrize("model", [RandomForest(n_trees=5), GradientBoosting([15]), MLP([200])], ids=repr)
def test_short_segments_show_in_a_long_series(model):
    rows = np.random.default_rng(2).normal(size=(3200, 1)) + 6 * (np.arange(3200)[:, None] // 50 % 2)
    found = detect(rows, model=model, n_breaks=63, buffer=0).breaks
    assert np.median(abs(found - np.arange(50, 3200, 50))) <= 2
