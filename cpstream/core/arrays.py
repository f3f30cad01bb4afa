"""Names for the arrays that the parts hand to each other, and the forms that they take."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.int64]
Mask = NDArray[np.bool_]


def compiled_type(x: Floats) -> Floats:
    """The one array type that kernels are compiled for."""
    return x if x.flags.carray and x.dtype == np.float64 else np.array(x, np.float64, order="C")


def by_column(X: Floats) -> Floats:
    """(columns, rows), for kernels."""
    return compiled_type(X.T)


def edges_of(breaks: Rows, n_rows: int) -> Rows:
    edges = np.empty(len(breaks) + 2, np.int64)
    edges[0], edges[1:-1], edges[-1] = 0, breaks, n_rows
    return edges
