"""One number per row that tells the two sides of a break apart, whatever the model.

Each row near a break is scored, out of fold, by the fits of the left segment and of the right one.
The difference has one distribution on both sides if nothing changed, and steps up if something did.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.parallel import each
from cpstream.engine.losses.methods import MethodLoss
from cpstream.engine.search.goal import with_neighbours
from cpstream.engine.select.memory import Sides

REACH = 4000  # rows on each side of a break that count: half a window
WILD = 5.0  # times the loss that nine rows in ten stay under
BLUR = 0.05  # of the values' spread
CLOSE = 8.0  # in log likelihood: further off, a change of the noise alone could draw a break away
STEEPEST = 50.0  # the logistic slope at which two sides count as wholly apart


@dataclass(frozen=True)
class Contrast:
    start: int
    row: int
    by_left: Floats  # from `start` on: each row's loss under the left segment's fits
    by_right: Floats
    by_both: Callable[[], Floats]  # under the fits of the two segments as one

    @cached_property
    def values(self) -> Floats:
        return self.by_left - self.by_right

    @cached_property
    def scores(self) -> Floats:
        """Normal scores of the values' ranks, which no wild row can sway."""
        from scipy.special import ndtri

        # Where a sensor is stuck, the folds' fits differ by a hair. Ranks would make much of that.
        sides = np.split(self.values, [self.row - self.start])
        quartiles = np.array([np.sort(side)[np.arange(1, 4) * len(side) // 4] for side in sides])
        blur = BLUR * np.ptp(quartiles) * np.random.default_rng(0).normal(size=len(self.values))
        _, places, counts = np.unique(self.values + blur, return_inverse=True, return_counts=True)
        return ndtri((counts.cumsum() - counts / 2) / len(self.values))[places]

    @cached_property
    def sides(self) -> Sides:
        return Sides([side - side.mean() for side in np.split(self.scores, [self.row - self.start])])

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

    @cached_property
    def saved(self) -> Floats:
        """The loss that the break saves on each row."""
        split = self.row - self.start
        saved = self.by_both() - np.r_[self.by_left[:split], self.by_right[split:]]
        return np.where(np.isfinite(saved), saved, 0)

    @cached_property
    def saving(self) -> float:
        """The loss that the break saves, in standard errors. The wildest rows are clipped."""
        sides = np.split(self.saved, [self.row - self.start])
        sides = [side.clip(*np.quantile(side, [0.02, 0.98])) for side in sides]
        error = np.sqrt(sum(len(side) * side.var() for side in sides))
        return float(sum(side.sum() for side in sides) / max(error, 1e-100))

    def best_row(self, rows: Rows, error_power: int | None, n_parameters: int) -> int:
        """Where the loss is least. Among rows that are nearly as good, each side's noise level decides."""
        places, split = rows - self.start - 1, self.row - self.start
        losses = self.values.cumsum()[places]
        ceiling = WILD * np.quantile([self.by_left, self.by_right], 0.9)
        by_left, by_right = np.minimum([self.by_left, self.by_right], ceiling)
        left, right = by_left[:split].mean(), by_right[split:].mean()
        if error_power is not None and min(left, right) > 0:
            close = CLOSE * error_power * max(left, right)
            in_own_noise = by_left / left - by_right / right + np.log(left / right)
            is_faint = self.values[split:].mean() - self.values[:split].mean() < close
            if is_faint and n_parameters > min(split, len(self.values) - split):
                losses = _from_midway(self.values, split).cumsum()[places]
                in_own_noise = _from_midway(in_own_noise, split)
            losses = np.where(losses - losses.min() < close, in_own_noise.cumsum()[places], np.inf)
        return int(rows[losses.argmin()])

    def interval(self, memory: float) -> tuple[int, int]:
        """The central 90% of the break's likelihood, widened to hold the break."""
        likelihood = -self.log_ratios.cumsum()[:-1] / memory
        mass = np.exp(likelihood - likelihood.max()).cumsum()
        low, high = self.start + 1 + mass.searchsorted(mass[-1] * np.array([0.05, 0.95]))
        return min(int(low), self.row), max(int(high), self.row)


def _from_midway(values: Floats, split: int) -> Floats:
    """With fewer rows than parameters, the longer segment's fits may win on both sides of a faint break."""
    return values - (values[:split].mean() + values[split:].mean()) / 2


class Contrasts:
    """The contrasts of a segmentation's breaks. The fits for the last one asked about are kept."""

    def __init__(self, loss: MethodLoss) -> None:
        self.loss = loss
        self._contrasts: dict[tuple[int, int, int], Contrast] = {}
        self._scored: dict[tuple[int, int], tuple[int, Floats]] = {}  # by segment: first row, losses

    def __call__(self, breaks: Rows) -> list[Contrast]:
        arounds = [
            (max(start, row - REACH), row, min(stop, row + REACH))
            for start, row, stop in with_neighbours(breaks, self.loss.n_rows)
        ]
        spans: dict[tuple[int, int], tuple[int, int]] = {}  # one set of fits serves both ends of a segment
        for start, row, stop in arounds:
            for segment in (start, row), (row, stop):
                spans[segment] = spans.get(segment, (start, stop))[0], stop
        stale = [segment for segment, span in spans.items() if not self._covers(segment, *span)]
        scored = each(lambda segment: self.loss.held_out(*segment, *spans[segment]), stale, "Weighing breaks")
        self._scored |= {
            segment: (spans[segment][0], rows) for segment, rows in zip(stale, scored, strict=True)
        }
        self._scored = {segment: self._scored[segment] for segment in spans}
        self._contrasts = {
            around: self._contrasts.get(around) or self._contrast(*around) for around in arounds
        }
        return list(self._contrasts.values())

    def _covers(self, segment: tuple[int, int], low: int, high: int) -> bool:
        first, losses = self._scored.get(segment, (0, ()))
        return first <= low and high <= first + len(losses)

    def _contrast(self, start: int, row: int, stop: int) -> Contrast:
        sides = self._scored[start, row], self._scored[row, stop]
        losses = np.array([losses[start - first : stop - first] for first, losses in sides])
        by_left, by_right = np.where(np.isfinite(losses).all(axis=0), losses, 0)
        return Contrast(start, row, by_left, by_right, partial(self.loss.held_out, start, stop, start, stop))


def recentred(contrasts: Contrasts, allowed: Rows, breaks: Rows, fixed: Rows) -> Rows:
    """Move each break to where its own two segments' fits would have it.

    Reliever's loss jumps wherever a segment takes another interval's fits; this one does not.
    """
    breaks, min_size, scorer = breaks.copy(), contrasts.loss.min_size, contrasts.loss.fits.scorer
    for _ in range(2):
        previous = 0
        for i, contrast in enumerate(contrasts(breaks)):
            low, high = max(previous, contrast.start), contrast.start + len(contrast.values)
            rows = allowed[allowed.searchsorted(low + min_size) : allowed.searchsorted(high - min_size + 1)]
            if len(rows) and contrast.values.any() and contrast.row not in fixed:
                breaks[i] = contrast.best_row(rows, scorer.error_power, scorer.n_parameters)
            previous = breaks[i]
    return breaks
