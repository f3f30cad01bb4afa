"""The families' own proposal and evidence, from compiled code."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import records
from cpstream.engine.models.evidence import Details, Evidence, Terms, least_evidence
from cpstream.engine.models.families.columns import Columns
from cpstream.engine.models.families.examine import PLACE, SEARCH, WEIGH, examine
from cpstream.engine.models.families.memory import noise_between
from cpstream.engine.models.families.moments import Sums
from cpstream.engine.models.families.regressions import FAMILIES, N_FAMILIES
from cpstream.engine.models.families.rules import Rules
from cpstream.engine.models.folds import Folds

MIN_SIZE, BUFFER = 5, 2  # the families model the dependence, so a fold need only be kept out of the lags


class _Examined(NamedTuple):
    edges: Rows
    strengths: Floats
    gains: Floats
    facts: Rows  # (4, segments): the low, high and column of the break that starts each, and its family


class FamilyEvidence(Evidence):
    """A first search tells what each column's segments need. That sets the charges for any other breaks."""

    def __init__(
        self, columns: Columns, sums: Sums, families: tuple[str, ...], terms: Terms, rules: Rules, named: bool
    ) -> None:
        self.columns, self.sums, self.terms, self.rules, self.named = columns, sums, terms, rules, named
        self.log_tries = log_tries(len(terms.can_break), rules)
        self.charges = _charges(families, rules).repeat(len(columns.kept), axis=0)
        self.inflations = columns.inflations.copy()
        if len(set(families)) < N_FAMILIES:
            lags = min(max(map(FAMILIES.index, families)) // 2, 2)
            self.inflations *= noise_between(columns.values, pilot_edges(columns, sums, terms), lags)[1]
        self.found = self.last = self._examine(SEARCH, terms.fixed)

    def propose(self) -> Rows:
        return self.found.edges[1:-1]

    def place(self, breaks: Rows) -> Rows:
        self.last = self._examine(PLACE, breaks)
        return self.last.edges[1:-1]

    def weigh(self, breaks: Rows) -> Floats:
        return self._at(breaks).strengths[1:-1] - self.log_tries

    def describe(self, breaks: Rows) -> Details:
        _, _, gains, facts = self._at(breaks)
        names = [FAMILIES[family] for family in facts[3].tolist()] if self.named else None
        is_own = not self.terms.folds.interleaved
        return Details(
            facts[0, 1:], facts[1, 1:], self.columns.kept[facts[2, 1:]], names, gains if is_own else None
        )

    def _at(self, breaks: Rows) -> _Examined:
        if breaks.tobytes() != self.last.edges[1:-1].tobytes():
            self.last = self._examine(WEIGH, breaks)
        return self.last

    def _examine(self, task: int, breaks: Rows) -> _Examined:
        columns, terms = self.columns, self.terms
        per_column = columns.correlations, columns.shares**self.rules.redundancy, self.inflations
        sizes = 0 if terms.in_sample else terms.folds.count, terms.folds.buffer, terms.min_size
        least = max(terms.least + self.log_tries, 0.5)
        given = self.sums, records(self.rules), columns.shocks, self.charges, per_column, sizes
        return _Examined(*examine(*given, terms.can_break, terms.fixed, np.array(breaks), least, task))


@cache
def _charges(families: tuple[str, ...], rules: Rules) -> Floats:
    """(1, families): what a segment pays for each, until the search has adapted it."""
    charges = np.full((1, N_FAMILIES), np.inf)
    for place in map(FAMILIES.index, families):
        charges[0, place] = rules.trend_charge * (place % 2) + rules.lag_charge * max(place // 2 - 1, 0)
    return charges


def log_tries(n_rows: int, rules: Rules) -> float:
    """The log of the number of independent tries that stationary noise has at a break."""
    return 0.5 * math.log(n_rows) + rules.log_tries


def pilot_edges(columns: Columns, sums: Sums, terms: Terms) -> Rows:
    """The edges that all the families together find, between which the noise shows as it is."""
    least = min(terms.least, least_evidence(0.01))
    plain = Terms(least, MIN_SIZE, terms.can_break, terms.fixed, Folds(buffer=BUFFER))
    return FamilyEvidence(columns, sums, FAMILIES, plain, Rules(), named=False).found.edges
