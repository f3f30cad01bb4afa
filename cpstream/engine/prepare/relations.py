"""What is left of a column once the columns that move with it have had their say."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import vector_kernel

MOST_COLUMNS = 64
SHARED = 0.85  # of a column's moves: with less, its residual shows little that the column does not
_PAIRED = 0.6  # the least correlation with some other column that makes a fit worth trying
_LAG = 16  # rows over which moves are compared: columns that wander apart agree in few by chance
_LONG_MOVES = 32  # in a window, for the fit: noise hardly dilutes so long a move, and a step spoils few
_MOVES, _MOVES_PER_COLUMN = 1000, 20
_WILD = 3.5  # mean sizes


def may_be_related(columns: Floats) -> bool:
    d, n = columns.shape
    if not 1 < d <= MOST_COLUMNS or n < _LAG + _MOVES_PER_COLUMN * (d + 2):
        return False
    return bool(max(_moves(columns, _LAG)[1].tolist()) > _PAIRED)


def residuals(columns: Floats, start: int) -> dict[int, Floats]:
    """For each column that the others explain from row `start` on, its residual in all the rows."""
    own = np.array(columns[:, start:], order="C")
    related = np.flatnonzero(_moves(own, _LAG)[1] > _PAIRED)
    if len(related) < 2:
        return {}
    moves = _moves(own, max(own.shape[1] // _LONG_MOVES, _LAG))[0][related]
    moves = moves[:, np.isfinite(moves).all(axis=0)]
    if moves.shape[1] < _MOVES_PER_COLUMN * len(related):
        return {}
    sizes = abs(moves).mean(axis=1) + 1e-300
    moves /= sizes[:, None]
    for _ in range(4):  # the moves in which one column left the others must not bend the fit
        products = np.einsum("in,jn->ij", moves, moves)
        precision = np.linalg.inv(products + 1e-9 * moves.shape[1] * np.eye(len(related)))
        weights = precision / precision.diagonal()[:, None]
        errors = abs(np.einsum("ij,jn->in", weights, moves))
        moves = moves[:, (errors <= _WILD * errors.mean(axis=1, keepdims=True) + 1e-9).all(axis=0)]
    unexplained = 1 / (precision.diagonal() * products.diagonal() + 1e-300)
    centred = columns[related] - np.nanmedian(columns[related, start:], axis=1, keepdims=True)
    with np.errstate(invalid="ignore", over="ignore"):
        return {
            int(related[k]): np.einsum("j,jn->n", weights[k] * sizes[k] / sizes, centred)
            # A copy leaves only rounding.
            for k in np.flatnonzero((unexplained < 1 - SHARED) & (unexplained > 1e-7))
        }


@vector_kernel
def _moves(columns: Floats, lag: int) -> tuple[Floats, Floats]:
    """A sample of each column's moves, and how closely their signs follow those of another column."""
    d, n = columns.shape
    stride = (n - lag) // _MOVES + 1
    count = (n - lag) // stride
    moves, signs, closest = np.empty((d, count)), np.empty((d, count)), np.zeros(d)
    for j in range(d):
        for i in range(count):
            moves[j, i] = move = columns[j, i * stride + lag] - columns[j, i * stride]
            signs[j, i] = 1.0 if move > 0 else -1.0 if move < 0 else 0.0
        for k in range(j):
            agreement = 0.0
            for i in range(count):
                agreement += signs[j, i] * signs[k, i]
            correlation = np.sin(np.pi / 2 * abs(agreement) / count)
            closest[j], closest[k] = max(closest[j], correlation), max(closest[k], correlation)
    return moves, closest
