"""Any model, with any method and any search."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from cpstream.arrays import Floats, Rows
from cpstream.detection.explain import Explainer
from cpstream.detection.missing import Kept, keep_all, keep_complete
from cpstream.detection.problem import bind, coverage, impossible, pose, pose_half
from cpstream.errors import InputError
from cpstream.findings import BREAK, Findings, no_breaks
from cpstream.losses.methods import MethodLoss
from cpstream.models.base import Model
from cpstream.parallel import serial_algebra
from cpstream.sample import Sample
from cpstream.search.goal import Goal, edges_of, tightest
from cpstream.search.programme import penalised
from cpstream.search.splits import break_gains, large_enough
from cpstream.select.holdout import held_out_breaks, held_out_loss
from cpstream.select.selector import Selector
from cpstream.settings import Settings

FEWEST_ROWS = 4  # two segments, each with a row to fit and a row to score


def find_breaks(sample: Sample, model: Model, settings: Settings) -> Findings:
    kept = _usable(sample, model)
    if len(kept.sample) < FEWEST_ROWS:
        if settings.n_breaks:
            raise impossible(settings.n_breaks, len(kept.sample), FEWEST_ROWS // 2)
        return no_breaks(model.label)
    with serial_algebra():
        run = _Run(kept, model, settings)
        selector = run.tuned()
        return run.explain(selector, run.large(run.solve(selector)))


def settle(sample: Sample, model: Model, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand, given that the fixed breaks do."""
    kept = _usable(sample, model)
    if len(kept.sample) < FEWEST_ROWS:
        return candidates[:0]
    with serial_algebra():
        run = _Run(kept, model, replace(settings, n_breaks=None))
        selector, pillars = run.tuned(), kept.numbered(fixed)
        penalty = selector.rule() if isinstance(settings.penalty, str) else settings.penalty
        offered = np.intersect1d(kept.numbered(candidates), run.goal.allowed)
        breaks = pillars
        for start, stop in pairwise(edges_of(pillars, len(kept.sample))):
            edges = np.concatenate([[start], offered[(offered > start) & (offered < stop)], [stop]])
            breaks = np.union1d(breaks, penalised(selector.loss, edges, penalty or 0.0))
        if penalty is None:
            breaks = selector.pruned(breaks, pillars)
        standing = np.setdiff1d(run.large(breaks, pillars), pillars)
    candidates = np.unique(candidates)
    return candidates[kept.starts.searchsorted(candidates).searchsorted(standing)]


def segment_loss(sample: Sample, model: Model, settings: Settings) -> float:
    """The loss of all the rows as one segment, on the rows as given."""
    if model.needs_outside:
        raise InputError(
            f"the classifier {model.label!r} tells a segment from the rows outside it, so one segment "
            "alone has no loss. Use detect, or another model."
        )
    kept = _usable(sample, model)
    if len(kept.sample) < 2:
        raise InputError(
            f"a loss needs at least 2 rows with no missing value, but there are {len(kept.sample)}."
        )
    settings = replace(settings, n_breaks=0, search="op", coverage=1.0, prewhiten=False)
    with serial_algebra():
        return _total(_Run(kept, model, settings).tuned().loss, np.empty(0, dtype=np.int64))


def coefficients(sample: Sample, model: Model, settings: Settings, breaks: Rows) -> Floats | None:
    """Each segment's intercept and slopes, NaN where unknown; None for a model that has none."""
    kept = _usable(sample, model)
    if sample.y is None or len(kept.sample) < 2:
        return None
    edges = edges_of(kept.starts.searchsorted(breaks), len(kept.sample))
    table = np.full((len(edges) - 1, 1 + sample.X.shape[1]), np.nan)
    with serial_algebra():
        run = _Run(kept, model, replace(settings, n_breaks=0, search="op"))
        for row, (start, stop) in zip(table, pairwise(edges), strict=True):
            if start < stop:
                if (fitted := run.explainer.coefficients(start, stop)) is None:
                    return None
                row[np.r_[0, 1 + kept.columns]] = fitted
    return table


def _usable(sample: Sample, model: Model) -> Kept:
    return keep_all(sample) if model.accepts_missing else keep_complete(sample)


