"""Bind: turn rows, a model and settings into a loss and its evidence, settling every "auto" on the way."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.engine.losses.dependence import measured_buffer
from cpstream.engine.losses.fits import Basis, Fits
from cpstream.engine.losses.methods import MethodLoss
from cpstream.engine.losses.prewhiten import autoregression, lagged_residuals, whitened
from cpstream.engine.losses.reliever import Reliever
from cpstream.engine.models.base import Model, Scorer
from cpstream.engine.models.evidence import Evidence, Terms, least_evidence
from cpstream.engine.models.folds import Folds
from cpstream.engine.search.goal import Goal, tightest
from cpstream.engine.select.ranks import RankEvidence
from cpstream.engine.select.selector import Selector

COVERAGE = 0.8  # as in the paper
SCREENING_COVERAGE = 0.65  # a third of the fits; enough where each break is then placed by exact ones
ROWS_PER_BUFFER = 5  # so that a fold and its two buffers leave 40% of the shortest segment to train on
LONGEST_BUFFER = 0.02  # of the rows, so that a segment needs a tenth of them at most


@dataclass(frozen=True)
class Bound:
    """A model on the rows that it is to see."""

    sample: Sample
    scorer: Scorer
    noise: Floats  # the columns whose dependence the buffer must outlast
    unfiltered: Sample | None = None  # where the sample was prewhitened


@dataclass(frozen=True)
class Problem:
    """All that proposing and selecting know."""

    bound: Bound
    model: Model
    settings: Settings
    loss: MethodLoss
    given: Rows  # the breaks that are certain
    halves: list["Problem"] = field(default_factory=list)  # shared with its copies at other grid values

    @cached_property
    def goal(self) -> Goal:
        return Goal(_allowed(self.bound.sample, self.loss.min_size), random_state=self.settings.random_state)

    @cached_property
    def own_evidence(self) -> Evidence | None:
        return self.loss.fits.scorer.evidence(self.terms)

    @cached_property
    def ranks(self) -> RankEvidence:
        """It fits each segment, so of certain breaks that crowd each other it sees only the first."""
        roomy = np.intersect1d(self.given, self.goal.allowed)
        return RankEvidence(self.loss, self.goal.allowed, tightest(roomy, self.loss.min_size, len(roomy)))

    @cached_property
    def selector(self) -> Selector:
        if self.own_evidence is None:
            return Selector(self.ranks, self.terms._replace(fixed=self.ranks.fixed))
        return Selector(self.own_evidence, self.terms)

    @property
    def exact_loss(self) -> MethodLoss:
        """The loss from each segment's own fits."""
        fits = self.loss.fits
        return (
            replace(self.loss, fits=Fits(fits.scorer, fits.folds))
            if isinstance(fits, Reliever)
            else self.loss
        )

    def at(self, common: int) -> "Problem":
        """The problem with all segments at this place in the grid."""
        return replace(self, loss=replace(self.loss, common=common))

    def half(self) -> "Problem":
        """The same problem on the even rows."""
        if not self.halves:
            rows, loss, settings = replace(self.bound.sample[::2], can_break=None), self.loss, self.settings
            sizes = {"min_size": max(loss.min_size // 2, 2), "buffer": loss.fits.folds.buffer // 2}
            bound = Bound(rows, self.model.bind(rows, settings.random_state), self.bound.noise)
            halved = _pose(bound, replace(settings, n_breaks=None, **sizes))  # type: ignore[arg-type]
            self.halves.append(Problem(bound, self.model, settings, halved, self.given[:0]))
        return self.halves[0].at(self.loss.common)

    def coefficients(self, start: int, stop: int) -> Floats | None:
        """A segment's intercept and slopes, fitted on all of it at its own grid value."""
        if (fitted := self.loss.fits.scorer.coefficients(np.arange(start, stop))) is None:
            return None
        loss = self.exact_loss
        loss = replace(loss, method="recv") if loss.method.endswith("-ho") else loss
        chosen = fitted[loss.choices(np.array([start]), np.array([stop]))[0, 0]].copy()
        if (
            rows := self.bound.unfiltered
        ) is not None and rows.y is not None:  # the filter scales the intercept
            chosen[0] = (rows.y[start:stop] - rows.X[start:stop] @ chosen[1:]).mean()
        return chosen

    @cached_property
    def terms(self) -> Terms:
        loss, can_break = self.loss, self.bound.sample.can_break
        return Terms(
            least_evidence(self.settings.false_alarm_rate),
            loss.min_size,
            np.ones(loss.n_rows, bool) if can_break is None else np.array(can_break),
            self.given,
            loss.fits.folds,
            loss.basis is Basis.IN_SAMPLE,
            None if loss.is_tuned else loss.common,
        )


def bind(sample: Sample, model: Model, settings: Settings, fixed: Rows) -> Problem:
    if not (takes_rows_as_given(settings) and coverage(model.bind(sample), settings) == 1):
        sample = model.prepare(sample, None)  # any cycle is gone already
    bound = _bound(sample, model, settings)
    loss = _pose(bound, settings)
    if (certain := loss.fits.scorer.certain()) is not None:
        fixed = np.union1d(fixed, certain[(certain > 0) & (certain < len(sample))])
    return Problem(
        bound, model, settings, loss, np.array(fixed if settings.n_breaks is None else [], np.int64)
    )


def is_calibrated(settings: Settings) -> bool:
    """Whether the false alarm rate sets the number of breaks."""
    return settings.penalty == "auto" and settings.n_breaks is None


def takes_rows_as_given(settings: Settings) -> bool:
    """The exact search promises the minimiser of `loss`, which cleans nothing."""
    return settings.search == "op" and not (settings.n_breaks is None and isinstance(settings.penalty, str))


def _bound(sample: Sample, model: Model, settings: Settings) -> Bound:
    scorer = model.bind(sample, settings.random_state)
    if sample.y is None:
        return Bound(sample, scorer, sample.X)
    residuals = lagged_residuals(sample, scorer)
    if residuals is None:
        if settings.prewhiten is True:
            raise InputError(
                f"prewhiten=True needs a linear model, which {model.label!r} is not. Leave it out."
            )
        return Bound(sample, scorer, sample.y[:, None])
    is_forced = settings.prewhiten is True
    if settings.prewhiten is False or not len(filter_ := autoregression(residuals, is_forced)):
        return Bound(sample, scorer, residuals[..., 0].reshape(-1, 1))
    # A fit on filtered rows is better, and so then are its residuals (Cochrane and Orcutt).
    residuals = lagged_residuals(sample, model.bind(whitened(sample, filter_), settings.random_state))
    assert residuals is not None
    filter_ = autoregression(residuals, is_forced)
    white = whitened(sample, filter_)
    shocks = residuals[..., : 1 + len(filter_)] @ np.r_[1, -filter_]
    return Bound(white, model.bind(white, settings.random_state), shocks.reshape(-1, 1), sample)


def _pose(bound: Bound, settings: Settings) -> MethodLoss:
    scorer, n_rows = bound.scorer, len(bound.sample)
    buffer, needs_room = _buffer(bound, settings)
    min_size = _min_size(bound.sample, max(scorer.min_size, needs_room * ROWS_PER_BUFFER * buffer), settings)
    if settings.buffer == "auto" and needs_room:
        buffer = min(buffer, min_size // ROWS_PER_BUFFER)
    folds = Folds(int(settings.folds), settings.split == "interleaved", buffer)
    scorer = scorer.with_folds(folds)
    share = coverage(scorer, settings) if n_rows >= 2 * min_size else 1
    fits = Reliever(scorer, folds, n_rows, min_size, share) if share < 1 else Fits(scorer, folds)
    return MethodLoss(fits, settings.method, n_rows, min_size, scorer.default)


def _buffer(bound: Bound, settings: Settings) -> tuple[int, bool]:
    """The buffer, and whether an automatic `min_size` must make room for it."""
    own, n_rows = bound.scorer.buffer if is_calibrated(settings) else None, len(bound.sample)
    if settings.split == "interleaved":
        return 0, False
    if settings.buffer == "auto":
        return measured_buffer(bound.noise) if own is None else own, own is None
    if not takes_rows_as_given(settings):  # a longer one would leave no room for a break
        return int(min(settings.buffer, max(LONGEST_BUFFER * n_rows, math.log(n_rows) + 1))), own is None
    if settings.n_breaks != 0 and n_rows > 20 and ROWS_PER_BUFFER * settings.buffer >= n_rows:
        raise InputError(
            f"buffer={settings.buffer} leaves no rows to train on once {n_rows:,} rows are cut in two. "
            f"Use a buffer under {n_rows // (2 * ROWS_PER_BUFFER)}."
        )
    return int(settings.buffer), True


def impossible(n_breaks: int, n_rows: int, min_size: int) -> InputError:
    return InputError(
        f"n_breaks={n_breaks} does not fit {n_rows:,} usable rows in segments of at least {min_size} rows, "
        "with no break between equal times. Ask for fewer breaks, or a smaller min_size."
    )


def _allowed(sample: Sample, min_size: int) -> Rows:
    rows = np.arange(min_size, len(sample) - min_size + 1)
    return rows if sample.can_break is None else rows[sample.can_break[rows]]


def _min_size(sample: Sample, preferred: int, settings: Settings) -> int:
    n_breaks = settings.n_breaks
    if not n_breaks:
        return preferred if settings.min_size == "auto" else int(settings.min_size)
    if settings.min_size != "auto":
        sizes = [settings.min_size]
    else:  # half the mean length leaves the breaks room to move
        sizes = list(range(max(min(preferred, len(sample) // (2 * n_breaks + 2)), 2), 1, -1))
    for size in sizes:
        if len(tightest(_allowed(sample, size), size, n_breaks)) == n_breaks:
            return size
    raise impossible(n_breaks, len(sample), sizes[-1])


def coverage(scorer: Scorer, settings: Settings) -> float:
    if settings.coverage != "auto":
        return settings.coverage
    if scorer.costly or (settings.method == "cf-cv" and len(scorer.grid) > 1):
        return SCREENING_COVERAGE if settings.search == "auto" else COVERAGE
    return 1.0
