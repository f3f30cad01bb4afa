"""Keep the breaks that stand at a false alarm rate, whatever gives their evidence."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, edges_of
from cpstream.engine.losses import SegmentLoss
from cpstream.engine.models.evidence import Details, Evidence, Terms, least_evidence
from cpstream.engine.search.goal import with_neighbours
from cpstream.engine.search.splits import strongest, weaker_than_neighbours

PLAUSIBLE = least_evidence(0.8)  # with it, a break is as likely a faint change as not
TELLING = 100  # rows: shorter segments, or many faint breaks, are what slow noise would give
CROWDED = 1e12  # ranks a break that leaves too short a segment below all others


class Judged(NamedTuple):
    rows: Rows
    evidence: Floats
    details: Details


@dataclass(frozen=True)
class Selector:
    evidence: Evidence
    terms: Terms

    def proposed(self, offers: Rows) -> Judged:
        """From a model's own proposal."""
        weights = self._weigh(offers)
        if all(weight >= self.terms.least for weight in weights.tolist()):
            return Judged(offers, weights, self.evidence.describe(offers))
        return self.judged(self._settled(offers, self.terms.least))

    def searched(self, offers: Rows, loss: SegmentLoss) -> Judged:
        """From every break that lowers the loss. Among so many false neighbours, a true one can look weak."""
        least = self.terms.least
        plausible = self.judged(self._settled(offers, min(least, PLAUSIBLE)))
        breaks = self._settled(plausible.rows, least)
        while len(retried := self._retried(offers, breaks, loss)) > len(breaks):
            breaks = retried
        # Dropping a faint but true break leaves a step that looks like dependence, and that can
        # bring down its strong neighbours. Then the evidence from before it went decides.
        count, strong = len(plausible.rows), plausible.evidence >= least
        is_trusted = TELLING * (count + 1) <= loss.n_rows and 3 * strong.sum() >= 2 * count
        if not (is_trusted and strong.sum() > len(breaks)):
            return self.judged(breaks)
        rows, (lows, highs, columns, *_) = plausible.rows[strong], plausible.details
        models = self.evidence.describe(rows).models
        return Judged(
            rows, plausible.evidence[strong], Details(lows[strong], highs[strong], columns[strong], models)
        )

    def judged(self, breaks: Rows) -> Judged:
        return Judged(breaks, self._weigh(breaks), self.evidence.describe(breaks))

    def standing(self, breaks: Rows) -> Rows:
        """Drop the breaks without evidence, and move none."""
        while (doomed := self._doomed(breaks, self.terms.least)).any():
            breaks = breaks[~doomed]
        return breaks

    def _weigh(self, breaks: Rows) -> Floats:
        if not len(breaks):
            return np.empty(0)
        terms, weights = self.terms, self.evidence.weigh(breaks)
        barred = [
            min(row - start, stop - row) < terms.min_size or not terms.can_break[row]
            for start, row, stop in with_neighbours(breaks, len(terms.can_break))
        ]
        if any(barred):
            weights = np.where(barred, weights.clip(-CROWDED, CROWDED / 2) - CROWDED, weights)
        return np.where(np.isin(breaks, terms.fixed), np.inf, weights) if len(terms.fixed) else weights

    def _doomed(self, breaks: Rows, least: float) -> Mask:
        """The weakest of the breaks without evidence. They go first, which gives the others more rows."""
        weights = self._weigh(breaks)
        if not (failing := weights < least).any():
            return failing
        middle = np.sort(weights[failing])[(failing.sum() - 1) // 2]
        return (weights <= middle) & weaker_than_neighbours(weights)

    def _settled(self, breaks: Rows, least: float) -> Rows:
        """Prune and place by turns. No break that might stand is dropped before it is in its place."""
        while len(breaks):
            doomed = self._doomed(breaks, least)
            if not doomed.any() or (self.evidence.at_best(breaks)[doomed] >= least).any():
                breaks = self.evidence.place(breaks)
                if not (doomed := self._doomed(breaks, least)).any():
                    break
            breaks = breaks[~doomed]
        return breaks

    def _retried(self, offers: Rows, breaks: Rows, loss: SegmentLoss) -> Rows:
        """Offer each segment the best two of its dropped breaks: a bump needs both its ends to show."""
        pool, room = [breaks], loss.min_size
        for start, stop in pairwise(edges_of(breaks, loss.n_rows)):
            inside = offers[(offers >= start + room) & (offers <= stop - room)]
            pool.append(strongest(loss, np.r_[start, inside, stop], 2))
        retried = np.sort(np.concatenate(pool))
        return self._settled(retried, self.terms.least) if len(retried) > len(breaks) else breaks
