"""Explain a window's breaks, in the same way for every model."""

from collections.abc import Callable
from functools import cache

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.findings import Breaks
from cpstream.core.settings import Settings
from cpstream.engine.explain import naming, ordinary, regression, sides, traits, transitions
from cpstream.engine.explain.comparison import Comparison, compared
from cpstream.engine.explain.regression import Coefficients
from cpstream.engine.prepare.stage import Prepared


def explain(
    prepared: Prepared,
    breaks: Breaks,
    kinds: tuple[str, ...],
    fit: Coefficients,
    settings: Settings,
    wants: frozenset[str],
) -> Breaks:
    """`kinds` are those that the model may name. If it wants "transitions", a slow change is one break."""
    least = None
    if settings.min_change is not None and settings.n_breaks is None:
        least = np.maximum(np.array(settings.min_change, dtype=float), 1e-300)
    if prepared.sample.y is not None:
        if least is not None:
            breaks = _large_enough(
                breaks, lambda left: regression.sizes(left, prepared.sample, fit) / least.min()
            )
        return regression.named(breaks, prepared.sample, fit) if len(breaks) else breaks

    own_kind = None if kinds[0] in sides.KINDS else kinds[0]
    allowed = _allowed(sides.KINDS if own_kind else kinds)
    comparison = compared(prepared, breaks, allowed)
    if "transitions" in wants:
        breaks = transitions.merged(breaks, prepared, comparison)
    if least is not None:
        each = np.broadcast_to(least, len(prepared.readings))[prepared.origins]
        breaks = _large_enough(breaks, lambda left: _sizes(compared(prepared, left, allowed), each))
    if not len(breaks):
        return breaks
    if len(breaks) < len(comparison.tops):
        comparison = compared(prepared, breaks, allowed)
    has_habits = "no habits" not in wants  # a chromosome's tenth gain is as much news as its first
    if has_habits:
        ordinary.weigh(breaks, prepared, comparison)
    naming.name(breaks, prepared, comparison, own_kind)
    if has_habits:
        traits.attach(breaks, comparison, prepared.names)
    return breaks


@cache
def _allowed(kinds: tuple[str, ...]) -> Rows:
    return np.array([kind in kinds for kind in sides.KINDS], np.int64)


def _large_enough(breaks: Breaks, sizes_of: Callable[[Breaks], Floats]) -> Breaks:
    """Drop the breaks whose size is under 1, smallest first, as a merger moves the levels nearby."""
    while len(breaks):
        sizes = np.where(breaks["kind"] == "", sizes_of(breaks), np.inf)
        padded = np.r_[np.inf, sizes, np.inf]
        if not (is_small := (sizes < 1) & (sizes < padded[:-2]) & (sizes <= padded[2:])).any():
            break
        breaks = breaks[~is_small]
    return breaks


def _sizes(comparison: Comparison, least: Floats) -> Floats:
    """Each break's largest change of level over the least that counts; infinite for other kinds."""
    figures = comparison.figures
    with np.errstate(over="ignore"):
        moves = np.nan_to_num(abs(figures[..., sides.AFTER] - figures[..., sides.BEFORE])) / least[:, None]
    moves[figures[..., sides.KIND] != sides.LEVEL] = np.inf
    return np.where(comparison.changed, moves, 0).max(axis=0)
