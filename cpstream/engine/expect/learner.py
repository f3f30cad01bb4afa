"""A response's expectation from a regressor of scikit-learn, in blockwise folds with a buffer.

The regressor learns what the smooth fit leaves. Alone it would know no lag and no cycle, and trees or
neighbours would take the first strong wind for a fault.
"""

from typing import Any

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.errors import InputError
from cpstream.engine.expect.causes import Fit
from cpstream.engine.timeline import Timeline

FOLDS = 8  # each costs a fit; with fewer, the newest rows would be expected from too old a past
BUFFER = 0.1  # of a fold, on each side
MOST_TRAINED = 3000  # rows: the time of a kernel machine grows as their square
SURE = 1.2  # times the usual spread: errors in more doubt are a young fit's, which later fits do not make
KNOWN = 0.8  # the share of the rows that a column must have, as a row that lacks it is left to the smooth fit


def learned(regressor: Any, columns: Floats, smooth: Fit, line: Timeline) -> Fit:
    """The response is the last column. Each stretch trains at a level of its own, so no fault is learned."""
    from scipy.ndimage import median_filter
    from threadpoolctl import threadpool_limits

    rest = columns[-1] - smooth.mean
    has_rest = np.isfinite(rest) & (smooth.doubt < SURE)
    X = columns[:-1][np.isfinite(columns[:-1, has_rest]).mean(axis=1) > KNOWN].T
    known = np.flatnonzero(has_rest & np.isfinite(X).all(axis=1))
    if not X.shape[1] or len(known) < 4 * FOLDS:
        return smooth
    target = rest[known] - median_filter(rest[known], len(known) // (2 * FOLDS) + 1, mode="reflect")
    X, (unit,) = X[known] - X[known].mean(axis=0), _units(target[:, None])
    X, target = X / _units(X), target / unit
    edges, mean = np.linspace(0, len(known), FOLDS + 1).astype(np.int64), smooth.mean.copy()
    buffer, places = int(BUFFER * edges[1]), np.arange(len(known))
    with threadpool_limits(1):  # on so few rows, threads only wait for each other
        for start, stop, horizon in zip(edges, edges[1:], line.horizons(known[edges[:-1]], 2), strict=False):
            train = places[
                (places < edges[horizon]) & ((places < start - buffer) | (places >= stop + buffer))
            ]
            train = train[:: len(train) // MOST_TRAINED + 1]
            mean[known[start:stop]] += unit * _predicted(regressor, X[train], target[train], X[start:stop])
    return smooth._replace(mean=mean)


def _units(X: Floats) -> Floats:
    """Each column's mean size, which cannot overflow as its squares could."""
    sizes = abs(X).mean(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _predicted(regressor: Any, X: Floats, y: Floats, unseen: Floats) -> Floats:
    from sklearn.base import clone

    unseen = unseen.clip(X.min(axis=0), X.max(axis=0))  # only the smooth fit knows how far it extrapolates
    try:
        return np.nan_to_num(np.ravel(clone(regressor).fit(X, y).predict(unseen)))
    except ValueError as error:
        raise InputError(
            f"{type(regressor).__name__} cannot fit residuals of either sign on {X.shape[1]} columns and "
            f"{len(X):,} rows: {str(error).splitlines()[0].rstrip('.')}. Choose another model, such as "
            "gradient_boosting."
        ) from error
