"""Small simulated series."""

import numpy as np
from scipy.signal import lfilter


def ar(seed, n, phi=0.0, columns=None):
    shocks = np.random.default_rng(seed).normal(size=(n + 500, columns or 1))
    noise = lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks, axis=0)[500:]
    return noise if columns else noise[:, 0]


def raised(n, *breaks):
    """1 in every other segment."""
    return np.searchsorted(breaks, np.arange(n), side="right") % 2


def near(found, truth, margin):
    return len(found) == len(truth) and bool((np.abs(np.subtract(found, truth)) <= margin).all())
