"""A change that settles is one break, though straight segments need several to follow its curve."""

from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, edges_of
from cpstream.core.findings import Breaks
from cpstream.core.runtime.parallel import serial_algebra

CLEAR = 3.0  # noise deviations
PRICE = 18.0  # the deviance that a break must save over one curve: about what it needs against none
_TIME_CONSTANTS = 0.5 ** np.arange(0, 13, 0.5)  # as shares of the rows


def settled(breaks: Breaks, columns: Floats) -> tuple[Mask, dict[int, float]]:
    """Which breaks are more than the bends of an alarm's curve; and by row, the level where each one ends."""
    edges, kept, levels = (
        edges_of(breaks["row"], columns.shape[1]),
        np.ones(len(breaks), bool),
        dict[int, float](),
    )
    for k in np.flatnonzero(~breaks["routine"][:-1] & (breaks["kind"][:-1] == "")).tolist():
        column = max(int(breaks["column"][k]), 0)
        is_bend = (breaks["kind"] == "") & (breaks["column"] == column)
        if kept[k] and (most := int(np.argmin(np.r_[is_bend[k + 1 :], False]))):
            count, level = _flattening(columns[column], edges[k + 1 : k + most + 3])
            kept[k + 1 : k + 1 + count] = False
            breaks["severity"][k] = breaks["severity"][k : k + 1 + count].max()
            levels |= {int(breaks["row"][k]): level} if count else {}
    return kept, levels


@serial_algebra()
def _flattening(x: Floats, edges: Rows) -> tuple[int, float]:
    """How many inner edges one flattening curve from the first edge makes needless, and where it ends."""
    best, pieces = (0, np.nan), 0.0
    for count, (start, stop) in enumerate(pairwise(edges)):
        rows = start + np.flatnonzero(np.isfinite(x[start:stop]))
        if len(rows) < 4:
            break
        t, y = rows - rows.mean(), x[rows] - x[rows[0]]
        pieces += _deviance(y - y.mean() - t * (t @ y / (t @ t)))
        if count:
            rows = edges[0] + np.flatnonzero(np.isfinite(x[edges[0] : stop]))
            curve = _curve((rows - edges[0]) / (stop - edges[0]), x[rows])
            if curve is not None and _deviance(x[rows] - curve) < pieces + PRICE * count:
                best = count, curve[-1]
            elif count > best[0] + 1:  # the second of a pair of breaks may bring the curve back
                break
    return best


def _deviance(errors: Floats) -> float:
    """Twice the log loss of the errors under one lag, less a constant."""
    errors = errors / (unit := abs(errors).max() + 1e-300)
    lag = errors[1:] @ errors[:-1] / (errors @ errors + 1e-300)
    shocks = np.r_[errors[0] * np.sqrt(1 - lag**2), errors[1:] - lag * errors[:-1]]
    return len(errors) * (np.log(shocks @ shocks / len(errors) + 1e-12) + 2 * np.log(unit))


def _curve(t: Floats, x: Floats) -> Floats | None:
    """The best sum of decays that all go one way, if it moves clearly. Roots and logarithms are such."""
    from scipy.optimize import nnls

    origin, unit = x[-1], x[: len(x) // 8 + 1].mean() - x[-len(x) // 4 :].mean()
    if not unit:
        return None
    y, decays = (
        (x - origin) / unit,
        np.exp(np.maximum(-t / _TIME_CONSTANTS[_TIME_CONSTANTS * len(x) >= 1, None], -40)),
    )
    decays -= decays.mean(axis=1, keepdims=True)
    products = decays @ decays.T
    root = np.linalg.cholesky(products + 1e-10 * products.trace() * np.eye(len(products)))
    weights = nnls(root.T, np.linalg.solve(root, decays @ y), maxiter=1000)[0]
    fitted = y.mean() + weights @ decays
    return origin + unit * fitted if np.ptp(fitted) > 2 * CLEAR * (y - fitted).std() else None
