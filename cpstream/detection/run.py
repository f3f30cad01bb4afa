"""One sample's way from a model and settings to explained breaks."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.core.findings import BREAK, Findings
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.detection.explain import Explainer
from cpstream.detection.missing import Kept
from cpstream.detection.problem import bind, coverage, pose, pose_half
from cpstream.losses.methods import MethodLoss
from cpstream.models.base import Model
from cpstream.search.goal import Goal, edges_of, tightest, with_neighbours
from cpstream.search.programme import penalised
from cpstream.search.splits import break_gains, large_enough
from cpstream.select.holdout import held_out_breaks, held_out_loss
from cpstream.select.selector import Selector


class Run:
    """Rows are numbered among the kept ones, but for those of the findings."""

    def __init__(self, kept: Kept, model: Model, settings: Settings) -> None:
        self.kept, self.model, self.settings = kept, model, settings
        self.n_rows = len(kept.sample)
        # What sets the number of breaks: "auto", "holdout", or "given" for a count or a price.
        self.rule = (
            settings.penalty if isinstance(settings.penalty, str) and settings.n_breaks is None else "given"
        )
        self.price = 0.0 if isinstance(settings.penalty, str) else settings.penalty
        sample = self._rows_to_bind()
        self.bound = bind(sample, model, settings)
        self.loss, self.goal = pose(self.bound, settings)
        self.scorer = self.loss.fits.scorer
        # A regression's rows keep their units when they are prepared, and only lose their wild values.
        explained = kept if sample.y is None else replace(kept, sample=sample)
        self.explainer = Explainer(explained, self.loss, model.kinds, self.bound.is_whitened)

    def findings(self) -> Findings:
        selector = self.tuned()
        if self.rule == "auto":
            verdicts = selector.calibrated(self.settings.false_alarm_rate)
        else:
            verdicts = selector.judged(self._solve(selector))
        verdicts = verdicts[np.isin(verdicts.rows, self._large(verdicts.rows, verdicts.rows[:0]))]
        table = np.zeros(len(verdicts), BREAK)
        table["row"], table["model"] = self.kept.starts[verdicts.rows], self.model.label
        table["row_low"], table["row_high"] = self.kept.starts[verdicts.intervals].T
        table["gain"], table["confidence"] = break_gains(selector.loss, verdicts.rows), 1 - verdicts.chances
        table[["kind", "column", "before", "after", "effect"]] = [
            self.explainer.describe(*around) for around in with_neighbours(verdicts.rows, self.n_rows)
        ]
        return Findings(table, self.model.label)

    def standing(self, candidates: Rows, fixed: Rows) -> Rows:
        """Which of the candidates stand, given that the fixed breaks do."""
        selector, offered, breaks = self.tuned(), np.intersect1d(candidates, self.goal.allowed), fixed
        for start, stop in pairwise(edges_of(fixed, self.n_rows)):
            edges = np.r_[start, offered[(offered > start) & (offered < stop)], stop]
            breaks = np.union1d(breaks, penalised(selector.loss, edges, self.price))
        if self.rule != "given":
            breaks = selector.standing(breaks, fixed, self.settings.false_alarm_rate)
        return np.setdiff1d(self._large(breaks, fixed), fixed)

    def tuned(self) -> Selector:
        """The selector at the grid value that all segments share, for the methods that tune one."""
        if not self.settings.method.endswith("-ho") or len(self.scorer.grid) == 1:
            return self._selector(self.scorer.default)
        judge = self._objective if self.settings.method == "cf-ho" else self._held_out_loss
        return min(map(self._selector, range(len(self.scorer.grid))), key=judge)

    def _rows_to_bind(self) -> Sample:
        """The exact search promises the minimiser of `loss`, which takes the rows as given."""
        sample, settings = self.kept.sample, self.settings
        if (
            settings.search == "op"
            and self.rule == "given"
            and coverage(self.model.bind(sample), settings) == 1
        ):
            return sample
        return self.model.prepare(sample, settings.period)

    def _solve(self, selector: Selector) -> Rows:
        if self.rule == "auto":
            return selector.calibrated(self.settings.false_alarm_rate).rows
        n_breaks = self.settings.n_breaks
        if self.rule == "holdout":
            n_breaks = len(held_out_breaks(self.scorer, self.n_rows, self._half(selector)))
        if n_breaks is None:
            return selector.search(self.price)
        # A count may fit the even rows and not all of them, or the other way round.
        return selector.search(
            n_breaks=len(tightest(selector.goal.allowed, selector.loss.min_size, n_breaks))
        )

    def _large(self, breaks: Rows, fixed: Rows) -> Rows:
        """The breaks less the changes of level under `min_change`."""
        if self.settings.min_change is None or self.settings.n_breaks is not None:
            return breaks
        least = np.array(self.settings.min_change, dtype=float)

        def size(start: int, row: int, stop: int) -> float:
            return np.inf if row in fixed else self.explainer.size(start, row, stop, least)

        return large_enough(breaks, self.n_rows, size)

    def _selector(self, common: int) -> Selector:
        return Selector(replace(self.loss, common=common), self.goal, self.settings.search)

    def _objective(self, selector: Selector) -> float:
        breaks = self._solve(selector)
        return total(selector.loss, breaks) + self.price * len(breaks)

    def _held_out_loss(self, selector: Selector) -> float:
        half = self._half(selector)
        breaks = (
            held_out_breaks(self.scorer, self.n_rows, half) if self.rule == "holdout" else self._solve(half)
        )
        return held_out_loss(self.scorer, self.n_rows, half.loss, breaks)

    def _half(self, selector: Selector) -> Selector:
        loss, goal = self._half_problem
        return Selector(replace(loss, common=selector.loss.common), goal, selector.search_name)

    @cached_property
    def _half_problem(self) -> tuple[MethodLoss, Goal]:
        return pose_half(self.bound, self.model, self.loss, self.settings)


def total(loss: MethodLoss, breaks: Rows) -> float:
    edges = edges_of(breaks, loss.n_rows)
    return float(loss(edges[:-1], edges[1:]).sum())
