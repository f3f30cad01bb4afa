"""Leave out missing values, and remember where the other rows came from."""

from dataclasses import dataclass, replace

import numpy as np

from cpstream.core.arrays import Mask, Rows
from cpstream.core.sample import Sample
from cpstream.engine.models.base import Model


@dataclass(frozen=True)
class Kept:
    sample: Sample
    columns: Rows  # the given number of each kept column
    starts: Rows  # for each kept row, the given row at which a segment that begins with it starts

    def numbered(self, rows: Rows) -> Rows:
        """Given rows, as numbers among the kept ones. Those at or past either end are left out."""
        if not len(rows):
            return rows
        places = np.unique(self.starts.searchsorted(rows))
        return places[(places > 0) & (places < len(self.starts))]


def usable(sample: Sample, model: Model) -> Kept:
    return keep_all(sample) if model.accepts_missing else keep_complete(sample)


def keep_all(sample: Sample) -> Kept:
    return Kept(sample, np.arange(sample.X.shape[1]), np.arange(len(sample)))


def keep_complete(sample: Sample) -> Kept:
    """The rows with no missing value, once the columns that would cost most of them are set aside."""
    present = np.isfinite(sample.X)
    valid = present.any(axis=1) if sample.y is None else np.isfinite(sample.y)
    if present.all() and valid.all():
        return keep_all(sample)
    fullest = np.argsort(-present[valid].sum(axis=0), kind="stable")
    n_complete = np.logical_and.accumulate(present[valid][:, fullest], axis=1).sum(axis=0)
    columns = np.sort(fullest[: max(np.count_nonzero(2 * n_complete >= max(valid.sum(), 1)), 1)])
    rows = np.flatnonzero(valid & present[:, columns].all(axis=1))
    starts, can_break = _starts(rows, sample.can_break)
    complete = replace(sample[rows], X=sample.X[np.ix_(rows, columns)], can_break=can_break)
    if complete.weights is not None and complete.weights.ndim == 2:
        complete = replace(complete, weights=complete.weights[:, columns])
    names = tuple(sample.names[j] for j in columns) if sample.names else ()
    return Kept(replace(complete, names=names), columns, starts)


def _starts(rows: Rows, can_break: Mask | None) -> tuple[Rows, Mask | None]:
    """A kept row that cannot start a segment may still follow a dropped row that can."""
    if can_break is None:
        return rows, None
    latest = np.maximum.accumulate(np.where(can_break, np.arange(len(can_break)), -1))[rows]
    allowed = np.diff(latest, prepend=-1) > 0
    return np.where(allowed, latest, rows), allowed
