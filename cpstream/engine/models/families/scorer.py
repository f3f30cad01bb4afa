"""The families' losses as a `Scorer`, for any method and any search."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import Scratch, inner, scratch, vector_kernel
from cpstream.engine.models.base import Scorer
from cpstream.engine.models.evidence import Evidence, NoEvidence, Terms
from cpstream.engine.models.families.columns import Columns
from cpstream.engine.models.families.evidence import BUFFER, MIN_SIZE, FamilyEvidence
from cpstream.engine.models.families.moments import SIZE, Sums, add_span, summarise
from cpstream.engine.models.families.regressions import (
    FAMILIES,
    N_FAMILIES,
    SCORED,
    TRAINED,
    UNSEEN,
    cross_fit,
    score,
    self_fit,
)
from cpstream.engine.models.families.rules import Rules
from cpstream.engine.models.folds import Folds


class FamilyScorer(Scorer):
    """Each column is a part, and chooses its own family."""

    min_size, buffer = MIN_SIZE, BUFFER

    def __init__(self, columns: Columns, families: tuple[str, ...], rules: Rules, named: bool) -> None:
        """With `named`, a segment is called by the richest family that its columns chose."""
        self.grid, self.n_parts = families, max(len(columns.kept), 1)
        self._columns, self._rules, self._named = columns, rules, named
        self._sums = sums_of(columns)
        self._log_units = np.log(columns.units)

    def evidence(self, terms: Terms) -> Evidence:
        if not len(self._columns.kept):
            return NoEvidence(self.grid[0] if self._named else None)
        families = tuple(self.grid) if terms.common is None else (self.grid[terms.common],)
        return FamilyEvidence(self._columns, self._sums, families, terms, self._rules, self._named)

    @property
    def default(self) -> int:
        return self.grid.index("ar1") if "ar1" in self.grid else 0

    def score_rows(self, train: Rows, test: Rows) -> Floats:
        return self._picked(_each_row(self._sums, _own(train), _own(test), self._log_units))

    def score(self, train: Rows, test: Rows) -> Floats:
        """The rows' joint loss, in which they share the doubt about the fit."""
        return self._picked(_together(self._sums, _own(train), _own(test), self._log_units))[0]

    def cross_fitted(self, starts: Rows, stops: Rows, folds: Folds) -> Floats:
        if folds.interleaved:
            return super().cross_fitted(starts, stops, folds)
        losses = _segments(self._sums, _own(starts), _own(stops), folds.count, folds.buffer, self._log_units)
        return self._picked(losses)

    def in_sample(self, starts: Rows, stops: Rows) -> Floats:
        return self._picked(_segments(self._sums, _own(starts), _own(stops), 0, 0, self._log_units))

    def _picked(self, losses: Floats) -> Floats:
        if not losses.shape[2]:  # every column is constant
            return np.zeros((len(losses), len(self.grid), 1))
        return losses[:, [FAMILIES.index(name) for name in self.grid]]


def sums_of(columns: Columns) -> Sums:
    return _summarise(columns.values, columns.weights, columns.floors, columns.is_binary)


def _own(rows: Rows) -> Rows:
    return np.array(rows, np.int64)


@vector_kernel
def _summarise(values: Floats, weights: Floats, floors: Floats, is_binary: Mask) -> Sums:
    return summarise(values, weights, floors, is_binary)


@vector_kernel
def _segments(sums: Sums, starts: Rows, stops: Rows, folds: int, buffer: int, log_units: Floats) -> Floats:
    """With no folds, each segment is scored by its own fit."""
    losses = np.empty((len(starts), N_FAMILIES, len(log_units)))
    for k in range(len(starts)):
        for j in range(len(log_units)):
            low, high, out = sums.place[j, starts[k]], sums.place[j, stops[k]], scratch(N_FAMILIES)
            if folds:
                cross_fit(sums, j, low, high, folds, buffer, out)
            else:
                self_fit(sums, j, low, high, out)
            _store(out, (high - low) * log_units[j], losses, k, j)
    return losses


@vector_kernel
def _together(sums: Sums, train: Rows, test: Rows, log_units: Floats) -> Floats:
    losses = np.zeros((1, N_FAMILIES, len(log_units)))
    for j in range(len(log_units) if len(test) else 0):
        origin, out = sums.place[j, min(train[0], test[0])], scratch(N_FAMILIES)
        trained, scored, parts = scratch(SIZE), scratch(SIZE), scratch(2)
        _add_rows(sums, j, origin, train, TRAINED, parts, trained)
        count = _add_rows(sums, j, origin, test, SCORED, parts, scored)
        score(sums, j, origin, trained, scored, int(parts[0]), int(parts[1]), out)
        _store(out, count * log_units[j], losses, 0, j)
    return losses


@vector_kernel
def _each_row(sums: Sums, train: Rows, test: Rows, log_units: Floats) -> Floats:
    losses = np.zeros((len(test), N_FAMILIES, len(log_units)))
    for j in range(len(log_units) if len(test) else 0):
        origin, trained, heads = sums.place[j, min(train[0], test[0])], scratch(SIZE), scratch(2)
        _add_rows(sums, j, origin, train, TRAINED, heads, trained)
        for k in range(len(test)):
            scored, parts, out = scratch(SIZE), scratch(2), scratch(N_FAMILIES)
            parts[0], parts[1] = heads[0], heads[1]
            if _add_rows(sums, j, origin, test[k : k + 1], SCORED, parts, scored):
                score(sums, j, origin, trained, scored, int(parts[0]), int(parts[1]), out)
                _store(out, log_units[j], losses, k, j)
    return losses


@inner
def _add_rows(sums: Sums, j: int, origin: int, rows: Rows, part: int, parts: Scratch, out: Scratch) -> int:
    """Add ascending rows, a run at a time; note the part that the head's values play; count the values."""
    count = first = 0
    for k in range(len(rows)):
        if k + 1 == len(rows) or rows[k + 1] != rows[k] + 1:
            low, high = sums.place[j, rows[first]], sums.place[j, rows[k] + 1]
            add_span(sums, j, origin, low, high, out)
            for offset in range(2):
                parts[offset] += part if low <= origin + offset < high else UNSEEN
            count, first = count + high - low, k + 1
    return count


@inner
def _store(out: Scratch, in_units: float, losses: Floats, k: int, j: int) -> None:
    for family in range(N_FAMILIES):
        losses[k, family, j] = out[family] + in_units
