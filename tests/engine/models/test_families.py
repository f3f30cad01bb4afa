import numpy as np
import pytest
from scipy.stats import multivariate_t

from cpstream.core.sample import Sample
from cpstream.engine.models.folds import Folds
from cpstream.models import Auto
from tests.signals import ar


def student_loss(design, x, train, test):
    """Textbook Bayesian regression with flat priors."""
    coefficients, (squares,), *_ = np.linalg.lstsq(design[train], x[train])
    freedom = len(train) - design.shape[1]
    doubt = np.eye(len(test)) + design[test] @ np.linalg.solve(
        design[train].T @ design[train], design[test].T
    )
    return -multivariate_t(design[test] @ coefficients, squares / freedom * doubt, freedom).logpdf(x[test])


@pytest.mark.parametrize(
    ("family", "terms"), [("level", "1"), ("trend", "1t"), ("ar1", "1a"), ("trend+ar2", "1tab")]
)
def test_a_folds_loss_is_that_of_bayesian_regression(family, terms):
    x = 1e6 + 30 * (ar(0, 400, 0.7) + np.arange(400) / 90)
    columns = {"1": np.ones(400), "t": np.arange(400), "a": np.roll(x, 1) - 1e6, "b": np.roll(x, 2) - 1e6}
    train, test = list(Folds(5, False, 3).of(37, 340))[2]
    expected = student_loss(np.c_[*(columns[term] for term in terms)], x, train[2 * ("a" in terms) :], test)
    assert Auto([family]).bind(Sample(x[:, None])).score(train, test).item() == pytest.approx(
        expected, abs=0.02
    )


def test_a_segments_loss_owes_nothing_to_the_rows_before_it():
    x = ar(1, 400, 0.8)
    losses = [
        Auto()
        .bind(Sample(series[:, None]))
        .cross_fitted(np.array([200]), np.array([400]), Folds(5, False, 2))
        for series in (x, x + 8 * (np.arange(400) < 200))
    ]
    assert losses[0] == pytest.approx(losses[1], abs=0.02)
