"""The families' own proposal and evidence, from compiled code."""

import math
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.models.columnwise.pooling import top_column
from cpstream.models.evidence import Details, Evidence, Terms, least_evidence
from cpstream.models.families.columns import Columns
from cpstream.models.families.gains import FEWEST_VALUES, Window, family_of, weigh
from cpstream.models.families.locate import interval
from cpstream.models.families.memory import noise_between
from cpstream.models.families.moments import Sums
from cpstream.models.families.prune import assess
from cpstream.models.families.regressions import FAMILIES, N_FAMILIES
from cpstream.models.families.rules import Record, Rules, record
from cpstream.models.families.screen import screen
from cpstream.models.families.search import relocate, search
from cpstream.models.folds import Folds
from cpstream.runtime.jit import inner, vector_kernel

MIN_SIZE, BUFFER = 5, 1  # the lags model the dependence, so a fold need only be kept out of the first
_SEARCH, _PLACE, _WEIGH = range(3)
_MOST_SLOTS, _MOST_LOSSES = 512, 2**17


class _Examined(NamedTuple):
    edges: Rows
    strengths: Floats
    facts: Rows  # (4, segments): the low, high and column of the break that starts each, and its family


class FamilyEvidence(Evidence):
    """A first search tells what each column's segments need. That sets the charges for any other breaks."""

    def __init__(
        self, columns: Columns, sums: Sums, families: tuple[str, ...], terms: Terms, rules: Rules, named: bool
    ) -> None:
        self.columns, self.sums, self.terms, self.rules, self.named = columns, sums, terms, rules, named
        self.log_tries = log_tries(len(terms.can_break), rules)
        self.charges = np.full((len(columns.kept), N_FAMILIES), np.inf)
        for place in map(FAMILIES.index, families):
            self.charges[:, place] = rules.trend_charge * (place % 2) + rules.lag_charge * max(
                place // 2 - 1, 0
            )
        self.inflations = columns.inflations.copy()
        if len(set(families)) < N_FAMILIES:
            lags = min(max(map(FAMILIES.index, families)) // 2, 2)
            self.inflations *= noise_between(columns.values, pilot_edges(columns, sums, terms), lags)[1]
        self.found = self.last = self._examine(_SEARCH, terms.fixed)

    def propose(self) -> Rows:
        return self.found.edges[1:-1]

    def place(self, breaks: Rows) -> Rows:
        self.last = self._examine(_PLACE, breaks)
        return self.last.edges[1:-1]

    def weigh(self, breaks: Rows) -> Floats:
        return self._at(breaks).strengths[1:-1] - self.log_tries

    def describe(self, breaks: Rows) -> Details:
        lows, highs, tops, families = self._at(breaks).facts
        names = [FAMILIES[family] for family in families.tolist()] if self.named else None
        return Details(lows[1:], highs[1:], self.columns.kept[tops[1:]], names)

    def _at(self, breaks: Rows) -> _Examined:
        if breaks.tobytes() != self.last.edges[1:-1].tobytes():
            self.last = self._examine(_WEIGH, breaks)
        return self.last

    def _examine(self, task: int, breaks: Rows) -> _Examined:
        columns, terms = self.columns, self.terms
        per_column = columns.correlations, columns.shares**self.rules.redundancy, self.inflations
        sizes = 0 if terms.in_sample else terms.folds.count, terms.folds.buffer, terms.min_size
        least = max(terms.least + self.log_tries, 0.5)
        given = self.sums, record(self.rules), columns.shocks, self.charges, per_column, sizes
        return _Examined(*_examine(*given, terms.can_break, terms.fixed, np.array(breaks), least, task))


def log_tries(n_rows: int, rules: Rules) -> float:
    """The log of the number of independent tries that stationary noise has at a break."""
    return 0.5 * math.log(n_rows) + rules.log_tries


def pilot_edges(columns: Columns, sums: Sums, terms: Terms) -> Rows:
    """The edges that all the families together find, between which the noise shows as it is."""
    least = min(terms.least, least_evidence(0.01))
    plain = Terms(least, MIN_SIZE, terms.can_break, terms.fixed, Folds(buffer=BUFFER))
    return FamilyEvidence(columns, sums, FAMILIES, plain, Rules(), named=False).found.edges


@vector_kernel
def _examine(
    sums: Sums,
    rules: Record,
    shocks: Floats,
    charges: Floats,
    per_column: tuple[Floats, Floats, Floats],
    sizes: tuple[int, int, int],
    can_break: Mask,
    fixed: Rows,
    breaks: Rows,
    least: float,
    task: int,
) -> tuple[Rows, Floats, Rows]:
    """One kernel for all tasks, as each further one would compile the loss again.

    A search adapts `charges` and the inflations in place.
    """
    (d, n), (correlations, shares, inflations), (folds, buffer, min_size) = shocks.shape, per_column, sizes
    slots, lags, trends = _MOST_SLOTS, False, False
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
    if task == _SEARCH:
        edges, strengths = search(window, screen(window, shocks, least), least)
        for j in range(d):
            inflations[j] = scales[j] / _gain_scale(rules, correlations[j], n)
    else:
        if task == _PLACE:
            relocate(window, edges, profile)
        assess(window, edges, least, strengths)
    facts = np.zeros((4, len(edges) - 1), np.int64)
    for k in range(len(edges) - 1):
        for j in range(d):
            facts[3, k] = max(facts[3, k], family_of(window, j, edges[k], edges[k + 1]))
        if k:
            weigh(window, edges[k - 1 : k + 2])
            facts[0, k], facts[1, k] = interval(window, edges[k - 1 : k + 2], profile)
            facts[2, k] = top_column(window.evidence)[0]
    return edges, strengths, facts


@inner
def _gain_scale(rules: Record, correlation: float, n_rows: int) -> float:
    """A short series cannot show that it is near a random walk, and would lose all its turns to the doubt."""
    memory = max(correlation, 0.0)
    walk = min(n_rows / 1000, 1.0) * memory**16
    return rules.gain_scale * (1 + rules.memory_scale * memory + rules.walk_scale * walk)
