"""What the gaps among a chromosome's bins say of its breaks, with no map of the genome."""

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


def spacing_odds(starts: Floats) -> Floats:
    """The log odds of a break before each bin. Any base may break, so in a panel most lie between genes."""
    steps = np.diff(starts, prepend=starts[:1])
    usual = _STEPS * np.median(steps) if len(steps) else 0.0
    return np.log(np.maximum(steps / usual, 1.0)) if usual > 0 else np.zeros(len(starts))
