import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.tree import DecisionTreeRegressor

import cpstream
from cpstream.core.sample import Sample
from cpstream.engine.losses.prewhiten import autoregression, lagged_residuals
from cpstream.models import Linear

N = 1500


def regression(filter_, seed=0, shift=2.0):
    """The first slope grows by `shift` at row 640."""
    shocks = np.random.default_rng(seed).normal(size=(N, 3))
    values = lfilter([1], np.r_[1, -np.array(filter_)], shocks, axis=0)
    X = values[:, :2] + 4
    return X, 7 + X[:, 0] + (X[:, 0] - 4) * shift * (np.arange(N) >= 640) + values[:, 2]


@pytest.mark.parametrize("filter_", [[], [0.7], [0.45, 0.45]])
def test_the_errors_filter_is_found_in_spite_of_a_break(filter_):
    sample = Sample(*regression(filter_, seed=1))
    found = autoregression(lagged_residuals(sample, Linear().bind(sample)), forced=False)
    assert found.tolist() == pytest.approx(filter_, abs=0.1)


def test_prewhitening_places_a_faint_break_better():
    def error(seed, prewhiten):
        X, y = regression([0.45, 0.45], seed, shift=0.5)
        return abs(cpstream.detect(X, y, n_breaks=1, prewhiten=prewhiten).breaks[0] - 640)

    filtered, plain = (np.mean([error(seed, choice) for seed in range(10)]) for choice in ("auto", False))
    assert filtered < plain / 2


def test_coefficients_are_those_of_the_rows_as_given():
    coefficients = cpstream.detect(*regression([0.8])).coefficients
    np.testing.assert_allclose(coefficients[[0, 1]], [[1, 0], [3, 0]], atol=0.12)
    np.testing.assert_allclose(coefficients["intercept"], [7, -1], atol=0.8)


def test_a_curved_model_cannot_be_prewhitened():
    with pytest.raises(cpstream.InputError, match="needs a linear model"):
        cpstream.detect(*regression([]), model=DecisionTreeRegressor(), prewhiten=True)
