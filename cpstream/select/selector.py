"""Run a search, and keep the breaks that stand at a false alarm rate."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.losses.fits import Basis
from cpstream.losses.methods import MethodLoss
from cpstream.losses.reliever import Reliever
from cpstream.search import search
from cpstream.search.goal import Goal, edges_of, tightest
from cpstream.search.splits import refine, strongest, weaker_than_neighbours
from cpstream.select.contrast import Contrasts, recentred
from cpstream.select.evidence import chances, strengths
from cpstream.select.memory import memories
from cpstream.select.scout import Scout

LENIENCY = 1.5  # how much stronger a break may become in its right place
PLAUSIBLE = 0.8  # the false alarm rate at which a break is as likely a faint change as not
TELLING = 100  # rows: shorter segments, or many faint breaks, are what slow noise would give


@dataclass(frozen=True)
class Verdicts:
    """Breaks, each with the chance that noise would show one as strong, and its 90% interval."""

    rows: Rows
    chances: Floats
    intervals: Rows  # (breaks, 2): the first and the last row

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Mask) -> "Verdicts":
        return Verdicts(self.rows[chosen], self.chances[chosen], self.intervals[chosen])


class Selector:
    def __init__(self, loss: MethodLoss, goal: Goal, search_name: str) -> None:
        self.loss, self.goal, self.search_name = loss, goal, search_name
        self.contrasts = Contrasts(loss)

    def search(self, penalty: float = 0.0, n_breaks: int | None = None) -> Rows:
        name, goal = self.search_name, replace(self.goal, penalty=penalty, n_breaks=n_breaks)
        if name == "auto" and len(goal.allowed) and n_breaks != 0:
            candidates, needed = self._candidates(goal), n_breaks or 0
            if candidates is not None and len(tightest(candidates, self.loss.min_size, needed)) == needed:
                name, goal = "pelt", replace(goal, allowed=candidates)
        breaks = search(name, self.loss, goal)
        return self._placed(breaks) if self.search_name == "auto" and self._is_relieved else breaks

    def calibrated(self, rate: float) -> Verdicts:
        """The loss offers every break that lowers it, and those without evidence are dropped."""
        offers = self.search()
        plausible = self.judged(self._settled(offers, max(rate, PLAUSIBLE)))
        breaks = self._settled(plausible.rows, rate)
        # Among many false neighbours a true break can look weak, so the best dropped ones try again.
        while len(retried := self._retried(offers, breaks, rate)) > len(breaks):
            breaks = retried
        # Dropping a faint but true break leaves a step that looks like dependence, and that can
        # bring down its strong neighbours. Then the evidence from before it went decides.
        strong = plausible[plausible.chances <= rate]
        is_trusted = TELLING * (len(plausible) + 1) <= self.loss.n_rows and 3 * len(strong) >= 2 * len(
            plausible
        )
        return strong if is_trusted and len(strong) > len(breaks) else self.judged(breaks)

    def judged(self, breaks: Rows) -> Verdicts:
        contrasts = self.contrasts(breaks)
        lengths = memories([contrast.sides for contrast in contrasts])
        intervals = [contrast.interval(memory) for contrast, memory in zip(contrasts, lengths, strict=True)]
        return Verdicts(
            breaks,
            chances(strengths(contrasts, self.loss), self.loss),
            np.array(intervals, dtype=np.int64).reshape(-1, 2),
        )

    def standing(self, breaks: Rows, fixed: Rows, rate: float) -> Rows:
        """Drop the breaks without evidence, but for the fixed ones, and move none."""
        while (doomed := self._doomed(breaks, rate, np.isin(breaks, fixed))).any():
            breaks = breaks[~doomed]
        return breaks

    def _candidates(self, goal: Goal) -> Rows | None:
        """A shortlist that spares a costly model most of its fits."""
        scorer = self.loss.fits.scorer
        if (rows := scorer.candidates()) is not None:
            return goal.nearest_allowed(rows)
        return self._scout.candidates(goal) if scorer.slow else None

    def _doomed(self, breaks: Rows, rate: float, is_fixed: Mask | bool = False) -> Mask:
        """The weakest of the breaks without evidence. They go first, which gives the others more rows."""
        strength = np.where(is_fixed, 1e9, strengths(self.contrasts(breaks), self.loss))
        failing = chances(strength, self.loss) > rate
        if not failing.any():
            return failing
        return (strength <= np.median(strength[failing])) & weaker_than_neighbours(strength)

    def _settled(self, breaks: Rows, rate: float) -> Rows:
        """Prune and place by turns. No break that might stand is dropped before it is in its place."""
        while len(breaks):
            doomed = self._doomed(breaks, rate)
            at_best = LENIENCY * np.array([contrast.deviance for contrast in self.contrasts(breaks)])
            if not doomed.any() or (chances(at_best[doomed], self.loss) <= rate).any():
                breaks = self._placed(breaks)
                if not (doomed := self._doomed(breaks, rate)).any():
                    break
            breaks = breaks[~doomed]
        return breaks

    def _retried(self, offers: Rows, breaks: Rows, rate: float) -> Rows:
        """Offer each segment the best two of its dropped breaks: a bump needs both its ends to show."""
        pool, room = [breaks], self.loss.min_size
        for start, stop in pairwise(edges_of(breaks, self.loss.n_rows)):
            inside = offers[(offers >= start + room) & (offers <= stop - room)]
            pool.append(strongest(self.loss, np.r_[start, inside, stop], 2))
        retried = np.sort(np.concatenate(pool))
        return self._settled(retried, rate) if len(retried) > len(breaks) else breaks

    def _placed(self, breaks: Rows) -> Rows:
        if self._is_relieved:
            return recentred(self.contrasts, self.goal.allowed, breaks)
        return refine(self.loss, self.goal.allowed, breaks)

    @cached_property
    def _scout(self) -> Scout:
        return Scout(self.loss)

    @property
    def _is_relieved(self) -> bool:
        return isinstance(self.loss.fits, Reliever) and self.loss.basis is not Basis.IN_SAMPLE
