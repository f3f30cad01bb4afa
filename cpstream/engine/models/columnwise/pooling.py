"""One figure of evidence from the gains of several columns."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import inner, nested
from cpstream.core.runtime.vectors import dot

_MOST_COMPARED = 64  # of very many columns, each is compared with a sample


@inner
def pooled(evidence: Floats, shares: Floats, gainers: float) -> float:
    """The stronger of two tests: of a change in some column, and of a faint change in many."""
    top, columns, total = -np.inf, 0.0, 0.0
    for j in range(len(evidence)):
        top = max(top, evidence[j])
        columns += shares[j]
        total += shares[j] * max(evidence[j], 0.0)
    if len(evidence) == 1:
        return top
    odds = 0.0
    for j in range(len(evidence)):
        odds += shares[j] * np.exp(evidence[j] - top)
    # Chernoff's bound on the sum, in which a share of `gainers` are exponential and the others 0.
    tilt = min(max(1 - np.sqrt(gainers * columns / (total + 1e-9)), 0.0), 0.99) if gainers else 0.0
    dense = tilt * total - columns * np.log(1 - gainers + gainers / (1 - tilt))
    return max(top + np.log(odds / columns), dense if tilt > 0 else -np.inf)


@inner
def top_column(evidence: Floats) -> tuple[int, float]:
    """The column with most evidence, and the evidence from which a column counts as changed too."""
    top = 0
    for j in range(len(evidence)):
        top = j if evidence[j] > evidence[top] else top
    most = evidence[top]
    return top, min(most, 0.5 * most, max(2.5, 0.02 * most))


@nested
def shares_of(shocks: Floats) -> Floats:
    """One over the number of columns that each moves with, itself included."""
    d, n = shocks.shape
    step = max(d // _MOST_COMPARED, 1)
    sizes, others, chance = np.empty(d), np.zeros(d), min(2.5 / np.sqrt(n), 0.5)
    for j in range(d if d > 1 else 0):
        sizes[j] = np.sqrt(dot(shocks[j], shocks[j])) + 1e-100
        for k in range((j - 1) % step, j, step):
            correlation = abs(dot(shocks[j], shocks[k])) / (sizes[j] * sizes[k])
            shared = step * max(correlation - chance, 0) / (1 - chance)
            others[j], others[k] = others[j] + shared, others[k] + shared
    for j in range(d):
        others[j] = 1 / (1 + others[j])
    return others
