"""Propose: search the loss for breaks, at a price or a count that is given or held out."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Rows, edges_of
from cpstream.engine.search import search
from cpstream.engine.search.goal import Goal, tightest
from cpstream.engine.search.scout import Scout
from cpstream.engine.segment.problem import Problem

PATIENCE = 4  # further counts to try after the best; a bump in the level needs two breaks to show


class Searcher:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.loss, self.settings = problem, problem.loss, problem.settings
        self._scout: Scout | None = None

    def breaks(self) -> Rows:
        """Under the automatic penalty, every break that lowers the loss."""
        n_breaks = self.settings.n_breaks
        if n_breaks is None and self.settings.penalty == "holdout":
            n_breaks = len(held_out_breaks(self.problem))
        if n_breaks is not None:  # a count may fit the even rows and not all of them, or the other way round
            n_breaks = len(tightest(self.problem.goal.allowed, self.loss.min_size, n_breaks))
        breaks, fixed = self.search(n_breaks), self.problem.given
        if not len(fixed):
            return breaks
        is_clear = abs(breaks[:, None] - fixed).min(axis=1) >= self.loss.min_size
        return np.union1d(breaks[is_clear], self.problem.selector.terms.fixed)

    def search(self, n_breaks: int | None) -> Rows:
        name, goal = (
            self.settings.search,
            replace(self.problem.goal, penalty=price(self.problem), n_breaks=n_breaks),
        )
        if name == "auto" and len(goal.allowed) and n_breaks != 0:
            shortlist, needed = self._shortlist(goal), n_breaks or 0
            if shortlist is not None and len(tightest(shortlist, self.loss.min_size, needed)) == needed:
                name, goal = "pelt", replace(goal, allowed=shortlist)
        breaks = search(name, self.loss, goal)
        is_rough = self.settings.search == "auto" and self.loss.is_relieved
        return self.problem.ranks.place(breaks) if is_rough else breaks

    def _shortlist(self, goal: Goal) -> Rows | None:
        """It spares a costly model most of its fits."""
        scorer = self.loss.fits.scorer
        if (rows := scorer.candidates()) is not None:
            return goal.nearest_allowed(rows)
        if scorer.slow and self._scout is None:
            self._scout = Scout(self.loss)
        return None if self._scout is None else self._scout.candidates(goal)


def price(problem: Problem) -> float:
    penalty = problem.settings.penalty
    return 0.0 if isinstance(penalty, str) else penalty


def held_out_loss(problem: Problem, breaks: Rows) -> float:
    """The odd rows' loss under fits on the even rows' segments. `breaks` numbers the even rows."""
    half, scorer = problem.half().loss, problem.loss.fits.scorer
    edges, total = edges_of(breaks, half.n_rows), 0.0
    for (start, stop), choices in zip(pairwise(edges), half.choices(edges[:-1], edges[1:]), strict=True):
        rows = np.arange(2 * start, min(2 * stop, problem.loss.n_rows))
        total += scorer.score(rows[::2], rows[1::2])[choices, np.arange(len(choices))].sum()
    return total if math.isfinite(total) else math.inf


def held_out_breaks(problem: Problem) -> Rows:
    """The paper's hold-out: the even rows' breaks that predict the odd rows best, over their numbers."""
    half = Searcher(problem.half())
    most = len(tightest(half.problem.goal.allowed, half.loss.min_size, half.loss.n_rows))
    best, least, count, tries = problem.given[:0], math.inf, 0, 0
    while count <= most and tries < PATIENCE:
        breaks = half.search(count)
        loss = held_out_loss(problem, breaks)
        best, least, tries = (breaks, loss, 0) if loss < least else (best, least, tries + 1)
        count += 1 + count // 32
    return best
