"""Where a break lies, from the loss with the break at each row."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import inner

NEGLIGIBLE = 12.0  # a row whose log loss is this much above the least has no chance
_TAIL = 0.04  # a little under 5% each side, as the fits on either side are estimates too


@inner
def quantiles(costs: Floats) -> tuple[int, int, int]:
    """The places of the 90% interval's ends, with the median between them; -1 if no cost is finite."""
    best = np.inf
    for cost in costs:
        best = min(best, cost)
    if not best < np.inf:
        return -1, -1, -1
    total = 0.0
    for i in range(len(costs)):
        if costs[i] - best < NEGLIGIBLE:
            total += np.exp(best - costs[i])
        costs[i] = total
    low = row = high = 0
    for mass in costs:
        low += mass < _TAIL * total
        row += mass < 0.4999 * total  # not a half, where rounding would decide a tie
        high += mass < (1 - _TAIL) * total
    return low, row, high
