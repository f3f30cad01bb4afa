"""Ridge regression on smooth terms, from sums that its folds share."""

import numpy as np

from cpstream.core.arrays import Floats, Rows

BUMPS = 9  # enough to follow a turbine's power curve to a hundredth of its range
PENALTY = 1e-4  # of a term's own sum of squares: it only steadies terms that the rows cannot tell apart


def splines(x: Floats, count: int = BUMPS) -> Floats:
    """(rows, count): smooth bumps that span the usual values of x. Beyond those, they stay level."""
    low, high = np.nanquantile(x[:: len(x) // 2000 + 1], [0.002, 0.998])
    places = np.clip((x - low) / (high - low or 1.0), -0.1, 1.1) * (count - 1)
    return np.exp(-0.5 * (places[:, None] - np.arange(count)) ** 2)


def penalised(products: Floats) -> Floats:
    """A stack of sums X'X, with the ridge."""
    squares = np.einsum("...ii->...i", products)
    penalties = PENALTY * (squares + squares.mean(axis=-1, keepdims=True)) + 1e-12
    return products + penalties[..., None] * np.eye(products.shape[-1])


def solve(products: Floats, moments: Floats) -> Floats:
    """The coefficients for each of a stack of sums X'X and X'y."""
    return np.asarray(np.linalg.solve(penalised(products), moments[..., None])[..., 0], np.float64)


def out_of_fold(basis: Floats, y: Floats, folds: Rows, weights: Floats | None = None) -> Floats:
    """Each row's prediction from the rows of the other folds, where each fold has a level of its own.

    `folds` numbers each row's fold. So a fold that is off as a whole misleads no fit, and keeps its offset.
    """
    is_known = np.isfinite(y) & np.isfinite(basis).all(axis=1)
    weights = np.where(is_known, 1.0 if weights is None else weights, 0.0)
    order = np.argsort(folds, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(folds[order])) + 1)
    sums = np.zeros((len(members), basis.shape[1] + 1, basis.shape[1] + 1))
    for own, rows in zip(sums, members, strict=True):
        if len(rows := rows[weights[rows] > 0]):
            both = np.c_[basis[rows], y[rows]]
            both -= np.average(both, axis=0, weights=weights[rows])
            own += both.T * weights[rows] @ both
    others = sums.sum(axis=0) - sums
    centre = np.average(basis[is_known], axis=0, weights=weights[is_known]) if weights.any() else 0.0
    predicted = np.empty(len(y))
    for rows, fit in zip(members, solve(others[:, :-1, :-1], others[:, :-1, -1]), strict=True):
        predicted[rows] = (basis[rows] - centre) @ fit
    return predicted + (
        np.average((y - predicted)[is_known], weights=weights[is_known]) if weights.any() else 0.0
    )
