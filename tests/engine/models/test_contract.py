"""What every model must do. A model joins this suite by being registered."""

import pickle
from functools import cache

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KernelDensity

import cpstream
from cpstream.core.sample import Sample
from cpstream.core.settings import METHODS, SEARCHES
from cpstream.engine.models import MLP, REGISTRY, Estimator, GradientBoosting, RandomForest, Scorer, resolve
from cpstream.engine.models.classifier.density_ratio import window_folds
from cpstream.engine.models.folds import Folds

N, BREAK = 200, 120
MODELS = {name: name for name in REGISTRY} | {
    # Smaller than by default, to be quick.
    "random_forest": RandomForest(n_trees=10),
    "gradient_boosting": GradientBoosting(rounds=[3, 8]),
    "mlp": MLP(steps=[20, 60], layers=[16], learning_rate=0.02),
    "regressor": Estimator(Ridge(), {"alpha": [0.1, 10]}),
    "density": KernelDensity(),
    "classifier": GaussianNB(),
}
FOLDS = [Folds(), Folds(3, buffer=4), Folds(4, interleaved=True)]
every_model = pytest.mark.parametrize("name", MODELS)


@cache
def is_regression(name):
    try:
        resolve(MODELS[name], has_response=False)
    except cpstream.InputError:
        return True
    return False


def table(name, jump=0):
    """Positive values, as `poisson` needs. For a regression, the last column is the response."""
    values = np.random.default_rng(0).normal(10, size=(N, 3))
    if is_regression(name):
        values[:, -1] += 2 * values[:, 0]
    values[BREAK:, -1] += jump
    return values


def arguments(name, values):
    return (values[:, :-1], values[:, -1]) if is_regression(name) else (values,)


def bound(name, values, folds):
    return resolve(MODELS[name], is_regression(name)).bind(Sample(*arguments(name, values))).with_folds(folds)


def detect(name, values, **settings):
    return cpstream.detect(*arguments(name, values), model=MODELS[name], **settings)


@every_model
@pytest.mark.parametrize("folds", FOLDS, ids=str)
def test_each_fast_path_equals_the_plain_one(name, folds):
    scorer = bound(name, table(name, jump=3), folds)
    starts, stops = np.array([0, 3, 61, 160]), np.array([N, 77, 149, N])
    for path, given in [
        ("cross_fitted", (starts, stops, folds)),
        ("in_sample", (starts, stops)),
        ("extended", (50, 111, 37, 140, folds)),
        ("extended", (50, 111, 37, 140, None)),
    ]:
        fast, plain = getattr(scorer, path)(*given), getattr(Scorer, path)(scorer, *given)
        assert fast.shape[1:] == (len(scorer.grid), scorer.n_parts)
        assert np.isfinite(fast).all()
        np.testing.assert_allclose(fast, plain, rtol=1e-6, atol=1e-7, err_msg=path)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "shape"])  # it scores subsequences
@pytest.mark.parametrize(
    ("folds", "scored", "unseen"),
    [(Folds(buffer=4), 98, 99), (Folds(buffer=4), 19, 20), (Folds(interleaved=True), 94, 99)],
    ids=["its fold", "its buffer", "its interleaved fold"],
)
def test_no_model_is_trained_on_the_fold_that_it_scores_or_on_its_buffer(name, folds, scored, unseen):
    """A row trades places with a strange one from outside the segment, which keeps the window's scales."""
    fold_of, _ = window_folds(N, folds)
    stranger = np.flatnonzero(fold_of == fold_of[scored])[-1]
    values = table(name)
    values[stranger] = values[scored] + [0, 0, 6]

    def moved_by(row):
        traded = values.copy()
        traded[[row, stranger]] = values[[stranger, row]]
        one, other = (bound(name, each, folds) for each in (values, traded))
        # A slow average is a regressor, and reaches further back than any buffer.
        grid = [place for place, value in enumerate(one.grid) if "slow" not in str(value)]
        change = one.extended(0, 100, 0, 100, folds) - other.extended(0, 100, 0, 100, folds)
        return abs(change[scored, grid]).max()

    assert moved_by(unseen) < 0.05 * moved_by(42)


@every_model
def test_finds_and_explains_a_plain_break_among_missing_values(name):
    values = table(name, jump=6)
    values[[5, 150], 0], values[70] = np.nan, np.inf
    (found,) = detect(name, values, search="seedbs", min_size=40).break_table.itertuples()
    assert abs(found.break_row - BREAK) <= 3
    assert found.row_low <= found.break_row <= found.row_high
    assert found.gain > 0
    assert found.confidence >= 0.99
    assert found.effect > 0


@every_model
def test_a_buffer_too_long_for_the_rows_hides_no_jump(name):
    found = detect(name, table(name, jump=10), method="cf", buffer=40, min_size=50).breaks
    assert len(found) == 1
    assert abs(found[0] - BREAK) <= 3


@every_model
def test_is_quiet_where_nothing_changes(name):
    for values in table(name), np.ones((N, 3)), table(name)[:3], np.full((N, 3), np.nan):
        assert detect(name, values, method="cf", min_size=50).breaks.tolist() == []


@every_model
def test_works_with_other_methods_and_searches(name):
    """The models take turns, so that between them they try most pairs."""
    turn = list(MODELS).index(name)
    for step in range(2):
        method = METHODS[(turn + 3 * step) % len(METHODS)]
        search = SEARCHES[(turn + turn // len(METHODS) + 2 * step) % len(SEARCHES)]
        result = detect(name, table(name, jump=6), method=method, search=search, n_breaks=1, min_size=70)
        assert abs(result.breaks - BREAK).max() <= 10, (method, search)


@every_model
def test_survives_pickling(name):
    model = resolve(MODELS[name], is_regression(name))
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)
