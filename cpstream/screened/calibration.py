"""From a false alarm rate to the evidence that a break needs, and back.

Evidence is gain on a scale where stationary noise exceeds e at the rate chances × exp(-e). The constants
come from simulated noise; `benchmarks/false_alarms.py` measures how well they hold.
"""

import math

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.runtime.jit import inner

# What a segment pays for each family, in the order of FAMILIES: a little for a trend, and less for lags.
CHARGES = np.array([0, 3, 0, 3, 1, 4, 2, 5.0])
# What it pays later, for a trend or for lags that the column's segments do not need on the whole.
UNNEEDED = np.array([0, 5, 4, 0, 8, 0, 12, 0.0])
SLOW_TEMPER = 1.3  # a column that needs the slow average may remember for longer still


def _log_chances(n_rows: int) -> float:
    """The log of the number of independent tries that stationary noise has at a break."""
    return 0.5 * math.log(n_rows) - 1.9


def least_evidence(false_alarm_rate: float, n_rows: int) -> float:
    return max(_log_chances(n_rows) - math.log(-math.log1p(-false_alarm_rate)), 0.5)


def confidence(evidence: Floats, n_rows: int) -> Floats:
    return np.exp(-np.exp(_log_chances(n_rows) - evidence))


@inner
def gain_per_evidence(correlation: float, n_rows: int) -> float:
    """Chance gains are larger where folds must extrapolate, which is most so near a random walk.

    A short series cannot show that it is near one, and its turns would all be lost to the doubt.
    """
    memory = max(correlation, 0.0)
    return 1.35 * (1 + 0.2 * memory + 0.6 * min(n_rows / 1000, 1.0) * memory**16)
