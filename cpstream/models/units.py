"""Put columns on one scale, for models that measure distances or penalise coefficients."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from cpstream.sample import Sample

LAG = 10  # rows this far apart have lost most of their correlation, and seldom straddle a break
FARTHEST = 1e6  # beyond this a value tells no more, and its square would swamp every sum
SPIKE = 6.0  # standard deviations


def in_noise_units(sample: Sample) -> Sample:
    """Centre each column, and divide it by its spread within segments, which jumps do not inflate."""
    lag = min(LAG, len(sample) // 2) or 1
    X = sample.X - np.median(sample.X, axis=0)
    units = [_spread(np.abs(column[lag:] - column[:-lag])) for column in X.T]
    return replace(sample, X=np.clip(X / units, -FARTHEST, FARTHEST))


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


def _spread(steps: np.ndarray) -> float:
    """A standard deviation from the mean step. The median would be 0 for coarsely rounded values."""
    if not steps.any():
        return 1.0
    return float(np.minimum(steps, 5 * np.median(steps[steps > 0])).mean() * np.sqrt(np.pi) / 2)
