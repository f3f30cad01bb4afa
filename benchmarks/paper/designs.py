"""The paper's simulated series."""

import numpy as np
from scipy.signal import lfilter

BREAK, BREAKS = 150, [350, 500, 880]  # of the series of 500 rows, and of those of 1,000
SEGMENT = np.searchsorted(BREAKS, np.arange(1000), side="right")
COLUMNS, ACTIVE = 1000, 5
CORRELATION = 0.2  # of neighbouring columns
# Filters. The paper's recursion has a variance of 2.2. The same weights on past shocks keep it at 1.
MEMORIES = {"AR(2)": ([0.6**0.5], [1, -(0.2**0.5), -(0.2**0.5)]), "MA(2)": (np.sqrt([0.6, 0.2, 0.2]), [1])}


def generator(seed, *setting):
    return np.random.default_rng([seed, *(round(100 * number) for number in setting)])


def in_turn(design, sizes, seed, **options):
    """The strength of change whose turn it is, and a series with it."""
    strength = seed % len(sizes)
    return strength, design(generator(seed, sizes[strength]), sizes[strength], **options)


def single_change(rng, b):
    X = _covariates(rng.normal(size=(500, COLUMNS)))
    slopes = np.where(np.arange(500) < BREAK, 1, 1 + np.sqrt(b / 5))
    return X, slopes * X[:, :ACTIVE].sum(axis=1) + rng.normal(size=500)


def benign(rng):
    """Eigenvalues of 1 / (k log²(k + 1)), a benign spectrum of Bartlett, Long, Lugosi and Tsigler."""
    k = np.arange(1, COLUMNS + 1)
    X = rng.normal(size=(500, COLUMNS)) / np.sqrt(k * np.log(k + 1) ** 2)
    slopes = np.where(np.arange(500)[:, None] < BREAK, 1, (-1) ** k[:ACTIVE]) / np.sqrt(ACTIVE)
    return X, (X[:, :ACTIVE] * slopes).sum(axis=1) + rng.normal(size=500)


def dgp1(rng, b, heavy=False):
    slopes = 1 + np.outer([0, 1, 0, -1], np.full(ACTIVE, np.sqrt(b / 5)))
    return _regression(_covariates(_draw(rng, (1000, COLUMNS), heavy)), slopes, _draw(rng, 1000, heavy))


def dgp2(rng, se, heavy=False, memory=None):
    """The noise makes up for the slopes, so that the response has the same variance throughout."""
    q = np.array([1, -1.3, 1, -1.3, 1])
    slopes = 1 + np.outer([0, 1, 0, -0.9], q / np.linalg.norm(q))
    explained = (slopes @ _toeplitz(ACTIVE, CORRELATION) * slopes).sum(axis=1)
    X = _covariates(_draw(rng, (1000, COLUMNS), heavy))
    noise = _draw(rng, 1000, heavy) * np.sqrt(se**2 + explained.max() - explained)[SEGMENT]
    if memory:
        X, noise = (lfilter(*memory, part, axis=0) for part in (X, noise))
    return _regression(X, slopes, noise)


def distribution_changes(rng, b):
    """Correlated columns, then plain ones, then five with a shifted mean, then plain ones again."""
    X = rng.normal(size=(1000, 10))
    X[SEGMENT == 0] @= np.linalg.cholesky(_toeplitz(10, b)).T
    X[SEGMENT == 2, :5] += b
    return (X,)


def _regression(X, slopes, noise):
    return X, (X[:, :ACTIVE] * slopes[SEGMENT]).sum(axis=1) + noise


def _draw(rng, shape, heavy):
    return rng.standard_t(4, shape) / np.sqrt(2) if heavy else rng.normal(size=shape)


def _covariates(shocks):
    shocks[:, 1:] *= np.sqrt(1 - CORRELATION**2)
    return lfilter([1], [1, -CORRELATION], shocks, axis=1)


def _toeplitz(size, correlation):
    return correlation ** abs(np.arange(size)[:, None] - np.arange(size))