def _total(loss: MethodLoss, breaks: Rows) -> float:
    edges = edges_of(breaks, loss.n_rows)
    return float(loss(edges[:-1], edges[1:]).sum())


class _Run:
    """One sample's problem. Its rows are numbered among the kept ones."""

    def __init__(self, kept: Kept, model: Model, settings: Settings) -> None:
        self.kept, self.model, self.settings = kept, model, settings
        self.n_rows = len(kept.sample)
        self.bound = bind(self._rows_to_bind(), model, settings)
        self.loss, self.goal = pose(self.bound, settings)
        self.scorer = self.loss.fits.scorer
        self.explainer = Explainer(kept, self.loss, model.kinds, self.bound.is_whitened)

    def _rows_to_bind(self) -> Sample:
        """The exact search promises the minimiser of `loss`, which takes the rows as given."""
        sample, settings = self.kept.sample, self.settings
        has_price = settings.n_breaks is not None or not isinstance(settings.penalty, str)
        if settings.search == "op" and has_price and coverage(self.model.bind(sample), settings) == 1:
            return sample
        return self.model.prepare(sample, settings.period)

    def tuned(self) -> Selector:
        """The selector at the grid value that all segments share, for the methods that tune one."""
        if not self.settings.method.endswith("-ho") or len(self.scorer.grid) == 1:
            return self._selector(self.scorer.default)
        selectors = [self._selector(common) for common in range(len(self.scorer.grid))]
        if self.settings.method == "cf-ho":
            return min(selectors, key=lambda selector: _total(selector.loss, self.solve(selector)))
        return min(selectors, key=self._held_out_loss)

    def solve(self, selector: Selector) -> Rows:
        n_breaks, penalty = self.settings.n_breaks, self.settings.penalty
        if n_breaks is None and penalty == "holdout":
            n_breaks = len(held_out_breaks(self.scorer, self.n_rows, self._half(selector)))
        if n_breaks is not None:
            room = tightest(selector.goal.allowed, selector.loss.min_size, n_breaks)
            return selector.search(n_breaks=len(room))
        return selector.calibrated() if isinstance(penalty, str) else selector.search(penalty)

    def large(self, breaks: Rows, fixed: Rows | None = None) -> Rows:
        """The breaks less the changes of level under `min_change`."""
        if self.settings.min_change is None or self.settings.n_breaks is not None:
            return breaks
        least = np.array(self.settings.min_change, dtype=float)

        def size(start: int, row: int, stop: int) -> float:
            return (
                np.inf if fixed is not None and row in fixed else self.explainer.size(start, row, stop, least)
            )

        return large_enough(breaks, self.n_rows, size)

    def explain(self, selector: Selector, breaks: Rows) -> Findings:
        table = np.zeros(len(breaks), BREAK)
        table["row"], table["model"] = self.kept.starts[breaks], self.model.label
        if not len(breaks):
            return Findings(table, self.model.label)
        table["gain"], table["confidence"] = break_gains(selector.loss, breaks), selector.confidences(breaks)
        table["row_low"], table["row_high"] = self.kept.starts[selector.intervals(breaks)].T
        edges = edges_of(breaks, self.n_rows).tolist()
        table[["kind", "column", "before", "after", "effect"]] = [
            self.explainer.describe(*around) for around in zip(edges, edges[1:], edges[2:], strict=False)
        ]
        return Findings(table, self.model.label)

    def _selector(self, common: int) -> Selector:
        return Selector(
            replace(self.loss, common=common), self.goal, self.settings.search, self.settings.false_alarm_rate
        )

    @cached_property
    def _half_problem(self) -> tuple[MethodLoss, Goal]:
        return pose_half(self.bound, self.model, self.loss, self.settings)

    def _half(self, selector: Selector) -> Selector:
        loss, goal = self._half_problem
        return Selector(replace(loss, common=selector.loss.common), goal, selector.search_name, selector.rate)

    def _held_out_loss(self, selector: Selector) -> float:
        half = self._half(selector)
        is_held_out = self.settings.n_breaks is None and self.settings.penalty == "holdout"
        breaks = held_out_breaks(self.scorer, self.n_rows, half) if is_held_out else self.solve(half)
        return held_out_loss(self.scorer, self.n_rows, half.loss, breaks)
