"""What a break remembers of its two sides, so that later breaks can be compared with it.

A trait is one aspect of one column: its level, noise, slope or autocorrelation. A break's `traits` are
the lengths of its two sides, and then five numbers per trait: a key for the column and aspect, and the
value and standard error on each side. The trait that the break changed comes first. This is stored.
"""

from functools import lru_cache
from zlib import crc32

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.findings import Breaks
from cpstream.engine.explain import sides
from cpstream.engine.explain.comparison import Comparison

HEAD, WIDTH = 2, 5
KEY, BEFORE, BEFORE_ERROR, AFTER, AFTER_ERROR = range(WIDTH)
MOST_COLUMNS = 16  # those that changed most
_OWN_CAUSE = ("stuck", "cycle", "relation", "shape")  # these are no switch between states


def attach(breaks: Breaks, comparison: Comparison, names: tuple[str, ...]) -> None:
    """Derived columns are left out, as each window derives its own."""
    figures, of_segments = comparison.figures[: len(names)], comparison.traits[: len(names)].swapaxes(0, 1)
    table = np.empty((len(breaks), len(names), len(sides.KINDS), WIDTH))
    table[..., KEY] = keys(names)
    table[..., BEFORE:AFTER], table[..., AFTER:] = of_segments[:-1], of_segments[1:]
    stored, edges = breaks["traits"], comparison.edges.tolist()
    for k, (kind, top) in enumerate(zip(breaks["kind"].tolist(), breaks["column"].tolist(), strict=True)):
        own = table[k]
        changed = own[top, int(figures.item(top, k, sides.KIND))].tolist()
        if len(names) > MOST_COLUMNS:
            own = own[np.argsort(-figures[:, k, sides.SUPPORT])[:MOST_COLUMNS]]
        lengths = [float(edges[k + 1] - edges[k]), float(edges[k + 2] - edges[k + 1])]
        stored[k] = [] if kind in _OWN_CAUSE else lengths + changed + own.ravel().tolist()


def key_of(name: str) -> float:
    """The key of a column's level. Those of its other aspects follow it."""
    return float(len(sides.KINDS) * crc32(name.encode(errors="replace")))


@lru_cache(64)
def keys(names: tuple[str, ...]) -> Floats:
    return np.add.outer([key_of(name) for name in names], np.arange(len(sides.KINDS)))
