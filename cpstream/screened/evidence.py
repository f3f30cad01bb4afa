"""The evidence for breaks: the cross-fitted loss that they save, combined across columns."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.models.columnwise.families import N_FAMILIES, cross_fit
from cpstream.models.columnwise.moments import Sums
from cpstream.runtime.jit import inlined, inner, nested, scratch
from cpstream.runtime.vectors import dot
from cpstream.screened.lines import fit_line

FEWEST_VALUES = 4  # a column with fewer in a segment has no say on it
_MOST_COMPARED = 64  # of very many columns, each is compared with a sample
GAINERS, _ROUGH_GAINERS = 0.3, 0.5  # the share of unchanged columns that gain from a break


class Window(NamedTuple):
    """A window's sums, the rules for its breaks, and room to work in."""

    sums: Sums
    folds: int
    buffer: int
    shrink_buffer: bool  # whether a short segment may have a shorter buffer
    min_size: int
    lags: bool  # whether some family has a lag
    trends: bool
    can_break: Mask
    correlations: Floats
    charges: Floats  # (columns, families): what a segment pays for choosing a family
    tempers: Floats  # turn each column's gain into evidence, whose tail is exp(-evidence)
    shares: Floats  # how much of a column is its own, and not an echo of others
    known: Rows  # the segment whose losses each slot of `losses` holds
    losses: Floats  # (slots, columns, families)
    gains: Floats  # each column's gain, as `weigh` last left it


@inlined
def slot_of(window: Window, start: int, stop: int) -> int:
    """Where `window.losses` holds the cross-fitted loss of rows [start, stop), until the next call."""
    key = start * len(window.can_break) + stop
    slot = (start * 7919 + stop * 104729 + (key >> 11)) & (len(window.known) - 1)
    if window.known[slot] != key:
        window.known[slot] = key
        _fill(
            window.sums, start, stop, window.folds, window.buffer, window.shrink_buffer, window.losses[slot]
        )
    return slot


@inner
def _fill(sums: Sums, start: int, stop: int, folds: int, buffer: int, shrink: bool, losses: Floats) -> None:
    for j in range(len(losses)):
        low, high, out = sums.place[j, start], sums.place[j, stop], scratch(N_FAMILIES)
        cross_fit(sums, j, low, high, folds, min(buffer, (high - low) // 10) if shrink else buffer, out)
        for family in range(N_FAMILIES):
            losses[j, family] = out[family]


@inner
def choose(losses: Floats, charges: Floats) -> tuple[int, float]:
    """RECV: the family with the least cross-fitted loss, and that loss."""
    best = 0
    for family in range(1, N_FAMILIES):
        if losses[family] + charges[family] < losses[best] + charges[best]:
            best = family
    return best, losses[best] + charges[best]


@inlined
def family_of(window: Window, j: int, start: int, stop: int) -> int:
    return choose(window.losses[slot_of(window, start, stop)][j], window.charges[j])[0]


@inner
def weigh(window: Window, edges: Rows) -> float:
    """The evidence for the inner `edges`, against one segment from the first to the last."""
    gains, place = window.gains, window.sums.place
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
        if judged < 2:
            gains[j] = min(gains[j], 0.0)
    return combine(gains, window.tempers, window.shares, GAINERS)


@inner
def weigh_roughly(window: Window, edges: Rows, sloped: bool) -> float:
    """A tenth of the cost of `weigh`, to turn hopeless candidates away: one lag, fitted in sample."""
    sums, gains = window.sums, window.gains
    for j in range(len(gains)):
        place, gains[j] = sums.place[j], 0.0
        if min(place[edges[1]] - place[edges[0]], place[edges[2]] - place[edges[1]]) >= FEWEST_VALUES:
            whole = fit_line(sums, j, edges[0], edges[2], sloped, window.lags).shock_variance
            for k in range(2):
                side = fit_line(sums, j, edges[k], edges[k + 1], sloped, window.lags)
                gains[j] += 0.5 * (side.size - 1) * np.log(whole / side.shock_variance)
    return combine(gains, window.tempers, window.shares, _ROUGH_GAINERS)


@inner
def combine(gains: Floats, tempers: Floats, shares: Floats, gainers: float) -> float:
    """The stronger of two tests: of a change in some column, and of a faint change in many."""
    top, columns, total = -np.inf, 0.0, 0.0
    for j in range(len(gains)):
        top = max(top, gains[j] * tempers[j])
        columns += shares[j]
        total += shares[j] * max(gains[j] * tempers[j], 0.0)
    if len(gains) == 1:
        return top
    odds = 0.0
    for j in range(len(gains)):
        odds += shares[j] * np.exp(gains[j] * tempers[j] - top)
    # Chernoff's bound on the sum of the gains, each of which is 0 or else exponential.
    tilt = min(max(1 - np.sqrt(gainers * columns / (total + 1e-9)), 0.0), 0.99)
    dense = tilt * total - columns * np.log(1 - gainers + gainers / (1 - tilt))
    return max(top + np.log(odds / columns), dense if tilt > 0 else -np.inf)


@inlined
def top_column(window: Window) -> tuple[int, float]:
    """After `weigh`: the column that changed most, and the evidence from which a column has changed."""
    top = 0
    for j in range(len(window.gains)):
        if window.gains[j] * window.tempers[j] > window.gains[top] * window.tempers[top]:
            top = j
    strongest = window.gains[top] * window.tempers[top]
    return top, min(strongest, 0.5 * strongest, max(2.5, 0.02 * strongest))


@nested
def shares_of(shocks: Floats) -> Floats:
    """One over the number of columns that each moves with, itself included."""
    d, n = shocks.shape
    step = max(d // _MOST_COMPARED, 1)
    sizes, echoes, chance = np.empty(d), np.zeros(d), min(2.5 / np.sqrt(n), 0.5)
    for j in range(d if d > 1 else 0):
        sizes[j] = np.sqrt(dot(shocks[j], shocks[j])) + 1e-100
        for k in range((j - 1) % step, j, step):
            correlation = abs(dot(shocks[j], shocks[k])) / (sizes[j] * sizes[k])
            echo = step * max(correlation - chance, 0) / (1 - chance)
            echoes[j], echoes[k] = echoes[j] + echo, echoes[k] + echo
    for j in range(d):
        echoes[j] = 1 / (1 + echoes[j])
    return echoes
