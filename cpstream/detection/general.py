"""Any model, with any method and any search."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.errors import InputError
from cpstream.core.findings import Findings, no_breaks
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.detection.missing import Kept, keep_all, keep_complete
from cpstream.detection.problem import impossible
from cpstream.detection.run import Run, total
from cpstream.models.base import Model
from cpstream.runtime.parallel import serial_algebra
from cpstream.search.goal import edges_of

FEWEST_ROWS = 4  # two segments, each with a row to fit and a row to score


def find_breaks(sample: Sample, model: Model, settings: Settings) -> Findings:
    kept = _usable(sample, model)
    if len(kept.sample) < FEWEST_ROWS:
        if settings.n_breaks:
            raise impossible(settings.n_breaks, len(kept.sample), FEWEST_ROWS // 2)
        return no_breaks(model.label)
    with serial_algebra():
        return Run(kept, model, settings).findings()


def settle(sample: Sample, model: Model, settings: Settings, candidates: Rows, fixed: Rows) -> Rows:
    """Which of the candidates stand, given that the fixed breaks do."""
    kept = _usable(sample, model)
    if len(kept.sample) < FEWEST_ROWS:
        return candidates[:0]
    with serial_algebra():
        run = Run(kept, model, replace(settings, n_breaks=None))
        standing = run.standing(kept.numbered(candidates), kept.numbered(fixed))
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
        return total(Run(kept, model, settings).tuned().loss, np.empty(0, dtype=np.int64))


def coefficients(sample: Sample, model: Model, settings: Settings, breaks: Rows) -> Floats | None:
    """Each segment's intercept and slopes, NaN where unknown; None for a model that has none."""
    kept = _usable(sample, model)
    if sample.y is None or len(kept.sample) < 2:
        return None
    edges = edges_of(kept.starts.searchsorted(breaks), len(kept.sample))
    table = np.full((len(edges) - 1, 1 + sample.X.shape[1]), np.nan)
    with serial_algebra():
        run = Run(kept, model, replace(settings, n_breaks=0, search="auto"))
        for row, (start, stop) in zip(table, pairwise(edges), strict=True):
            if start < stop:
                if (fitted := run.explainer.coefficients(start, stop)) is None:
                    return None
                row[np.r_[0, 1 + kept.columns]] = fitted
    return table


def _usable(sample: Sample, model: Model) -> Kept:
    return keep_all(sample) if model.accepts_missing else keep_complete(sample)
