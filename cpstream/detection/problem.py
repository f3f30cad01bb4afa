"""Turn rows, a model and settings into a loss and a goal, settling every "auto" on the way."""

from dataclasses import dataclass, replace

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.losses.dependence import measured_buffer
from cpstream.losses.fits import Fits
from cpstream.losses.methods import MethodLoss
from cpstream.losses.prewhiten import autoregression, lagged_residuals, whitened
from cpstream.losses.reliever import Reliever
from cpstream.models.base import Model, Scorer
from cpstream.models.folds import Folds
from cpstream.search.goal import Goal, tightest

COVERAGE = 0.8  # as in the paper
SCREENING_COVERAGE = 0.65  # a third of the fits; enough where each break is then placed by exact ones
ROWS_PER_BUFFER = 5  # so that a fold and its two buffers leave 40% of the shortest segment to train on


@dataclass(frozen=True)
class Bound:
    """A model on the rows that it is to see."""

    sample: Sample
    scorer: Scorer
    noise: Floats  # the columns whose dependence the buffer must outlast
    is_whitened: bool = False


def bind(sample: Sample, model: Model, settings: Settings) -> Bound:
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
    return Bound(white, model.bind(white, settings.random_state), shocks.reshape(-1, 1), is_whitened=True)


def pose(bound: Bound, settings: Settings) -> tuple[MethodLoss, Goal]:
    scorer, n_rows = bound.scorer, len(bound.sample)
    interleaved = settings.split == "interleaved"
    buffer = (
        0 if interleaved else measured_buffer(bound.noise) if settings.buffer == "auto" else settings.buffer
    )
    min_size = _min_size(bound.sample, max(scorer.min_size, ROWS_PER_BUFFER * buffer), settings)
    if settings.buffer == "auto":
        buffer = min(buffer, min_size // ROWS_PER_BUFFER)
    folds = Folds(settings.folds, interleaved, buffer)
    scorer = scorer.with_folds(folds)
    share = coverage(scorer, settings) if n_rows >= 2 * min_size else 1
    fits = Reliever(scorer, folds, n_rows, min_size, share) if share < 1 else Fits(scorer, folds)
    goal = Goal(_allowed(bound.sample, min_size), random_state=settings.random_state)
    return MethodLoss(fits, settings.method, n_rows, min_size, scorer.default), goal


def pose_half(bound: Bound, model: Model, loss: MethodLoss, settings: Settings) -> tuple[MethodLoss, Goal]:
    """The same problem on the even rows."""
    half = replace(bound.sample[::2], can_break=None)
    halved = replace(
        settings, n_breaks=None, min_size=max(loss.min_size // 2, 2), buffer=loss.fits.folds.buffer // 2
    )
    return pose(Bound(half, model.bind(half, settings.random_state), bound.noise), halved)


def impossible(n_breaks: int, n_rows: int, min_size: int) -> InputError:
    return InputError(
        f"n_breaks={n_breaks} does not fit {n_rows:,} usable rows in segments of at least {min_size} rows, "
        "with no break between equal times. Ask for fewer breaks, or a smaller min_size."
    )


def _allowed(sample: Sample, min_size: int) -> Rows:
    rows = np.arange(min_size, len(sample) - min_size + 1)
    return rows if sample.can_break is None else rows[sample.can_break[rows]]


def _min_size(sample: Sample, preferred: int, settings: Settings) -> int:
    n_breaks = settings.n_breaks or 0
    if settings.min_size != "auto":
        sizes = [settings.min_size]
    elif n_breaks:  # half the mean length leaves the breaks room to move
        sizes = list(range(max(min(preferred, len(sample) // (2 * n_breaks + 2)), 2), 1, -1))
    else:
        sizes = [preferred]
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
