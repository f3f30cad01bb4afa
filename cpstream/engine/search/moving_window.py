"""A moving window: breaks are the peaks of the gain from cutting the window in the middle."""

import math

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.engine.losses import SegmentLoss
from cpstream.engine.search.goal import Goal
from cpstream.engine.search.splits import gains


def moving(loss: SegmentLoss, goal: Goal) -> Rows:
    from scipy.ndimage import maximum_filter1d

    rows, n_rows = goal.allowed, loss.n_rows
    reach = max(2 * loss.min_size, 2 * math.isqrt(n_rows))
    if goal.n_breaks is not None:
        reach = max(min(reach, n_rows // (goal.n_breaks + 1)), loss.min_size)
    curve = np.full(n_rows, -np.inf)
    curve[rows] = gains(loss, np.maximum(rows - reach, 0), rows, np.minimum(rows + reach, n_rows))
    # A break raises the curve on both sides of it, so only the top of each hill counts.
    gap = max(reach // 2, loss.min_size)
    least_gain = goal.penalty if goal.n_breaks is None else -np.inf
    peaks = np.flatnonzero((curve == maximum_filter1d(curve, 2 * gap - 1)) & (curve > least_gain))
    peaks = peaks[np.diff(peaks, prepend=-gap) >= gap]  # the first row of a flat top
    return np.sort(peaks[np.argsort(-curve[peaks], kind="stable")[: goal.n_breaks]])
