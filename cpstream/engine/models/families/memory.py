"""Measure the dependence that a simple model leaves out, from the noise between known edges."""

from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Rows

_MOST_LAGS, _RUNS = 12, 16


def noise_between(columns: Floats, edges: Rows, modelled_lags: int) -> tuple[Floats, Floats]:
    """Each column's variance, and how much more a long sum varies than that many lags would explain."""
    variances, ratios = np.zeros(len(columns)), np.ones(len(columns))
    for j, x in enumerate(columns):
        if parts := _about_lines(x, edges):
            variances[j] = np.concatenate(parts).var()
            # A loud segment must not speak for all.
            ratios[j] = _ratio(
                np.concatenate([part / (part.std() + 1e-3) for part in parts]), len(parts), modelled_lags
            )
    return variances, ratios


def _about_lines(x: Floats, edges: Rows) -> list[Floats]:
    parts = []
    for start, stop in pairwise(edges):
        values = x[start:stop][np.isfinite(x[start:stop])]
        if len(values) > 2:
            t = np.linspace(-1, 1, len(values))
            parts.append(values - values.mean() - t * (values * t).sum() / (t * t).sum())
    return parts


def _ratio(noise: Floats, n_segments: int, modelled_lags: int) -> float:
    n, most = len(noise), min(_MOST_LAGS, len(noise) // 12)
    if most < 1 or noise.var() < 1e-6:
        return 1.0
    covariances = np.array([(noise[lag:] * noise[: n - lag]).sum() / n for lag in range(most + 1)])
    # Levinson's recursion gives each order's variance of the shocks, and the sum of its coefficients.
    coefficients, variances, totals = np.zeros(0), [covariances[0]], [0.0]
    for order in range(1, most + 1):
        last = (covariances[order] - coefficients @ covariances[order - 1 : 0 : -1]) / variances[-1]
        coefficients = np.r_[coefficients - last * coefficients[::-1], last]
        variances.append(variances[-1] * (1 - last**2))
        totals.append(coefficients.sum())
    best = int(np.argmin(n * np.log(variances) + 4 * np.arange(most + 1)))
    if best <= modelled_lags:
        return 1.0
    # The sum is biased low by the lines that were taken out, and a standard error too low would be costly.
    total = totals[best] + 6 * n_segments * totals[best] / n + np.sqrt(2 * best * abs(1 - totals[best]) / n)
    long_run, expected = (
        variances[k] / max(1 - s, 1 / n) ** 2
        for k, s in ((best, total), (modelled_lags, totals[modelled_lags]))
    )
    # A faint, slow wander under louder noise escapes a few lags, but shows in the means of long runs.
    run = n // _RUNS
    of_runs = (
        2 * run * noise[: run * _RUNS].reshape(_RUNS, run).mean(axis=1).var() if run and best > 1 else 0.0
    )
    return max(long_run / expected, of_runs / expected, 1.0)
