"""Put columns on one scale, for models that measure distances or penalise coefficients."""

from dataclasses import replace

import numpy as np

from cpstream.sample import Sample

LAG = 10  # rows this far apart have lost most of their correlation, and seldom straddle a break
FARTHEST = 1e6  # beyond this a value tells no more, and its square would swamp every sum


def in_noise_units(sample: Sample) -> Sample:
    """Centre each column, and divide it by its spread within segments, which jumps do not inflate."""
    lag = min(LAG, len(sample) // 2) or 1
    X = sample.X - np.median(sample.X, axis=0)
    units = [_spread(np.abs(column[lag:] - column[:-lag])) for column in X.T]
    return replace(sample, X=np.clip(X / units, -FARTHEST, FARTHEST))


def _spread(steps: np.ndarray) -> float:
    """A standard deviation from the mean step. The median would be 0 for coarsely rounded values."""
    if not steps.any():
        return 1.0
    return float(np.minimum(steps, 5 * np.median(steps[steps > 0])).mean() * np.sqrt(np.pi) / 2)
