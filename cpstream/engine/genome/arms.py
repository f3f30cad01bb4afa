"""Find the gap that a centromere leaves among a chromosome's bins, with no map of the genome."""

import numpy as np

from cpstream.core.arrays import Floats

_LEAST_GAP = 1_000_000  # bases
_STEPS = 10  # times the usual distance from one bin to the next
_SHORTEST_ARM = 20  # bins


def centromere(starts: Floats) -> int | None:
    """The row that follows the widest step between bins, if that is wide enough."""
    if len(starts) < 2 * _SHORTEST_ARM:
        return None
    steps = np.diff(starts)
    row = _SHORTEST_ARM + int(steps[_SHORTEST_ARM - 1 : len(starts) - _SHORTEST_ARM].argmax())
    return row if steps[row - 1] >= _LEAST_GAP and steps[row - 1] >= _STEPS * np.median(steps) else None
