"""One number per row that tells the two sides of a break apart, whatever the model.

Each row near a break is scored, out of fold, by the fits of the left segment and of the right one.
The difference has one distribution on both sides if nothing changed, and steps up if something did.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpstream.arrays import Floats, Rows
from cpstream.losses.fits import Basis, failed_as_infinite
from cpstream.losses.methods import MethodLoss
from cpstream.parallel import each
from cpstream.search.goal import edges_of

REACH = 4000  # rows on each side of a break that count: half a window
STEEPEST = 50.0  # the logistic slope at which two sides count as wholly apart


@dataclass(frozen=True)
class Contrast:
    start: int
    row: int
    values: Floats  # from `start` on: the loss under the left fits, less that under the right fits

    @cached_property
    def scores(self) -> Floats:
        """Normal scores of the values' ranks, which no wild row can sway."""
        from scipy.special import ndtri

        _, places, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        return ndtri((counts.cumsum() - counts / 2) / len(self.values))[places]

    @cached_property
    def residuals(self) -> list[Floats]:
        return [side - side.mean() for side in np.split(self.scores, [self.row - self.start])]

    @cached_property
    def log_ratios(self) -> Floats:
        """Each row's log likelihood ratio of right to left, by logistic regression on its score."""
        is_right = np.arange(len(self.values)) >= self.row - self.start
        if self.scores[is_right].mean() <= self.scores[~is_right].mean() + 1e-9:
            return np.zeros(len(is_right))
        design = np.column_stack([np.ones(len(is_right)), self.scores])
        prior = np.log(is_right.sum() / (~is_right).sum())
        weights, signs = np.array([prior, 0.0]), np.where(is_right, 1, -1)
        for _ in range(30):
            chances = 0.5 + 0.5 * np.tanh(design @ weights / 2)
            curvature = (design.T * (chances * (1 - chances))) @ design + 1e-9 * np.eye(2)
            step = np.linalg.solve(curvature, design.T @ (is_right - chances))
            misfit = np.logaddexp(0, -signs * (design @ weights)).sum()
            while np.logaddexp(0, -signs * (design @ (weights + step))).sum() > misfit + 1e-9:
                step /= 2
            weights += step
            if abs(step).max() < 1e-2 or weights[1] > STEEPEST:
                break
        return design @ weights - prior

    @cached_property
    def deviance(self) -> float:
        """Twice the log likelihood ratio of a step: chi-squared at a given row, if rows are independent."""
        left, right = np.split(self.log_ratios, [self.row - self.start])
        prior = np.log(len(right) / len(left))
        by_shares = len(left) * np.logaddexp(0, prior) + len(right) * np.logaddexp(0, -prior)
        by_scores = np.logaddexp(0, left + prior).sum() + np.logaddexp(0, -right - prior).sum()
        return max(2 * float(by_shares - by_scores), 0.0)

    @cached_property
    def squared_step(self) -> float:
        """The step in the values themselves, in standard errors, squared. Unlike ranks it has no ceiling."""
        left, right = np.split(self.values, [self.row - self.start])
        variance = max(left.var(), right.var()) * (1 / len(left) + 1 / len(right))
        return float(max(right.mean() - left.mean(), 0) ** 2 / variance) if variance > 0 else 0.0

    def interval(self, memory: float) -> tuple[int, int]:
        """The central 90% of the break's likelihood, widened to hold the break."""
        likelihood = -self.log_ratios.cumsum()[:-1] / memory
        mass = np.exp(likelihood - likelihood.max()).cumsum()
        low, high = self.start + 1 + mass.searchsorted(mass[-1] * np.array([0.05, 0.95]))
        return min(int(low), self.row), max(int(high), self.row)


class Contrasts:
    """The contrasts of a segmentation's breaks. Those of the last one asked about are kept."""

    def __init__(self, loss: MethodLoss) -> None:
        self.loss = loss
        self._known: dict[tuple[int, int, int], Contrast] = {}

    def __call__(self, breaks: Rows) -> list[Contrast]:
        edges = edges_of(breaks, self.loss.n_rows).tolist()
        keys = [
            (max(start, row - REACH), row, min(stop, row + REACH))
            for start, row, stop in zip(edges, edges[1:], edges[2:], strict=False)
        ]
        new = [key for key in keys if key not in self._known]
        self._known |= zip(new, each(lambda key: self._contrast(*key), new, "Weighing breaks"), strict=True)
        self._known = {key: self._known[key] for key in keys}
        return list(self._known.values())

    def _contrast(self, start: int, row: int, stop: int) -> Contrast:
        left, right = self._held_out(start, row, start, stop), self._held_out(row, stop, start, stop)
        fitted = np.isfinite(left) & np.isfinite(right)
        return Contrast(start, row, np.subtract(left, right, out=np.zeros(len(left)), where=fitted))

    def _held_out(self, start: int, stop: int, low: int, high: int) -> Floats:
        losses = self.loss.fits.rows(Basis.CROSS_FITTED, start, stop, low, high)
        if not self.loss.is_tuned:
            return losses[:, self.loss.common].sum(axis=1)
        choices = failed_as_infinite(losses[start - low : stop - low].sum(axis=0)).argmin(axis=0)
        return losses[:, choices, np.arange(len(choices))].sum(axis=1)


def recentred(contrasts: Contrasts, allowed: Rows, breaks: Rows) -> Rows:
    """Move each break to where its own two segments' fits would have it.

    Reliever's loss jumps wherever a segment takes another interval's fits; this one does not.
    """
    breaks, min_size = breaks.copy(), contrasts.loss.min_size
    for _ in range(2):
        previous = 0
        for i, contrast in enumerate(contrasts(breaks)):
            low, high = max(previous, contrast.start), contrast.start + len(contrast.values)
            rows = allowed[allowed.searchsorted(low + min_size) : allowed.searchsorted(high - min_size + 1)]
            if len(rows) and contrast.values.any():
                breaks[i] = rows[contrast.values.cumsum()[rows - contrast.start - 1].argmin()]
            previous = breaks[i]
    return breaks
