"""Compiled solvers for sparse regressions. Each returns a path of fits: (grid, 1 + columns).

They work on a small set of columns, and look at the others only to see which should join it. That
look is one pass over the training rows of `singles`. `XT` holds the same values column by column, in
double precision, so that a column which joins is read from one stretch of memory.
"""

import numpy as np
from numpy.typing import NDArray

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.core.runtime.vectors import dot

Singles = NDArray[np.float32]

MOST_SWEEPS, MOST_STEPS = 500, 100
FEW_COLUMNS = 16  # join the set at a time, unless it is already larger
OVERFIT = 6.0  # a rise in n log(GCV) that chance does not explain
COLLINEAR = 1e-10


@vector_kernel
def lasso_path(
    XT: Floats, singles: Singles, y: Floats, train: Rows, lambdas: Floats, tolerance: float, stops_early: bool
) -> Floats:
    """Minimise the squared error plus λ √n |slopes|, for descending λ.

    With `stops_early`, the path ends where generalised cross-validation says that it overfits, and
    the smaller λ repeat its last fit.
    """
    n = len(train)
    fitted = np.zeros((len(lambdas), 1 + len(XT)))
    errors, level = _centred(y, train)
    members, slopes, means, columns, gram = _no_columns(n)
    pulls, least = _pulls(singles, train, errors), np.inf
    for k in range(len(lambdas)):
        threshold = lambdas[k] * np.sqrt(n) / 2
        joining = _joining(pulls, members, threshold)
        while True:
            if len(joining):
                members, slopes, means, columns, gram = _joined(
                    XT, train, joining, members, slopes, means, columns, gram
                )
            moved = _descend(
                columns, gram, errors, errors, slopes, threshold, tolerance * dot(errors, errors)
            )
            if moved > 0 and len(members) < len(pulls):
                pulls = _pulls(singles, train, errors)
            joining = _joining(pulls, members, threshold)
            if not len(joining):
                break
        n_used = 1 + _record(fitted[k], level, members, slopes, means)
        risk = n * np.log(dot(errors, errors) / max(n - n_used, 1) ** 2)
        least = min(least, risk)
        if stops_early and (risk > least + OVERFIT or n_used > 0.7 * n):
            _repeat(fitted, k)
            break
    return fitted


@vector_kernel
def quantile_path(
    XT: Floats, singles: Singles, y: Floats, train: Rows, lambdas: Floats, quantile: float, smoothing: float
) -> Floats:
    """Minimise the pinball loss plus λ √n |slopes|, for descending λ. The intercepts are left at 0.

    The loss's corner is rounded over `smoothing` times the typical error. Each step is then a lasso
    on the clipped errors.
    """
    n = len(train)
    fitted = np.zeros((len(lambdas), 1 + len(XT)))
    errors = np.array([y[row] for row in train])
    clipped, width = np.empty(n), 1.0
    members, slopes, means, columns, gram = _no_columns(n)
    for k in range(len(lambdas)):
        while True:
            for _ in range(MOST_STEPS):
                width = max(smoothing * _typical(errors, width / smoothing), 1e-9)
                moved = n * _clip(errors, clipped, width * (quantile - 1), width * quantile) ** 2
                enough = 1e-3 * width**2
                moved += _descend(
                    columns, gram, clipped, errors, slopes, width * lambdas[k] * np.sqrt(n), enough
                )
                if moved < enough:
                    break
            _clip(errors, clipped, width * (quantile - 1), width * quantile)
            joining = _joining(_pulls(singles, train, clipped), members, width * lambdas[k] * np.sqrt(n))
            if not len(joining):
                break
            members, slopes, means, columns, gram = _joined(
                XT, train, joining, members, slopes, means, columns, gram
            )
        if _record(fitted[k], 0.0, members, slopes, means) > n / 4:  # more would only interpolate
            _repeat(fitted, k)
            break
    return fitted


