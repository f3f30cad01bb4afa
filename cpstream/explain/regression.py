"""What changed in a regression: the slope that moved the predictions most, or else the response's level."""

from collections.abc import Callable

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.sample import Sample

Coefficients = Callable[[int, int], Floats | None]


def moved_slope(
    sample: Sample, fit: Coefficients | None, start: int, row: int, stop: int
) -> tuple[int, float, float, float] | None:
    """Its column, its value before and after, and the move per deviation of the column, in noise units."""
    if fit is None or (before := fit(start, row)) is None or (after := fit(row, stop)) is None:
        return None
    X, shift = _ordinary(sample.X[start:stop]), np.nan_to_num(after - before)
    moves = shift[1:] * X.std(axis=0)
    column = int(abs(moves).argmax())
    if abs(moves[column]) <= abs(shift[0] + X.mean(axis=0) @ shift[1:]):
        return None
    assert sample.y is not None
    sides = zip(np.split(X, [row - start]), map(np.nan_to_num, (before, after)), strict=True)
    errors = sample.y[start:stop] - np.concatenate([fitted[0] + x @ fitted[1:] for x, fitted in sides])
    noise = _ordinary(errors[np.isfinite(errors), None]).std()
    return (
        column,
        before[1 + column],
        after[1 + column],
        moves[column] / max(noise, 1e-6 * abs(moves[column])),
    )


def moved_predictions(
    sample: Sample, fit: Coefficients | None, start: int, row: int, stop: int
) -> float | None:
    """The root mean square of their move."""
    if fit is None or (before := fit(start, row)) is None or (after := fit(row, stop)) is None:
        return None
    shift = np.nan_to_num(after - before)
    return float(np.sqrt(np.mean((shift[0] + _ordinary(sample.X[start:stop]) @ shift[1:]) ** 2)))


def _ordinary(X: Floats) -> Floats:
    """With each column's median in place of its missing values, and of those too wild to be readings."""
    X = np.where(np.isfinite(X), X, np.nan)
    X[:, np.isnan(X).all(axis=0)] = 0.0
    low, middle, high = (np.nanquantile if np.isnan(X).any() else np.quantile)(X, [0.05, 0.5, 0.95], axis=0)
    return np.where(abs(X - middle) <= np.where(high > low, 5 * (high - low), np.inf), X, middle)
