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
from cpstream.explain import sides
from cpstream.explain.comparison import Comparison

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
    each, tops, lengths = np.arange(len(breaks)), breaks["column"], np.diff(comparison.edges)[:, None]
    changed = table[each, tops, figures[tops, each, sides.KIND].astype(np.int64)]
    if len(names) > MOST_COLUMNS:
        table = table[each[:, None], np.argsort(-figures[..., sides.SUPPORT].T)[:, :MOST_COLUMNS]]
    lists = np.concatenate(
        [lengths[:-1], lengths[1:], changed, table.reshape(len(breaks), -1)], axis=1
    ).tolist()
    stored = breaks["traits"]
    for k, kind in enumerate(breaks["kind"].tolist()):
        stored[k] = [] if kind in _OWN_CAUSE else lists[k]


def key_of(name: str) -> float:
    """The key of a column's level. Those of its other aspects follow it."""
    return float(len(sides.KINDS) * crc32(name.encode(errors="replace")))


@lru_cache(64)
def keys(names: tuple[str, ...]) -> Floats:
    return np.add.outer([key_of(name) for name in names], np.arange(len(sides.KINDS)))
