"""From a false alarm rate to the evidence that a break needs, and back."""

import math

import numpy as np

from cpstream.arrays import Floats

TAIL = 1.3


def _log_chances(n_rows: int) -> float:
    """The log of the number of independent tries that stationary noise has at a break."""
    return 0.5 + 0.5 * math.log(n_rows)


def least_evidence(false_alarm_rate: float, n_rows: int) -> float:
    return max(_log_chances(n_rows) - math.log(-math.log1p(-false_alarm_rate)), 0.5)


def confidence(evidence: Floats, n_rows: int) -> Floats:
    return np.exp(-np.exp(_log_chances(n_rows) - evidence))
