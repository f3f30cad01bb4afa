from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

import cpstream
from cpstream.core.sample import Sample
from cpstream.core.settings import METHODS, SEARCHES, Settings
from cpstream.detection.general import settle
from cpstream.models import Lasso, Linear
from cpstream.runtime import parallel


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
    standing = settle(Sample(*regression()), Linear(), Settings(), np.array([90, 400, 510]), np.array([200]))
    assert standing.tolist() == [400]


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
