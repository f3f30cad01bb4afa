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


AWKWARD = {
    "log-normal of AR 0.7": lambda rng, n: np.exp(ar(rng, n, 0.7)),
    "log-normal of AR 0.95": lambda rng, n: np.exp(0.7 * ar(rng, n, 0.95)),
    "chi-squared": lambda rng, n: ar(rng, n) ** 2,
    "chi-squared of AR 0.8": lambda rng, n: ar(rng, n, 0.8) ** 2,
    "exponential": lambda rng, n: rng.exponential(size=(n, 1)),
    "showers": lambda rng, n: (rng.random((n, 1)) < 0.2) * rng.gamma(0.7, 4, (n, 1)),
    "rain in spells": lambda rng, n: np.maximum(ar(rng, n, 0.7) - 0.8, 0) ** 1.5,
    "clipped at one end": lambda rng, n: np.maximum(ar(rng, n, 0.5), 0),
    "clipped at both": lambda rng, n: ar(rng, n, 0.8).clip(-1, 1),
    "Cauchy": lambda rng, n: rng.standard_cauchy((n, 1)),
    "events, 1 in 100": lambda rng, n: 1.0 * (rng.random((n, 1)) < 0.01),
    "events, 1 in 10": lambda rng, n: 1.0 * (rng.random((n, 1)) < 0.1),
    "events in spells": lambda rng, n: 1.0 * (ar(rng, n, 0.7) > 1.3),
    "sparse counts": lambda rng, n: 1.0 * rng.poisson(0.1, (n, 1)),
    "overdispersed counts": lambda rng, n: 1.0 * rng.negative_binomial(0.5, 0.3, (n, 1)),
    "AR 0.9, Student 3": lambda rng, n: ar(rng, n, 0.9, freedom=3),
    "random walk, Student 3": lambda rng, n: ar(rng, n, freedom=3).cumsum(axis=0),
    "bursts of variance": lambda rng, n: ar(rng, n) * np.exp(0.4 * ar(rng, n, 0.9)),
    "held for 6 rows": lambda rng, n: ar(rng, n).repeat(6, axis=0)[:n],
    "AR 0.9 with gaps": lambda rng, n: np.where(ar(rng, n, 0.9) > 0.7, np.nan, ar(rng, n, 0.9)),
    "AR 0.98 under white": lambda rng, n: 0.6 * ar(rng, n, 0.98) + ar(rng, n),
}

# Each takes `up`, which is 1 in every other segment. The sizes are near what can just be found.
CHANGES = {
    "white, level by 0.7": lambda rng, up: ar(rng, len(up)) + 0.7 * up,
    "AR 0.5, level by 1.2": lambda rng, up: ar(rng, len(up), 0.5) + 1.2 * up,
    "AR 0.9, level by 2.5": lambda rng, up: ar(rng, len(up), 0.9) + 2.5 * up,
    "slow under white, level by 4": lambda rng, up: ar(rng, len(up), 0.95) + ar(rng, len(up)) + 4 * up,
    "Student 3, level by 0.7": lambda rng, up: ar(rng, len(up), freedom=3) + 0.7 * up,
    "Cauchy, level by 2": lambda rng, up: rng.standard_cauchy(up.shape) + 2 * up,
    "spikes, level by 1": lambda rng, up: NOISES["spikes"](rng, len(up)) + up,
    "rounded, level by 1": lambda rng, up: np.round(ar(rng, len(up), 0.3) + up),
    "held for 6 rows, level by 2": lambda rng, up: AWKWARD["held for 6 rows"](rng, len(up)) + 2 * up,
    "AR 0.99, level by 1": lambda rng, up: ar(rng, len(up), 0.99) + up,
    "drift, level by 2": lambda rng, up: NOISES["drift"](rng, len(up)) + 2 * up,
    "spread by 1.7": lambda rng, up: ar(rng, len(up), 0.3) * (1 + 0.7 * up),
    "slope by 0.03 a row": lambda rng, up: ar(rng, len(up)) + 0.03 * up.cumsum(axis=0),
    "random walk, drift by 0.8": lambda rng, up: (ar(rng, len(up)) + 0.8 * up - 0.4).cumsum(axis=0),
    "dependence from 0 to 0.6": lambda rng, up: np.where(up, ar(rng, len(up), 0.6), ar(rng, len(up))),
    "log-normal, doubled": lambda rng, up: np.exp(ar(rng, len(up))) * (1 + up),
    "log-normal of AR 0.7, by 5": lambda rng, up: np.exp(ar(rng, len(up), 0.7)) * (1 + 4 * up),
    "exponential, level by 0.7": lambda rng, up: rng.exponential(size=up.shape) + 0.7 * up,
    "showers, 3 times as often": lambda rng, up: (
        (rng.random(up.shape) < 0.15 + 0.3 * up) * rng.gamma(0.7, 4, up.shape)
    ),
    "counts from 1 to 2": lambda rng, up: 1.0 * rng.poisson(1 + up),
    "events from 2% to 20%": lambda rng, up: 1.0 * (rng.random(up.shape) < 0.02 + 0.18 * up),
    "1 of 8 columns by 1": lambda rng, up: ar(rng, len(up), 0.3, 8) + up * np.eye(8)[2],
    "all 8 columns by 0.4": lambda rng, up: ar(rng, len(up), 0.3, 8) + 0.4 * up,
    "1 of 6 correlated by 1.5": lambda rng, up: (
        NOISES["6 correlated columns"](rng, len(up)) + 1.5 * up * np.eye(6)[2]
    ),
}
# These have a break every 50 rows or so.
CROWDED = {
    "crowded, level by 2.5": lambda rng, up: ar(rng, len(up)) + 2.5 * up,
    "crowded, AR 0.9 by 5": lambda rng, up: ar(rng, len(up), 0.9) + 5 * up,
    "crowded, Student 5 by 60": lambda rng, up: ar(rng, len(up), 0.4, freedom=5) + 60 * up,
    "crowded, no noise": lambda rng, up: 1.0 * up,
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
