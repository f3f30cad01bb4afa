"""Simulated feeds, and the score of a segmentation, for the benchmarks of the default model."""

import numpy as np
from scipy.signal import lfilter


def ar(rng, n, phi=0.0, columns=1, freedom=None):
    """Unit variance, with Gaussian or Student shocks."""
    shape = (n + 1000, columns)
    shocks = (
        rng.standard_t(freedom, shape) / np.sqrt(freedom / (freedom - 2))
        if freedom
        else rng.normal(size=shape)
    )
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks, axis=0)[-n:]


def rows(n):
    return np.arange(n)[:, None]


NOISES = {
    "white": ar,
    "AR 0.5": lambda rng, n: ar(rng, n, 0.5),
    "AR 0.9": lambda rng, n: ar(rng, n, 0.9),
    "AR 0.99": lambda rng, n: ar(rng, n, 0.99),
    "AR 0.95 under white": lambda rng, n: (ar(rng, n, 0.95) + ar(rng, n)) / np.sqrt(2),
    "Student 3": lambda rng, n: ar(rng, n, freedom=3),
    "log-normal": lambda rng, n: np.exp(ar(rng, n)) / 2,
    "spikes": lambda rng, n: ar(rng, n, 0.3) + 25 * (rng.random((n, 1)) < 0.01),
    "rounded": lambda rng, n: np.round(ar(rng, n, 0.5)),
    "counts": lambda rng, n: rng.poisson(1.0, (n, 1)).astype(float),
    "working day": lambda rng, n: ar(rng, n, 0.3) + 4 * (rows(n) % 96 < 36),
    "drift": lambda rng, n: ar(rng, n, 0.3) + rows(n) / 100,
    "6 correlated columns": lambda rng, n: (ar(rng, n, 0.6, 6) + ar(rng, n, 0.6)) / np.sqrt(2),
    "random walk": lambda rng, n: ar(rng, n).cumsum(axis=0),
}


def breaks_every(rng, n, gap):
    """Rows that lie between half and one and a half gaps apart."""
    found = np.cumsum(rng.integers(gap // 2, 3 * gap // 2, 2 * n // gap))
    return found[found < n - gap // 2]


def raised(n, breaks):
    """1 in every other segment, as a column."""
    return np.searchsorted(breaks, rows(n), side="right") % 2


def f1(truth, found, margin):
    unmatched, hits = list(found), 0
    for row in truth:
        distances = [abs(other - row) for other in unmatched]
        if distances and min(distances) <= margin:
            del unmatched[int(np.argmin(distances))]
            hits += 1
    return 2 * hits / (len(truth) + len(found)) if len(truth) + len(found) else 1.0


def print_table(heads, lines):
    print("|", " | ".join(heads), "|\n|" + " --- |" * len(heads))
    for line in lines:
        print("|", " | ".join(line), "|", flush=True)
    print()
