"""The compiled losses of many segments equal those of one fit at a time."""

import numpy as np
import pytest

from cpstream.core.sample import Sample
from cpstream.engine.models.batched import sum_of_logs
from cpstream.engine.models.folds import Folds
from cpstream.engine.models.joint.kde_cells import CellDensity
from cpstream.models import KDE, MLP, GradientBoosting, Kernel, RandomForest, Scorer

X = np.random.default_rng(0).normal(size=(150, 3)) + (np.arange(150) > 70)[:, None]
STARTS, STOPS = np.array([0, 3, 61, 140, 17, 149, 20]), np.array([150, 77, 149, 150, 20, 150, 28])
SCORERS = {
    "kde": lambda: KDE().bind(Sample(X)),
    "cells": lambda: CellDensity(X, 0.0, [0.3, 1.0], 20, 0),
    "kernel": lambda: Kernel(rank=40).bind(Sample(X)),
    "forest": lambda: RandomForest(n_trees=3).bind(Sample(X)),
    "boosting": lambda: GradientBoosting(rounds=[1, 3]).bind(Sample(X)),
    "mlp": lambda: MLP(steps=[2, 5]).bind(Sample(X)),
}


@pytest.mark.parametrize("name", SCORERS)
@pytest.mark.parametrize("folds", [Folds(), Folds(3, buffer=4), Folds(4, interleaved=True)])
def test_cross_fitted_equals_fold_by_fold(name, folds):
    scorer = SCORERS[name]().with_folds(folds)
    plain = Scorer.cross_fitted(scorer, STARTS, STOPS, folds)
    np.testing.assert_allclose(scorer.cross_fitted(STARTS, STOPS, folds), plain, atol=1e-8)


@pytest.mark.parametrize("name", SCORERS)
def test_in_sample_equals_segment_by_segment(name):
    scorer = SCORERS[name]()
    plain = Scorer.in_sample(scorer, STARTS, STOPS)
    np.testing.assert_allclose(scorer.in_sample(STARTS, STOPS), plain, atol=1e-8)


def test_sum_of_logs_survives_values_whose_product_would_not():
    values = np.exp(np.random.default_rng(1).uniform(-700, 700, 500))
    assert sum_of_logs(values) == pytest.approx(np.log(values).sum())