@vector_kernel
def forward_path(XT: Floats, singles: Singles, y: Floats, train: Rows, sizes: Rows) -> Floats:
    """Least squares on ascending numbers of columns, each the one most correlated with the errors so far."""
    n = len(train)
    most = min(sizes[-1], len(XT), n // 2)
    fitted = np.zeros((len(sizes), 1 + len(XT)))
    errors, level = _centred(y, train)
    members, slopes, means = np.zeros(most, np.int64), np.zeros(most), np.zeros(most)
    basis, recipes = np.empty((most, n)), np.eye(most)  # orthogonal columns, as sums of the members
    lengths, count = np.empty(most), 0
    for k in range(len(sizes)):
        while count < min(sizes[k], most):
            pulls = _pulls(singles, train, errors)
            best = 0
            for j in range(len(pulls)):
                best = j if abs(pulls[j]) > abs(pulls[best]) else best
            column, mean = _centred(XT[best], train)
            length = dot(column, column)
            for j in range(count):
                share = dot(column, basis[j]) / lengths[j]
                _subtract(column, share, basis[j])
                _subtract(recipes[count], share, recipes[j])
            lengths[count] = dot(column, column)
            if lengths[count] <= COLLINEAR * length or length == 0:
                most = count
                break
            for i in range(n):
                basis[count, i] = column[i]
            members[count], means[count] = best, mean
            share = dot(errors, column) / lengths[count]
            _subtract(errors, share, column)
            _subtract(slopes, -share, recipes[count])
            count += 1
        _record(fitted[k], level, members[:count], slopes, means)
    return fitted


@vector_kernel
def _pulls(X: Singles, train: Rows, errors: Floats) -> Singles:
    """Each column's product with errors that sum to 0."""
    pulls, n = np.zeros(X.shape[1], np.float32), len(train)
    for i in range(0, n - 3, 4):
        a, b, c, d = X[train[i]], X[train[i + 1]], X[train[i + 2]], X[train[i + 3]]
        e, f = np.float32(errors[i]), np.float32(errors[i + 1])
        g, h = np.float32(errors[i + 2]), np.float32(errors[i + 3])
        for j in range(len(pulls)):
            pulls[j] += e * a[j] + f * b[j] + g * c[j] + h * d[j]
    for i in range(n - n % 4, n):
        a, e = X[train[i]], np.float32(errors[i])
        for j in range(len(pulls)):
            pulls[j] += e * a[j]
    return pulls


@vector_kernel
def _joining(pulls: Singles, members: Rows, threshold: float) -> Rows:
    """The strongest of the other columns that pull harder than the threshold."""
    for j in members:
        pulls[j] = 0
    joining, count = np.empty(max(FEW_COLUMNS, len(members)) + 1, np.int64), 0
    for j in range(len(pulls)):
        if abs(pulls[j]) > threshold:
            place = count
            while place and abs(pulls[joining[place - 1]]) < abs(pulls[j]):
                joining[place] = joining[place - 1]
                place -= 1
            joining[place], count = j, min(count + 1, len(joining) - 1)
    return joining[:count]


@vector_kernel
def _no_columns(n_rows: int) -> tuple[Rows, Floats, Floats, Floats, Floats]:
    """A working set: its columns' numbers, slopes, means, centred values and Gram matrix."""
    return np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty((0, n_rows)), np.empty((0, 0))


@vector_kernel
def _joined(
    XT: Floats,
    train: Rows,
    joining: Rows,
    members: Rows,
    slopes: Floats,
    means: Floats,
    columns: Floats,
    gram: Floats,
) -> tuple[Rows, Floats, Floats, Floats, Floats]:
    old, size, n = len(members), len(members) + len(joining), len(train)
    grown = (
        np.empty(size, np.int64),
        np.zeros(size),
        np.zeros(size),
        np.empty((size, n)),
        np.empty((size, size)),
    )
    new_members, new_slopes, new_means, new_columns, new_gram = grown
    for j in range(old):
        new_members[j], new_slopes[j], new_means[j] = members[j], slopes[j], means[j]
        for i in range(n):
            new_columns[j, i] = columns[j, i]
        for i in range(old):
            new_gram[j, i] = gram[j, i]
    for j in range(old, size):
        source, column = XT[joining[j - old]], new_columns[j]
        for i in range(n):
            column[i] = source[np.uint64(train[i])]  # unsigned, to spare the test for a negative index
        new_members[j], new_means[j] = joining[j - old], _centre(column)
    for j in range(old, size, 4):
        for i in range(0, min(j + 4, size), 2):
            _products(new_columns, j, i, new_gram)
    return grown


@inner
def _products(columns: Floats, j: int, i: int, gram: Floats) -> None:
    """Four columns from j times two from i, in one pass. Past the end, the last column stands in."""
    last = len(columns) - 1
    four, two = (j, min(j + 1, last), min(j + 2, last), min(j + 3, last)), (i, min(i + 1, last))
    a, b, c, d = columns[four[0]], columns[four[1]], columns[four[2]], columns[four[3]]
    u, v = columns[two[0]], columns[two[1]]
    au = bu = cu = du = av = bv = cv = dv = 0.0
    for k in range(len(a)):
        au, bu, cu, du = au + a[k] * u[k], bu + b[k] * u[k], cu + c[k] * u[k], du + d[k] * u[k]
        av, bv, cv, dv = av + a[k] * v[k], bv + b[k] * v[k], cv + c[k] * v[k], dv + d[k] * v[k]
    for k in range(4):
        gram[four[k], two[0]] = gram[two[0], four[k]] = (au, bu, cu, du)[k]
        gram[four[k], two[1]] = gram[two[1], four[k]] = (av, bv, cv, dv)[k]


@vector_kernel
def _descend(
    columns: Floats,
    gram: Floats,
    targets: Floats,
    errors: Floats,
    slopes: Floats,
    threshold: float,
    enough: float,
) -> float:
    """Coordinate descent on the unfitted `targets`. Updates `slopes` and `errors`; returns how far."""
    size = len(slopes)
    pulls, steps = np.empty(size), np.zeros(size)
    for j in range(size):
        pulls[j] = dot(columns[j], targets)
    for _ in range(MOST_SWEEPS):
        largest = 0.0
        for j in range(size):
            pull = pulls[j] + gram[j, j] * slopes[j]
            excess = pull - min(max(pull, -threshold), threshold)
            step = excess / max(gram[j, j], 1e-300) - slopes[j]
            if step != 0:
                slopes[j] += step
                steps[j] += step
                largest = max(largest, gram[j, j] * step**2)
                for i in range(size):
                    pulls[i] -= step * gram[j, i]
        if largest <= enough:
            break
    moved = 0.0
    for j in range(size):
        if steps[j] != 0:
            _subtract(errors, steps[j], columns[j])
            moved += gram[j, j] * steps[j] ** 2
    return moved


@vector_kernel
def _clip(errors: Floats, clipped: Floats, low: float, high: float) -> float:
    """Fill `clipped`, centred, and move the intercept by its mean."""
    for i in range(len(errors)):
        clipped[i] = min(max(errors[i], low), high)
    shift = _centre(clipped)
    for i in range(len(errors)):
        errors[i] -= shift
    return shift


@vector_kernel
def _typical(errors: Floats, guess: float) -> float:
    """A step from the guess towards the mean size of the errors, in which wild ones count little."""
    total = 0.0
    for i in range(len(errors)):
        total += min(abs(errors[i]), 2 * guess)
    return total / len(errors)


@vector_kernel
def _record(fit: Floats, level: float, members: Rows, slopes: Floats, means: Floats) -> int:
    """Write out the intercept and the slopes, and count the columns in use."""
    fit[0], n_used = level, 0
    for j in range(len(members)):
        fit[0] -= slopes[j] * means[j]
        fit[1 + members[j]] = slopes[j]
        n_used += slopes[j] != 0
    return n_used


@vector_kernel
def _repeat(fitted: Floats, last: int) -> None:
    for k in range(last + 1, len(fitted)):
        _subtract(fitted[k], -1.0, fitted[last])


@vector_kernel
def _centred(values: Floats, rows: Rows) -> tuple[Floats, float]:
    chosen = np.empty(len(rows))
    for i in range(len(rows)):
        chosen[i] = values[rows[i]]
    return chosen, _centre(chosen)


@vector_kernel
def _centre(values: Floats) -> float:
    """Subtract the mean, and return it. Equal values leave exact zeros."""
    first, total = values[0], 0.0
    for i in range(len(values)):
        total += values[i] - first
    mean = first + total / len(values)
    for i in range(len(values)):
        values[i] -= mean
    return mean


@vector_kernel
def _subtract(values: Floats, factor: float, other: Floats) -> None:
    for i in range(len(values)):
        values[i] -= factor * other[i]
