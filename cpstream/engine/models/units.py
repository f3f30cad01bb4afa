"""Put columns on one scale, for models that measure distances or penalise coefficients."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from cpstream.core.arrays import Floats
from cpstream.core.sample import Sample

LAG = 10  # rows this far apart have lost most of their correlation, and seldom straddle a break
FARTHEST = 1e6  # beyond this a value tells no more, and its square would swamp every sum
ORDINARY = 6.0  # noise within this factor of 1
SPIKE = 6.0  # standard deviations


def in_noise_units(sample: Sample) -> Sample:
    """Centre each column, and divide it by its noise."""
    X = sample.X - np.median(sample.X, axis=0)
    return replace(sample, X=np.clip(X / _noise(X), -FARTHEST, FARTHEST))


def workable(X: Floats) -> tuple[Floats, float]:
    """The rows in units that a grid can serve, and the log of the volume that became 1.

    `loss` and the exact search skip `prepare`. Columns of ordinary size stay as given, so that
    the two agree. In others, every bandwidth would be far too narrow or far too wide.
    """
    noise = _noise(X)
    units = np.where((noise * ORDINARY > 1) & (noise < ORDINARY), 1, noise)
    return np.ascontiguousarray(X / units), float(np.log(units).sum())


def without_spikes(sample: Sample) -> Sample:
    """In noise units, a value far from a running median takes the median's place.

    One spike would otherwise decide a Gaussian fit. Far is measured in the noise nearby, so that a
    stretch of large variance keeps it.
    """
    X = sample.X.copy()
    for column in X.T:
        median = median_filter(column, 7, mode="mirror")
        steps = median_filter(np.abs(np.diff(column, prepend=column[0])), 31, mode="mirror")
        np.copyto(column, median, where=np.abs(column - median) > SPIKE * np.maximum(steps, 1))
    return replace(sample, X=X)


def _noise(X: Floats) -> Floats:
    """Each column's standard deviation within segments, which jumps do not inflate."""
    lag = min(LAG, len(X) // 2) or 1
    return np.array([_spread(np.abs(column[lag:] - column[:-lag])) for column in X.T])


def _spread(steps: Floats) -> float:
    """A standard deviation from the mean step. The median would be 0 for coarsely rounded values."""
    if not steps.any():
        return 1.0
    return float(np.minimum(steps, 5 * np.median(steps[steps > 0])).mean() * np.sqrt(np.pi) / 2)
