"""One quick pass over each column, so that an ordinary one pays for none of the closer looks."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import vector_kernel


class Survey(NamedTuple):
    """Of one column."""

    missing: float  # the number of rows with no value
    rises: float  # from one row to the next
    falls: float
    holds: float
    mean_step: float  # the size of a step, on average and at most
    longest_step: float


def survey(columns: Floats) -> list[Survey]:
    return [Survey(*figures) for figures in _survey(columns).tolist()]


@vector_kernel
def _survey(columns: Floats) -> Floats:
    figures = np.zeros((len(columns), 6))
    for j in range(len(columns)):
        x, later = columns[j], columns[j, 1:]
        missing = rises = falls = holds = longest = 0
        total = 0.0
        for i in range(len(x)):
            missing += not abs(x[i]) < np.inf
        for i in range(len(later)):
            step = later[i] - x[i]
            rises, falls, holds = rises + (step > 0), falls + (step < 0), holds + (step == 0)
            size = abs(step) if abs(step) < np.inf else 0.0
            total += size
            longest = max(longest, int(np.float64(size).view(np.int64)))  # as integers, it runs on vectors
        out = figures[j]
        out[0], out[1], out[2], out[3] = missing, rises, falls, holds
        out[4], out[5] = total / max(rises + falls + holds, 1), np.int64(longest).view(np.float64)
    return figures
