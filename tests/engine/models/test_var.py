import numpy as np
import pytest

from cpstream import detect
from cpstream.core.sample import Sample
from cpstream.engine.models.joint.var import fit_transitions
from cpstream.models import VAR


def series(n, p):
    rng = np.random.default_rng(0)
    transition = 0.4 * np.eye(p, k=1) + 0.5 * np.ones((p, p)) / p
    X = rng.normal(size=(n, p))
    for row in range(1, n):
        X[row] += X[row - 1] @ transition
    return X


def proximal_gradient(lagged, rows, on_sparse, on_low_rank):
    step = 0.5 / np.linalg.norm(lagged, 2) ** 2
    low_rank = sparse = np.zeros((rows.shape[1],) * 2)
    for _ in range(2000):
        move = step * lagged.T @ (rows - lagged @ (low_rank + sparse))
        sparse = np.sign(sparse + move) * np.maximum(abs(sparse + move) - step * on_sparse, 0)
        left, values, right = np.linalg.svd(low_rank + move)
        low_rank = left * np.maximum(values - step * on_low_rank, 0) @ right
    return low_rank + sparse


def test_fits_equal_those_of_another_solver():
    X, grid = series(401, 6), np.array([[2, 1.5], [2, 0.6], [0.7, 1.5]])
    lagged, rows = X[:-1], X[1:]
    unit = np.mean(lagged**2) * np.sqrt(400)
    for fit, (sparse, low_rank) in zip(fit_transitions(lagged, rows, grid), grid, strict=True):
        expected = proximal_gradient(lagged, rows, sparse * unit, low_rank * unit * np.sqrt(6))
        np.testing.assert_allclose(fit, expected, atol=0.015)


def test_it_predicts_better_than_least_squares_from_few_rows():
    X, train, test = series(600, 20), np.arange(1, 80), np.arange(100, 600)
    design = np.column_stack([np.ones(600), np.roll(X, 1, axis=0)])
    errors = X[test] - design[test] @ np.linalg.lstsq(design[train], X[train])[0]
    assert VAR().bind(Sample(X)).score(train, test).min() < 0.9 * (errors**2).sum()


def test_a_change_of_the_transitions_alone_is_found():
    X = series(600, 12)
    X[250:] = X[250:, ::-1]  # each column now follows its other neighbour
    assert detect(X, model="var").breaks == pytest.approx([250], abs=5)
