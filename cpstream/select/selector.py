"""Run a search, and keep the breaks that stand at a false alarm rate."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from cpstream.arrays import Floats, Mask, Rows
from cpstream.losses.fits import Basis
from cpstream.losses.methods import MethodLoss
from cpstream.losses.reliever import Reliever
from cpstream.search import search
from cpstream.search.goal import Goal, edges_of, tightest
from cpstream.search.splits import break_gains, refine, strongest, weaker_than_neighbours
from cpstream.select.contrast import Contrasts, recentred
from cpstream.select.evidence import chances, chances_by_rule, strengths
from cpstream.select.memory import memories
from cpstream.select.scout import Scout

LENIENCY = 1.5  # how much stronger a break may become in its right place


class Selector:
    """A model with a rule for its penalty follows that. With any other, each break must show evidence."""

    def __init__(self, loss: MethodLoss, goal: Goal, search_name: str, false_alarm_rate: float) -> None:
        self.loss, self.goal, self.search_name, self.rate = loss, goal, search_name, false_alarm_rate
        self.contrasts = Contrasts(loss)

    def rule(self) -> float | None:
        return self.loss.fits.scorer.penalty(self.rate)

    def search(self, penalty: float = 0.0, n_breaks: int | None = None) -> Rows:
        name, goal = self.search_name, replace(self.goal, penalty=penalty, n_breaks=n_breaks)
        if name == "auto" and self.loss.fits.scorer.slow and len(goal.allowed) and n_breaks != 0:
            candidates = self._scout.candidates(goal)
            if len(tightest(candidates, self.loss.min_size, n_breaks or 0)) == (n_breaks or 0):
                name, goal = "pelt", replace(goal, allowed=candidates)
        breaks = search(name, self.loss, goal)
        return self._placed(breaks) if self.search_name == "auto" and self._is_relieved else breaks

    def calibrated(self) -> Rows:
        if (penalty := self.rule()) is not None:
            return self.search(penalty)
        offers = self.search()
        breaks = self._settled(offers)
        # Among many false neighbours a true break can look weak, so the best of the dropped ones try again.
        while len(retried := self._retried(offers, breaks)) > len(breaks):
            breaks = retried
        return breaks

    def pruned(self, breaks: Rows, fixed: Rows) -> Rows:
        """Drop the breaks without evidence, but for the fixed ones, and move none."""
        while (doomed := self._doomed(breaks, np.isin(breaks, fixed))).any():
            breaks = breaks[~doomed]
        return breaks

    def confidences(self, breaks: Rows) -> Floats:
        if self.rule() is not None:
            return 1 - chances_by_rule(self.loss.fits.scorer, break_gains(self.loss, breaks))
        return 1 - chances(strengths(self.contrasts(breaks), self.loss), self.loss)

    def intervals(self, breaks: Rows) -> Rows:
        """The first and last row of each break's 90% interval: (breaks, 2)."""
        contrasts = self.contrasts(breaks)
        lengths = memories([contrast.sides for contrast in contrasts])
        return np.array([one.interval(memory) for one, memory in zip(contrasts, lengths, strict=True)])

    def _doomed(self, breaks: Rows, is_fixed: Mask | bool = False) -> Mask:
        """The weakest of the breaks without evidence. They go first, which gives the others more rows."""
        strength = np.where(is_fixed, 1e9, strengths(self.contrasts(breaks), self.loss))
        failing = chances(strength, self.loss) > self.rate
        if not failing.any():
            return failing
        return (strength <= np.median(strength[failing])) & weaker_than_neighbours(strength)

    def _settled(self, breaks: Rows) -> Rows:
        """Prune and place by turns. No break that might stand is dropped before it is in its place."""
        while len(breaks):
            doomed = self._doomed(breaks)
            at_best = LENIENCY * np.array([contrast.deviance for contrast in self.contrasts(breaks)])
            if not doomed.any() or (chances(at_best[doomed], self.loss) <= self.rate).any():
                breaks = self._placed(breaks)
                if not (doomed := self._doomed(breaks)).any():
                    break
            breaks = breaks[~doomed]
        return breaks

    def _retried(self, offers: Rows, breaks: Rows) -> Rows:
        """Offer each segment the best two of its dropped breaks: a bump needs both its ends to show."""
        pool = [breaks]
        for start, stop in pairwise(edges_of(breaks, self.loss.n_rows)):
            inside = offers[(offers >= start + self.loss.min_size) & (offers <= stop - self.loss.min_size)]
            pool.append(strongest(self.loss, np.r_[start, inside, stop], 2))
        retried = np.sort(np.concatenate(pool))
        return self._settled(retried) if len(retried) > len(breaks) else breaks

    @cached_property
    def _scout(self) -> Scout:
        return Scout(self.loss)

    @property
    def _is_relieved(self) -> bool:
        return isinstance(self.loss.fits, Reliever) and self.loss.basis is not Basis.IN_SAMPLE

    def _placed(self, breaks: Rows) -> Rows:
        if self._is_relieved:
            return recentred(self.contrasts, self.goal.allowed, breaks)
        return refine(self.loss, self.goal.allowed, breaks)
