"""What changed in a regression: the slope that moved the predictions most, or else the response's level."""

from collections.abc import Callable

import numpy as np

from cpstream.core.arrays import Floats, Rows, edges_of
from cpstream.core.findings import RESPONSE, Breaks
from cpstream.core.sample import Sample
from cpstream.core.wording import moved
from cpstream.engine.describe import sides
from cpstream.engine.describe.naming import Told

Coefficients = Callable[[int, int], Floats | None]


def named(breaks: Breaks, sample: Sample, fit: Coefficients) -> Breaks:
    edges, records = edges_of(breaks["row"], len(sample)), []
    for k, level in enumerate(_response(sample, edges).tolist()):
        slope = _moved_slope(sample, fit, *edges[k : k + 3])
        column, before, after, effect = slope or (RESPONSE, *level)
        detail = f"{'coefficient' if slope else 'level'} {moved(before, after)}"
        records.append((column, before, after, effect, "coefficients", before, after, detail))
    is_free = breaks["kind"] == ""  # a stuck response has its words
    for field, values in zip(Told._fields, zip(*records, strict=True), strict=True):
        breaks[field][is_free] = np.array(values, breaks.dtype[field])[is_free]
    return breaks


def sizes(breaks: Breaks, sample: Sample, fit: Coefficients) -> Floats:
    """The root mean square move of the predictions, or with no slopes that of the response's level."""
    edges = edges_of(breaks["row"], len(sample))
    levels = _response(sample, edges)
    moves = abs(levels[:, 1] - levels[:, 0])
    for k, (start, row, stop) in enumerate(zip(edges, edges[1:], edges[2:], strict=False)):
        if (before := fit(start, row)) is not None and (after := fit(row, stop)) is not None:
            shift = np.nan_to_num(after - before)
            moves[k] = np.sqrt(np.mean((shift[0] + _ordinary(sample.X[start:stop]) @ shift[1:]) ** 2))
    return moves


def _response(sample: Sample, edges: Rows) -> Floats:
    """(breaks, 3): its level before and after, and the effect."""
    y = np.array(sample.y)[None]
    return sides.compare(y, y, edges, sides.LEVELS_ONLY)[0][:, [sides.BEFORE, sides.AFTER, sides.EFFECT]]


def _moved_slope(
    sample: Sample, fit: Coefficients, start: int, row: int, stop: int
) -> tuple[int, float, float, float] | None:
    """Its column, its value before and after, and the move per deviation of the column, in noise units."""
    if (before := fit(start, row)) is None or (after := fit(row, stop)) is None:
        return None
    X, shift = _ordinary(sample.X[start:stop]), np.nan_to_num(after - before)
    moves = shift[1:] * X.std(axis=0)
    column = int(abs(moves).argmax())
    if abs(moves[column]) <= abs(shift[0] + X.mean(axis=0) @ shift[1:]):
        return None
    assert sample.y is not None
    fits = zip(np.split(X, [row - start]), map(np.nan_to_num, (before, after)), strict=True)
    errors = sample.y[start:stop] - np.concatenate([fitted[0] + x @ fitted[1:] for x, fitted in fits])
    noise = _ordinary(errors[np.isfinite(errors), None]).std()
    return (
        column,
        before[1 + column],
        after[1 + column],
        moves[column] / max(noise, 1e-6 * abs(moves[column])),
    )


def _ordinary(X: Floats) -> Floats:
    """With each column's median in place of its missing values, and of those too wild to be readings."""
    X = np.where(np.isfinite(X), X, np.nan)
    X[:, np.isnan(X).all(axis=0)] = 0.0
    low, middle, high = (np.nanquantile if np.isnan(X).any() else np.quantile)(X, [0.05, 0.5, 0.95], axis=0)
    return np.where(abs(X - middle) <= np.where(high > low, 5 * (high - low), np.inf), X, middle)
