"""A response's expectation from a regressor of scikit-learn, in blockwise folds with a buffer."""

from typing import Any

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.engine.expect.causes import Fit
from cpstream.engine.timeline import DAY, Timeline

FOLDS = 8
BUFFER = 0.1  # of a fold, on each side
MOST_TRAINED = 3000  # rows


def learned(regressor: Any, columns: Floats, smooth: Fit, line: Timeline) -> Fit:
    """The response is the last column. The `smooth` fit gives each stretch a level of its own to train at."""
    from scipy.ndimage import median_filter
    from sklearn.base import clone

    y, rows = columns[-1], np.arange(columns.shape[1])
    clock = [] if line.seconds is None else [line.seconds / DAY % 1, line.seconds // DAY % 7]
    X = np.array([*(x for x in columns[:-1] if np.isfinite(x).mean() > 0.8), *clock]).T
    known = rows[np.isfinite(X).all(axis=1) & np.isfinite(y - smooth.mean)]
    if not X.shape[1] or len(known) < 4 * FOLDS:
        return smooth
    levels = median_filter((y - smooth.mean)[known], len(known) // (2 * FOLDS) + 1, mode="reflect")
    centre, unit = y[known].mean(), y[known].std() or 1.0
    target, X = (
        (y[known] - levels - centre) / unit,
        (X[known] - X[known].mean(axis=0)) / (X[known].std(axis=0) + 1e-300),
    )
    edges, mean = np.linspace(0, len(known), FOLDS + 1).astype(np.int64), np.full(len(y), np.nan)
    buffer, places = int(BUFFER * edges[1]), np.arange(len(known))
    for start, stop, horizon in zip(edges, edges[1:], line.horizons(known[edges[:-1]], 2), strict=False):
        train = places[(places < edges[horizon]) & ((places < start - buffer) | (places >= stop + buffer))]
        train = train[:: len(train) // MOST_TRAINED + 1]
        mean[known[start:stop]] = centre + unit * clone(regressor).fit(X[train], target[train]).predict(
            X[start:stop]
        )
    return smooth._replace(mean=mean)
