"""What to draw of a column, for the picture and the page alike."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from cpstream.core.arrays import Floats, Rows


def extremes(values: Floats, stride: int) -> Rows:
    """The rows of the least and the greatest value in each run of `stride` rows, so no spike is lost.

    A run with no value gives its first row, which leaves a hole in a line.
    """
    if stride <= 2:
        return np.arange(len(values))
    kept = []
    step = stride * max(1, 1_000_000 // stride)  # bounds the copies
    for start in range(0, len(values), step):
        block = values[start : start + step]
        runs = np.concatenate([block, np.full(-len(block) % stride, np.nan)]).reshape(-1, stride)
        known, firsts = np.isfinite(runs), np.arange(start, start + len(block), stride)
        kept.append(firsts + np.where(known, runs, np.inf).argmin(axis=1))
        kept.append(firsts + np.where(known, runs, -np.inf).argmax(axis=1))
    return np.unique(np.concatenate([[0, len(values) - 1], *kept])) if kept else np.arange(0)


def view_range(values: Floats, levels: Floats, reach: float = 4.0) -> tuple[float, float]:
    """The values to show: all, but for those so wild that they would flatten the rest.

    Those lie over `reach` times the bulk's span beyond it, and are drawn as marks at the edge.
    """
    known = values[np.isfinite(values)]
    if not len(known):
        return 0.0, 1.0
    bulk = np.append(np.quantile(known, [0.02, 0.98], method="nearest"), levels[np.isfinite(levels)])
    low, high = float(bulk.min()), float(bulk.max())
    limit = reach * (high - low) or np.inf
    tame = known[(known >= low - limit) & (known <= high + limit)]
    low, high = min(low, float(tame.min())), max(high, float(tame.max()))
    margin = 0.07 * (high - low) or 0.01 * abs(high) or 1.0
    return low - margin, high + margin


def fit_ends(level: Floats, mean: Floats, rise: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Each segment's line at its first and last row: sloped only where the slope is most of what varies."""
    with np.errstate(invalid="ignore"):
        sloped = np.abs(rise) > 2 * std  # a bare line rises by 3.5 of its standard deviations
    return np.where(sloped, mean - rise / 2, level), np.where(sloped, mean + rise / 2, level)


def telling_columns(columns: Sequence[str], changed: Iterable[str], limit: int) -> list[str]:
    """At most `limit` of the columns, in their order: first those that most often changed most."""
    counts = Counter(changed)
    chosen = set(sorted(columns, key=lambda name: -counts[name])[:limit])
    return [name for name in columns if name in chosen]
