"""The evidence for breaks: the cross-fitted loss that they save, combined across columns."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import Record, inner, scratch
from cpstream.engine.models.columnwise.pooling import pooled
from cpstream.engine.models.families.lines import fit_line
from cpstream.engine.models.families.moments import Sums
from cpstream.engine.models.families.regressions import N_FAMILIES, cross_fit, n_coefficients, self_fit

FEWEST_VALUES = 4  # a column with fewer in a segment has no say on it
_ROUGH_GAINERS = 0.5  # the share of unchanged columns that gain in sample
_AIC = 0.65  # per parameter: what Akaike's charge of 1 adds to the doubt in a fit's own predictive loss


class Window(NamedTuple):
    """A window's sums, the rules for its breaks, and room to work in."""

    sums: Sums
    rules: Record
    folds: int  # 0 to score in sample
    buffer: int
    min_size: int
    lags: bool  # whether some family has a lag
    trends: bool
    can_break: Mask
    is_fixed: Mask  # per row, and for the end
    correlations: Floats
    charges: Floats  # (columns, families): what a segment pays for choosing a family
    scales: Floats  # each column's gain per evidence
    shares: Floats  # how much of a column is its own, and not shared with others
    known: Rows  # the segment whose losses each slot of `losses` holds
    losses: Floats  # (slots, columns, families)
    evidence: Floats  # each column's, as `weigh` last left it


@inner
def slot_of(window: Window, start: int, stop: int) -> int:
    """Where `window.losses` holds the cross-fitted loss of rows [start, stop), until the next call."""
    key = start * len(window.can_break) + stop
    slot = (start * 7919 + stop * 104729 + (key >> 11)) & (len(window.known) - 1)
    if window.known[slot] != key:
        window.known[slot] = key
        _fill(window.sums, start, stop, window.folds, window.buffer, window.losses[slot])
    return slot


@inner
def _fill(sums: Sums, start: int, stop: int, folds: int, buffer: int, losses: Floats) -> None:
    for j in range(len(losses)):
        low, high, out = sums.place[j, start], sums.place[j, stop], scratch(N_FAMILIES)
        if folds:  # a short segment has no rows to spare for the whole buffer
            cross_fit(sums, j, low, high, folds, min(buffer, (high - low) // 10), out)
        else:
            self_fit(sums, j, low, high, out)
        for family in range(N_FAMILIES):
            losses[j, family] = out[family] + (0.0 if folds else _AIC * (n_coefficients(family) + 1))


@inner
def choose(losses: Floats, charges: Floats) -> tuple[int, float]:
    """RECV: the family with the least cross-fitted loss, and that loss."""
    best = 0
    for family in range(1, N_FAMILIES):
        if losses[family] + charges[family] < losses[best] + charges[best]:
            best = family
    return best, losses[best] + charges[best]


@inner
def family_of(window: Window, j: int, start: int, stop: int) -> int:
    return choose(window.losses[slot_of(window, start, stop)][j], window.charges[j])[0]


@inner
def loss_of(window: Window, start: int, stop: int) -> float:
    """Under each column's best family, free of charges."""
    losses, total = window.losses[slot_of(window, start, stop)], 0.0
    for j in range(len(losses)):
        least = np.inf
        for family in range(N_FAMILIES):
            least = min(least, losses[j, family]) if window.charges[j, family] < np.inf else least
        total += least
    return total


@inner
def weigh(window: Window, edges: Rows) -> float:
    """The evidence for the inner `edges`, against one segment from the first to the last."""
    gains, place = window.evidence, window.sums.place
    losses = window.losses[slot_of(window, edges[0], edges[-1])]
    for j in range(len(gains)):
        gains[j] = choose(losses[j], window.charges[j])[1]
    for k in range(len(edges) - 1):
        losses = window.losses[slot_of(window, edges[k], edges[k + 1])]
        for j in range(len(gains)):
            gains[j] -= choose(losses[j], window.charges[j])[1]
    for j in range(len(gains)):
        judged = 0
        for k in range(len(edges) - 1):
            judged += place[j, edges[k + 1]] - place[j, edges[k]] >= FEWEST_VALUES
        gains[j] = (gains[j] if judged > 1 else min(gains[j], 0.0)) / window.scales[j]
    return pooled(gains, window.shares, window.rules.gainers)


@inner
def weigh_roughly(window: Window, edges: Rows, sloped: bool) -> float:
    """A tenth of the cost of `weigh`, to turn hopeless candidates away: one lag, fitted in sample."""
    sums, gains = window.sums, window.evidence
    for j in range(len(gains)):
        place, gains[j] = sums.place[j], 0.0
        if min(place[edges[1]] - place[edges[0]], place[edges[2]] - place[edges[1]]) >= FEWEST_VALUES:
            whole = fit_line(sums, j, edges[0], edges[2], sloped, window.lags).shock_variance
            for k in range(2):
                side = fit_line(sums, j, edges[k], edges[k + 1], sloped, window.lags)
                gains[j] += 0.5 * (side.size - 1) * np.log(whole / side.shock_variance) / window.scales[j]
    return pooled(gains, window.shares, _ROUGH_GAINERS)
