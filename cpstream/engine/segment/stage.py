"""Bind, propose and select: from prepared rows to the breaks that stand, for every model and setting."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows, edges_of
from cpstream.core.errors import InputError
from cpstream.core.runtime.parallel import serial_algebra
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.engine.losses.fits import Basis
from cpstream.engine.models.base import Model
from cpstream.engine.models.evidence import confidence
from cpstream.engine.search.programme import penalised
from cpstream.engine.search.splits import break_gains
from cpstream.engine.segment.missing import Kept, usable
from cpstream.engine.segment.problem import Problem, bind, impossible, is_calibrated
from cpstream.engine.segment.propose import Searcher, held_out_breaks, held_out_loss, price
from cpstream.engine.select.selector import Judged

FEWEST_ROWS = 4  # two segments, each with a row to fit and a row to score
NO_ROWS = np.empty(0, np.int64)


class Verdicts(NamedTuple):
    """The breaks that stand, ascending. Rows and columns are numbered as in the sample."""

    rows: Rows
    lows: Rows  # each break's 90% interval, both ends included
    highs: Rows
    gains: Floats  # the loss that each saves, given its neighbours
    confidences: Floats
    columns: Rows  # the one with most evidence; -1 for unknown
    models: list[str]  # of each segment
    # A regression's intercept and slopes on rows [start, stop), NaN where unknown.
    coefficients: Callable[[int, int], Floats | None] = lambda start, stop: None


def segment(sample: Sample, model: Model, settings: Settings, fixed: Rows = NO_ROWS) -> Verdicts:
    """The `fixed` rows are breaks whatever their evidence, unless `n_breaks` is given."""
    kept, fixed = usable(sample, model), fixed if settings.n_breaks is None else NO_ROWS
    if len(kept.sample) < FEWEST_ROWS:
        if settings.n_breaks:
            raise impossible(settings.n_breaks, len(kept.sample), FEWEST_ROWS // 2)
        none = Verdicts(NO_ROWS, NO_ROWS, NO_ROWS, np.empty(0), np.empty(0), NO_ROWS, [model.label])
        return _with_fixed(none, fixed, len(sample))
    with serial_algebra():
        problem = _tuned(bind(kept.sample, model, settings, kept.numbered(fixed)))
        verdicts = _verdicts(problem, _breaks(problem), kept, sample)
    if len(problem.given) or len(fixed):
        certain = np.setdiff1d(problem.given, kept.numbered(fixed))
        return _with_fixed(
            verdicts, np.union1d(fixed, kept.starts[certain]), len(sample), kept.starts[problem.given]
        )
    return verdicts


def standing(sample: Sample, model: Model, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand where they are, given that the fixed breaks do."""
    kept = usable(sample, model)
    if len(kept.sample) < FEWEST_ROWS:
        return NO_ROWS
    with serial_algebra():
        problem = _tuned(bind(kept.sample, model, replace(settings, n_breaks=None), kept.numbered(fixed)))
        offered, certain = kept.numbered(candidates), problem.selector.terms.fixed
        if problem.own_evidence is None or price(problem):
            offered = np.intersect1d(offered, problem.goal.allowed)
            stretches = [
                np.r_[a, offered[(offered > a) & (offered < b)], b] for a, b in _segments(problem, certain)
            ]
            offered = np.concatenate([penalised(problem.loss, edges, price(problem)) for edges in stretches])
        breaks = np.union1d(offered, certain)
        breaks = breaks if price(problem) else problem.selector.standing(breaks)
    candidates, breaks = np.unique(candidates), np.setdiff1d(breaks, kept.numbered(fixed))
    places, firsts = np.unique(kept.starts.searchsorted(candidates), return_index=True)
    return candidates[firsts[np.isin(places, breaks)]]


def segment_loss(sample: Sample, model: Model, settings: Settings) -> float:
    """The loss of all the rows as one segment, on the rows as given."""
    if model.needs_outside:
        raise InputError(
            f"the classifier {model.label!r} tells a segment from the rows outside it, so one segment "
            "alone has no loss. Use detect, or another model."
        )
    rows = usable(sample, model).sample
    if len(rows) < 2:
        raise InputError(f"a loss needs at least 2 rows with no missing value, but there are {len(rows)}.")
    settings = replace(settings, n_breaks=0, search="op", coverage=1.0, prewhiten=False)
    with serial_algebra():
        return _total(_tuned(bind(rows, model, settings, NO_ROWS)), NO_ROWS)


