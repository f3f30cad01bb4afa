"""One classifier per fold serves every segment, and never scores a row that it saw."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyClassifier
from sklearn.naive_bayes import GaussianNB

from cpstream.core.sample import Sample
from cpstream.engine.models.classifier.classifiers import Classifier
from cpstream.engine.models.classifier.density_ratio import DOUBT
from cpstream.engine.models.folds import Folds

ROWS = np.arange(320)


@pytest.mark.parametrize("folds", [Folds(), Folds(3, buffer=1), Folds(buffer=7), Folds(4, interleaved=True)])
def test_each_row_is_scored_once_by_a_classifier_that_saw_neither_it_nor_its_buffer(folds):
    calls = []

    class Spy(ClassifierMixin, BaseEstimator):
        def fit(self, X, y):
            self.seen_, self.classes_ = X[:, 0], np.unique(y)
            return self

        def predict(self, X):
            calls.append((self.seen_, X[:, 0]))
            return np.zeros(len(X), dtype=int)

    scorer = Classifier(Spy()).bind(Sample(ROWS[:, None].astype(float))).with_folds(folds)
    scorer.cross_fitted(np.array([0, 50]), np.array([320, 170]), folds)
    scorer.extended(50, 170, 0, 320, folds)
    assert sorted(np.concatenate([scored for _, scored in calls])) == list(ROWS)
    assert min(abs(seen[:, None] - scored).min() for seen, scored in calls) == folds.buffer + 1


def test_loss_is_that_of_the_true_density_ratio():
    """Two halves that a classifier tells apart: each has twice the window's density on its own side."""
    X = np.random.default_rng(0).normal(size=(320, 1)) + 50 * (ROWS[:, None] >= 160)
    folds = Folds(interleaved=True)
    scorer = Classifier(GaussianNB()).bind(Sample(X)).with_folds(folds)
    expected = -np.log(DOUBT + (1 - DOUBT) * np.where(ROWS < 160, 2, 0))
    np.testing.assert_allclose(scorer.extended(0, 160, 0, 320, folds).ravel(), expected, atol=1e-9)


def test_a_classifier_that_learns_nothing_favours_no_segment():
    scorer = Classifier(DummyClassifier()).bind(Sample(np.zeros((320, 1)))).with_folds(Folds(buffer=3))
    losses = scorer.cross_fitted(np.array([0, 13, 101]), np.array([320, 77, 300]), Folds(buffer=3))
    np.testing.assert_allclose(losses, 0, atol=1e-9)
