"""Run a search, and keep the breaks that stand at a false alarm rate."""

from dataclasses import replace

import numpy as np

from cpstream.arrays import Floats, Rows
from cpstream.losses.fits import Basis
from cpstream.losses.methods import MethodLoss
from cpstream.losses.reliever import Reliever
from cpstream.losses.scouts import ScoutLoss
from cpstream.search import search
from cpstream.search.goal import Goal
from cpstream.search.splits import break_gains, refine, weaker_than_neighbours
from cpstream.select.contrast import Contrasts, recentred
from cpstream.select.evidence import chances, chances_by_rule, strengths


class Selector:
    """A model with a rule for its penalty follows that. With any other, each break must show evidence."""

    def __init__(self, loss: MethodLoss, goal: Goal, search_name: str, false_alarm_rate: float) -> None:
        self.loss, self.goal, self.search_name, self.rate = loss, goal, search_name, false_alarm_rate
        self.contrasts = Contrasts(loss)
        if loss.fits.scorer.slow:
            self.goal = replace(goal, scout=ScoutLoss(loss))

    def rule(self) -> float | None:
        return self.loss.fits.scorer.penalty(self.rate)

    def search(self, penalty: float = 0.0, n_breaks: int | None = None) -> Rows:
        breaks = search(self.search_name, self.loss, replace(self.goal, penalty=penalty, n_breaks=n_breaks))
        return self._placed(breaks) if self.search_name == "auto" and self._is_relieved else breaks

    def calibrated(self) -> Rows:
        if (penalty := self.rule()) is not None:
            return self.search(penalty)
        breaks = self.search()
        while True:
            breaks = self._placed(self.pruned(breaks, leniency=2))
            standing = self.pruned(breaks, most_rounds=1)
            if len(standing) == len(breaks):
                return breaks
            breaks = standing

    def pruned(
        self, breaks: Rows, fixed: Rows | None = None, leniency: float = 1, most_rounds: int | None = None
    ) -> Rows:
        """Drop the breaks without evidence, weakest first: their going gives the others more rows."""
        for _ in range(most_rounds or len(breaks)):
            strength = leniency * strengths(self.contrasts(breaks))
            if fixed is not None:
                strength[np.isin(breaks, fixed)] = 1e9
            failing = chances(strength, self.loss.n_rows, self.loss.min_size) > self.rate
            if not failing.any():
                break
            weak = strength <= np.median(strength[failing])
            breaks = breaks[~(weak & weaker_than_neighbours(strength))]
        return breaks

    def confidences(self, breaks: Rows) -> Floats:
        if self.rule() is not None:
            return 1 - chances_by_rule(self.loss.fits.scorer, break_gains(self.loss, breaks))
        return 1 - chances(strengths(self.contrasts(breaks)), self.loss.n_rows, self.loss.min_size)

    @property
    def _is_relieved(self) -> bool:
        return isinstance(self.loss.fits, Reliever) and self.loss.basis is not Basis.IN_SAMPLE

    def _placed(self, breaks: Rows) -> Rows:
        if self._is_relieved:
            return recentred(self.contrasts, self.goal.allowed, breaks)
        return refine(self.loss, self.goal.allowed, breaks)