def coefficients(sample: Sample, model: Model, settings: Settings, breaks: Rows) -> Floats | None:
    """Each segment's intercept and slopes, NaN where unknown; None for a model that has none."""
    kept = usable(sample, model)
    if sample.y is None or len(kept.sample) < 2:
        return None
    with serial_algebra():
        problem = bind(kept.sample, model, replace(settings, n_breaks=0, search="auto"), NO_ROWS)
    table = [
        _fitted(problem, kept, sample.X.shape[1], *ends) for ends in pairwise(edges_of(breaks, len(sample)))
    ]
    return None if any(row is None for row in table) else np.array(table)


def _breaks(problem: Problem) -> Judged:
    """Propose, then select."""
    selector = problem.selector
    if not is_calibrated(problem.settings):
        return selector.judged(Searcher(problem).breaks())
    if problem.settings.search == "auto" and (offers := selector.evidence.propose()) is not None:
        return selector.proposed(np.union1d(offers, problem.given) if len(problem.given) else offers)
    return selector.searched(Searcher(problem).breaks(), problem.loss)


def _tuned(problem: Problem) -> Problem:
    """The problem at the grid value that all segments share, for the methods that tune one."""
    method, size = problem.settings.method, len(problem.loss.fits.scorer.grid)
    if not method.endswith("-ho") or size == 1:
        return problem

    def solved(one: Problem) -> Rows:
        return _breaks(one).rows if is_calibrated(one.settings) else Searcher(one).breaks()

    def cost(one: Problem) -> float:
        if method == "cf-ho":
            return _total(one, solved(one))
        is_held_out = one.settings.penalty == "holdout" and one.settings.n_breaks is None
        return held_out_loss(one, held_out_breaks(one) if is_held_out else solved(one.half()))

    return min(map(problem.at, range(size)), key=cost)


def _total(problem: Problem, breaks: Rows) -> float:
    edges = edges_of(breaks, problem.loss.n_rows)
    return float(problem.loss(edges[:-1], edges[1:]).sum()) + price(problem) * len(breaks)


def _segments(problem: Problem, breaks: Rows) -> "pairwise[tuple[int, int]]":
    return pairwise(edges_of(breaks, problem.loss.n_rows))


def _verdicts(problem: Problem, judged: Judged, kept: Kept, sample: Sample) -> Verdicts:
    rows, evidence, (lows, highs, columns, models, gains) = judged
    if gains is None or problem.loss.basis is not Basis.CROSS_FITTED:
        gains = break_gains(problem.exact_loss, rows) if len(rows) else np.empty(0)
        gains[~np.isfinite(gains)] = 0.0  # a segment too short to fit
    if kept.sample is not sample:
        rows, lows, highs = kept.starts[rows], kept.starts[lows], kept.starts[highs]
        columns = np.where(columns < 0, -1, kept.columns[columns])
    return Verdicts(
        rows,
        lows,
        highs,
        gains,
        confidence(evidence),
        columns,
        models or [problem.model.label] * (len(rows) + 1),
        partial(_fitted, problem, kept, sample.X.shape[1]),
    )


def _with_fixed(verdicts: Verdicts, fixed: Rows, n_rows: int, stand_ins: Rows = NO_ROWS) -> Verdicts:
    """Put the fixed breaks on their own rows, which may lie among the missing ones that were left out."""
    fixed = fixed[(fixed > 0) & (fixed < n_rows)]
    rows = np.union1d(np.setdiff1d(verdicts.rows, stand_ins), fixed)
    is_fixed, source = np.isin(rows, fixed), verdicts.rows.searchsorted(rows)
    is_judged = ~is_fixed | np.isin(np.append(verdicts.rows, 0)[source], stand_ins)

    def taken(values: np.ndarray, is_known: np.ndarray, otherwise: Rows | float) -> np.ndarray:
        return np.where(is_known, np.append(values, 0)[source], otherwise)

    return Verdicts(
        rows,
        taken(verdicts.lows, ~is_fixed, rows),
        taken(verdicts.highs, ~is_fixed, rows),
        taken(verdicts.gains, is_judged, 0.0),
        taken(verdicts.confidences, ~is_fixed, 1.0),
        taken(verdicts.columns, is_judged, -1),
        [verdicts.models[k] for k in verdicts.rows.searchsorted(np.append(0, rows), side="right")],
        verdicts.coefficients,
    )


def _fitted(problem: Problem, kept: Kept, n_columns: int, start: int, stop: int) -> Floats | None:
    row, (low, high) = np.full(1 + n_columns, np.nan), kept.starts.searchsorted(np.array([start, stop]))
    if low < high:
        with serial_algebra():
            if (fitted := problem.coefficients(low, high)) is None:
                return None
        row[np.r_[0, 1 + kept.columns]] = fitted
    return row
