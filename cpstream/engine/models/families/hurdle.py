"""Split a column that often rests on a bound into when it does, and what it reads when it does not.

Events, sparse counts, rain and clipped readings are such. A run of equal values is a perfect fit to any
Gaussian family, so the first part is an indicator with a Bernoulli loss. This is a hurdle model.
"""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import kernel
from cpstream.engine.models.families.rules import Cleaning

_STRAYS = 0.01  # of the values may lie beyond a bound, as a logger's code for an error does
_BRIEF = 4  # rows: a run that is too short to be a segment
_FEWEST_RUNS = 6  # fewer brief ones are spikes
_SPARSE = 0.6  # whole numbers rest on their least one too, but with a smaller share they are merely rounded
_UNSEEN = 1.4  # where the rows run out first, it would have grown to about this power
_FEWEST_BLOCKS, _GROWTH = 12, 1.25  # longer blocks are tried while they raise the dispersion by this much


def with_indicators(columns: Floats, rules: Cleaning) -> tuple[Floats, Rows, Floats]:
    """The columns and their indicators; the given column of each; and an indicator's dispersion, or 0."""
    origins = list(range(len(columns)))
    indicators: list[Floats] = []
    for j, bounds in enumerate(_held_bounds(columns).tolist()):
        for sign, bound in zip((1, -1), bounds, strict=True) if bounds[0] <= bounds[1] else ():
            x = columns[j]
            present = x[np.isfinite(x)]
            if _rests_on(sign * present, sign * bound, rules.hurdle):
                columns = columns if indicators else columns.copy()
                indicators.append(np.where(np.isfinite(x), x != bound, np.nan))
                origins.append(j)
                columns[j, x == bound] = np.nan
    dispersions = np.array([0.0] * len(columns) + [dispersion(x[x == x]) for x in indicators])
    return np.vstack([columns, *indicators]) if indicators else columns, np.array(origins), dispersions


def _rests_on(x: Floats, least: float, share: float) -> bool:
    """Whether the values often come to their least and leave it again, with one of the two mostly brief."""
    rests = x == least
    if not share * len(x) <= np.count_nonzero(rests) < len(x) or np.mean(x < least) > _STRAYS:
        return False
    others = x[~rests]
    if rests.mean() < _SPARSE and 1 < len(np.unique(others)) < len(others) / 4:
        return False
    runs = np.diff(np.flatnonzero(np.r_[True, rests[1:] != rests[:-1], True]))
    brief = max(int((runs[kind::2] <= _BRIEF).sum()) for kind in (0, 1))
    return brief >= max(len(runs) / 4, _FEWEST_RUNS)


def dispersion(events: Floats) -> float:
    """How much more the number of events differs between neighbouring blocks than independence allows."""
    ratio, size = 1.0, 4
    while size == 4 or len(events) >= _FEWEST_BLOCKS * size:
        counts = events[: len(events) // size * size].reshape(-1, size).sum(axis=1)
        both = counts[1:] + counts[:-1]
        expected = both * (2 * size - both) / (2 * size - 1)
        # A pair that differs far more than the others holds a break.
        seen = np.minimum(np.diff(counts) ** 2, 9 * ratio * (expected + 1)).sum() / max(expected.sum(), 1.0)
        if size > 8 and seen < _GROWTH * ratio:
            return max(ratio, seen)
        ratio, size = max(ratio, seen), size * (2 if size == 4 else 4)
    return ratio**_UNSEEN


@kernel
def _held_bounds(columns: Floats) -> Floats:
    """Each column's least and greatest value among those that repeat the one before."""
    bounds = np.empty((len(columns), 2))
    for j in range(len(columns)):
        x, low, high = columns[j], np.inf, -np.inf
        later, holds = x[1:], 0
        for i in range(len(later)):
            holds += later[i] == x[i]
        for i in range(len(later) if holds else 0):
            if x[i + 1] == x[i] and abs(x[i]) < np.inf:
                low, high = min(low, x[i]), max(high, x[i])
        bounds[j, 0], bounds[j, 1] = low, high
    return bounds
