"""All the compiled work on a cleaned window, as one call: calls from Python are slow to compile."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.models.columnwise.families import N_FAMILIES
from cpstream.models.columnwise.moments import summarise
from cpstream.runtime.jit import vector_kernel
from cpstream.screened.calibration import CHARGES, gain_per_evidence
from cpstream.screened.evidence import Window, shares_of
from cpstream.screened.explain import explain
from cpstream.screened.screen import screen
from cpstream.screened.search import search, settled

AUTO_BUFFER = -1
_LAGS = 2  # the families model the dependence, so the buffer need only keep a fold out of the lags
_MOST_SLOTS, _MOST_LOSSES = 512, 2**17


@vector_kernel
def run(
    cleaned: tuple[Floats, Floats, Floats, Floats, Floats, Floats],
    rules: tuple[int, int, int, int],
    can_break: Mask,
    least: float,
    min_changes: Floats,
    roles: Rows,
) -> tuple[Rows, Floats, Rows, Floats]:
    """The edges, their strengths, and `explain`'s two tables. With `roles`, only those rows are tried.

    `rules` holds the folds, the buffer, min_size, and a bit for each family that may be chosen.
    """
    values, weights, shocks, floors, inflations, correlations = cleaned
    folds, buffer, min_size, families = rules
    d, n = values.shape
    slots = _MOST_SLOTS
    while slots > 64 and (slots > n or slots * d > _MOST_LOSSES):
        slots //= 2
    charges, tempers = np.empty((d, N_FAMILIES)), np.empty(d)
    for j in range(d):
        tempers[j] = 1 / (inflations[j] * gain_per_evidence(correlations[j], n))
        for family in range(N_FAMILIES):
            charges[j, family] = CHARGES[family] if families >> family & 1 else np.inf
    window = Window(
        summarise(values, weights, floors),
        folds,
        _LAGS if buffer == AUTO_BUFFER else buffer,
        buffer == AUTO_BUFFER,
        min_size,
        families >> 2 > 0,
        families & 0b10101010 > 0,
        can_break,
        correlations,
        charges,
        tempers,
        shares_of(shocks),
        np.zeros(slots, np.int64),
        np.empty((slots, d, N_FAMILIES)),
        np.empty(d),
    )
    if len(roles):
        edges, strengths = settled(window, roles, least)
    else:
        edges, strengths = search(
            window, screen(window.sums, shocks, correlations, window.shares, least), least
        )
    facts, figures = explain(window, edges, min_changes)
    return edges, strengths, facts, figures
