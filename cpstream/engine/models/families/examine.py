"""The compiled entry to the default's search and evidence."""

from typing import Any

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import Record, inner, records, vector_kernel
from cpstream.engine.models.columnwise.pooling import top_column
from cpstream.engine.models.families.gains import FEWEST_VALUES, Window, family_of, loss_of, weigh
from cpstream.engine.models.families.locate import interval
from cpstream.engine.models.families.moments import Sums
from cpstream.engine.models.families.prune import assess
from cpstream.engine.models.families.regressions import N_FAMILIES
from cpstream.engine.models.families.rules import Rules
from cpstream.engine.models.families.screen import screen
from cpstream.engine.models.families.search import relocate, search

SEARCH, PLACE, WEIGH = range(3)
_MOST_SLOTS, _MOST_LOSSES = 512, 2**17


@vector_kernel
def examine(
    sums: Sums,
    constants: np.ndarray,
    shocks: Floats,
    charges: Floats,
    per_column: tuple[Floats, Floats, Floats],
    sizes: tuple[int, int, int],
    can_break: Mask,
    fixed: Rows,
    breaks: Rows,
    least: float,
    task: int,
) -> tuple[Rows, Floats, Floats, Rows]:
    """One kernel for all tasks, as each further one would compile the loss again.

    A search adapts `charges` and the inflations in place.
    """
    (d, n), (correlations, shares, inflations), (folds, buffer, min_size) = shocks.shape, per_column, sizes
    rules, slots, lags, trends = constants[0], _MOST_SLOTS, False, False
    while slots > 64 and (slots > n or slots * d > _MOST_LOSSES):
        slots //= 2
    for family in range(N_FAMILIES):
        if charges[0, family] < np.inf:
            lags, trends = lags or family > 1, trends or family % 2 == 1
    is_fixed, scales = np.zeros(n + 1, np.bool_), np.empty(d)
    for row in fixed:
        is_fixed[row] = True
    for j in range(d):
        scales[j] = inflations[j] * _gain_scale(rules, correlations[j], n)
    cache = np.zeros(slots, np.int64), np.empty((slots, d, N_FAMILIES)), np.empty(d)
    sized = folds, buffer, max(min_size, FEWEST_VALUES), lags, trends
    window = Window(sums, rules, *sized, can_break, is_fixed, correlations, charges, scales, shares, *cache)
    edges, strengths, profile = (
        np.zeros(len(breaks) + 2, np.int64),
        np.empty(len(breaks) + 2),
        np.empty(n + 1),
    )
    for k in range(1, len(edges)):
        edges[k] = breaks[k - 1] if k <= len(breaks) else n
    if task == SEARCH:
        edges, strengths = search(window, screen(window, shocks, least), least)
        for j in range(d):
            inflations[j] = scales[j] / _gain_scale(rules, correlations[j], n)
    else:
        if task == PLACE:
            relocate(window, edges, profile)
        assess(window, edges, least, strengths)
    gains, facts = np.empty(len(edges) - 2), np.zeros((4, len(edges) - 1), np.int64)
    for k in range(len(edges) - 1):
        for j in range(d):
            facts[3, k] = max(facts[3, k], family_of(window, j, edges[k], edges[k + 1]))
        if k:
            gains[k - 1] = loss_of(window, edges[k - 1], edges[k + 1])
            gains[k - 1] -= loss_of(window, edges[k - 1], edges[k]) + loss_of(window, edges[k], edges[k + 1])
            weigh(window, edges[k - 1 : k + 2])
            facts[0, k], facts[1, k] = interval(window, edges[k - 1 : k + 2], profile)
            facts[2, k] = top_column(window.evidence)[0]
    return edges, strengths, gains, facts


def example() -> tuple[Any, ...]:
    """Arguments of the types that `examine` is called with."""
    one, two, mask, rows = np.empty(0), np.empty((0, 0)), np.empty(0, bool), np.empty(0, np.int64)
    sums = Sums(np.empty((0, 0, 0)), np.empty((0, 0), np.int64), np.empty((0, 0, 0, 0)), one, one, mask)
    return sums, records(Rules()), two, two, (one, one, one), (0, 0, 0), mask, rows, rows, 0.0, SEARCH


@inner
def _gain_scale(rules: Record, correlation: float, n_rows: int) -> float:
    """A short series cannot show that it is near a random walk, and would lose all its turns to the doubt."""
    memory = max(correlation, 0.0)
    walk = min(n_rows / 1000, 1.0) * memory**16
    return rules.gain_scale * (1 + rules.memory_scale * memory + rules.walk_scale * walk)
