from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

import cpstream
from cpstream.core.runtime import parallel
from cpstream.core.sample import Sample
from cpstream.core.settings import METHODS, SEARCHES, Settings
from cpstream.engine.models import Auto, Lasso, Linear, Mean, resolve
from cpstream.engine.models.columnwise.levels import LevelScorer
from cpstream.engine.segment.stage import segment, standing
from tests.signals import ar, near, raised


def regression(n_rows=600, slopes=(1, 4, 3), noise=0.3):
    """The slope of the second column takes each of its values for an equal share of the rows."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 3))
    slope = np.array(slopes)[np.arange(n_rows) * len(slopes) // n_rows]
    return X, 2 + X[:, 0] + slope * X[:, 1] + noise * rng.normal(size=n_rows)


def is_near(breaks, expected, reach=4):
    return len(breaks) == len(expected) and abs(breaks - expected).max() <= reach


@pytest.mark.parametrize("folds", [{"buffer": 2}, {"split": "interleaved", "buffer": 0}])
def test_op_minimises_the_summed_loss(folds):
    X, y = regression(70, noise=2)
    settings = {"model": "linear", "method": "cf", **folds}
    losses = {
        (a, b): cpstream.loss(X[a:b], y[a:b], **settings)
        for a, b in combinations([0, *range(20, 51), 70], 2)
        if b - a >= 20
    }
    totals = {
        breaks: sum(losses.get(ends, np.inf) for ends in pairwise([0, *breaks, 70])) + 3 * count
        for count in range(3)
        for breaks in combinations(range(20, 51), count)
    }
    found = cpstream.detect(X, y, search="op", penalty=3, min_size=20, prewhiten=False, **settings).breaks
    assert tuple(found) == min(totals, key=totals.get)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_with_every_search_under_reliever(method, search):
    settings = {"method": method, "search": search, "min_size": 50, "coverage": 0.6}
    found = cpstream.detect(*regression(180, (1, 4)), model=Lasso([0.3, 3]), **settings).breaks
    assert is_near(found, [90], reach=6)


def test_the_lasso_finds_breaks_with_more_columns_than_rows():
    X, y = regression(300, (1, 4, 1))
    wide = np.c_[X, np.random.default_rng(1).normal(size=(300, 400))]
    result = cpstream.detect(wide, y, model="lasso", min_size=50)
    assert is_near(result.breaks, [100, 200])
    np.testing.assert_allclose(result.coefficients[1], [1, 4, 1], atol=0.25)


def test_a_regressions_break_names_the_slope_that_moved():
    X, y = regression()
    table = cpstream.detect(pd.DataFrame(X, columns=["a", "b", "c"]), y).break_table
    assert table[["kind", "top_column"]].to_numpy().tolist() == [["coefficients", "b"]] * 2
    np.testing.assert_allclose(table[["before", "after"]], [[1, 4], [4, 3]], atol=0.1)
    np.testing.assert_allclose(table["effect"], [3 / 0.3, -1 / 0.3], rtol=0.2)


def test_a_change_of_the_noise_alone_draws_no_break_of_a_regression():
    X, y = regression(600, (1, 2))
    y[420:] += np.random.default_rng(1).normal(size=180)
    assert is_near(cpstream.detect(X, y, model="lasso", n_breaks=1).breaks, [300], reach=10)


def test_min_change_drops_small_changes_of_the_predictions_and_of_levels():
    assert is_near(cpstream.detect(*regression(), min_change=2).breaks, [200])
    counts = np.random.default_rng(0).poisson(np.repeat([50, 80, 300], 200))
    assert is_near(cpstream.detect(counts, model="poisson", min_change=100).breaks, [400])


def test_rows_keep_their_numbers_and_an_empty_column_has_no_coefficient():
    X, y = regression()
    X[:, 2], X[50:90, 0], y[300:320] = np.nan, np.nan, np.inf
    result = cpstream.detect(X, y)
    assert is_near(result.breaks, [200, 400])
    assert result.coefficients.isna().all().tolist() == [False, False, False, True]


def test_no_break_falls_between_equal_times():
    X, y = regression()
    times = pd.to_datetime(np.arange(600) // 7, unit="s")
    assert cpstream.detect(pd.DataFrame(X, times), y).breaks.tolist() == [203, 399]


def test_an_automatic_min_size_shrinks_to_fit_n_breaks_and_a_given_one_does_not():
    X, y = regression(100)
    assert len(cpstream.detect(X, y, n_breaks=9).breaks) == 9
    with pytest.raises(ValueError, match="n_breaks=9 does not fit 100"):
        cpstream.detect(X, y, n_breaks=9, min_size=11)


def test_settling_keeps_the_true_candidates():
    kept = standing(Sample(*regression()), Linear(), Settings(), np.array([90, 400, 510]), np.array([200]))
    assert kept.tolist() == [400]


def test_the_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    def table(n_cores):
        monkeypatch.setattr(parallel, "n_cores", lambda: n_cores)
        return cpstream.detect(*regression(300, noise=1), model="ridge", min_size=50).break_table

    pd.testing.assert_frame_equal(table(1), table(3), check_exact=True)


@pytest.mark.parametrize("model", ["linear", "quantile_lasso"])
def test_a_wild_reading_hides_no_break_and_bends_no_coefficient(model):
    X, y = regression(300, (1, 4))
    X[20, 0], y[[0, 50, 51]] = 3e38, -9999
    result = cpstream.detect(X, y, model=model, min_size=60)
    assert is_near(result.breaks, [150])
    np.testing.assert_allclose(result.coefficients[1], [1, 4], atol=0.15)


def test_the_hold_out_accepts_fewer_rows_than_a_segment_needs():
    assert not len(cpstream.detect(*regression(9), model="ridge", method="in-ho", penalty="holdout").breaks)


def test_the_default_model_finds_bends_under_a_named_search():
    rows = np.arange(1200)
    x = np.random.default_rng(0).normal(size=1200) + 0.04 * (rows.clip(300, 800) - 300)
    np.testing.assert_allclose(cpstream.detect(x, search="seedbs").breaks, [300, 800], atol=25)


@pytest.mark.parametrize("base", [Auto, Mean])
def test_a_subclass_is_bound_by_its_own_bind(base):
    class FirstColumn(base):
        def bind(self, sample, random_state=0):
            return super().bind(replace(sample, X=sample.X[:, :1], weights=None), random_state)

    X = ar(0, 600, 0, 2) + 6 * np.c_[raised(600, 200), raised(600, 400)]
    assert cpstream.detect(X, model=FirstColumn()).breaks.tolist() == [200]


@pytest.mark.parametrize("model", ["auto", "mean"])
@pytest.mark.parametrize("settings", [{"search": "seedbs"}, {"n_breaks": 1}, {"penalty": 12.0}], ids=str)
def test_gain_and_confidence_do_not_depend_on_how_a_break_was_found(model, settings):
    x = ar(0, 500) + raised(500, 210) + 2 * (np.arange(500) == 210) - 2 * (np.arange(500) == 209)
    usual, other = (
        segment(Sample(x[:, None]), resolve(model, False), Settings(buffer=1, **each))
        for each in ({}, settings)
    )
    assert usual.rows.tolist() == other.rows.tolist() == [210]
    assert (other.gains, other.confidences) == (pytest.approx(usual.gains), pytest.approx(usual.confidences))


@pytest.mark.parametrize(
    "settings", [{}, {"method": "in"}, {"split": "interleaved"}, {"search": "wbs"}], ids=str
)
def test_the_gain_is_the_loss_that_the_break_saves(settings):
    x, scoring = (
        30 * ar(3, 500) + 200 * raised(500, 210),
        {key: settings[key] for key in settings.keys() - {"search"}},
    )
    whole, left, right = (cpstream.loss(part, model="mean", **scoring) for part in (x, x[:210], x[210:]))
    assert cpstream.detect(x, model="mean", **settings).break_table["gain"].tolist() == pytest.approx(
        [whole - left - right]
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", ["auto", "mean"])
def test_a_models_own_evidence_serves_every_method(model, method):
    assert near(
        cpstream.detect(ar(1, 600, 0.4) + 3 * raised(600, 250), model=model, method=method).breaks, [250], 3
    )


@pytest.mark.parametrize("search", ["auto", "binseg"])
@pytest.mark.parametrize("model", ["auto", "mean", "poisson", "robust"])
def test_fixed_breaks_stay_on_their_rows_even_among_missing_ones(model, search):
    x = 20 + ar(0, 600) + 6 * raised(600, 450)
    x[200:260] = np.nan
    found = segment(
        Sample(x[:, None]), resolve(model, False), Settings(search=search), np.array([2, 200, 203, 260])
    )
    assert found.rows.tolist() == [2, 200, 203, 260, 450]
    assert (found.confidences[:4] == 1).all()
    assert found.gains[4] > 50
    assert len(found.models) == 6


def test_a_scorer_may_know_of_a_break():
    class Knowing(LevelScorer):
        def certain(self):
            return np.array([100])

    class Told(Mean):
        def bind(self, sample, random_state=0):
            return Knowing(sample)

    assert cpstream.detect(ar(0, 600) + 6 * raised(600, 450), model=Told()).breaks.tolist() == [100, 450]


@pytest.mark.parametrize("model", ["auto", "mean"])
def test_a_cell_of_no_weight_has_no_say(model):
    X, weights = ar(0, 600, 0, 2) + 6 * np.c_[raised(600, 200, 230), raised(600, 400)], np.ones((600, 2))
    weights[190:240, 0] = 0
    assert segment(Sample(X, weights=weights), resolve(model, False), Settings()).rows.tolist() == [400]


def test_the_exact_search_refuses_a_buffer_that_leaves_no_rows():
    with pytest.raises(cpstream.InputError, match="buffer=120 leaves no rows"):
        cpstream.detect(ar(0, 600), model="mean", search="op", penalty=9, buffer=120)
