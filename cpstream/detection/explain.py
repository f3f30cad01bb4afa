"""What changed at a break, and by how much, in the units of the rows as given."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.findings import RESPONSE
from cpstream.detection.missing import Kept
from cpstream.losses.fits import Fits
from cpstream.losses.methods import MethodLoss
from cpstream.select.changes import change_at


@dataclass(frozen=True)
class Explainer:
    """A break is given as its `row`, with the `start` and `stop` of its two segments."""

    kept: Kept
    loss: MethodLoss
    kinds: tuple[str, ...]
    is_whitened: bool

    def describe(self, start: int, row: int, stop: int) -> tuple[str, int, float, float, float]:
        """The kind, the column, its value before and after, and the effect.

        Where a regression's slope moved most, the values are that slope's, and the effect is the move
        of the predictions for one standard deviation of the column.
        """
        X, y = self.kept.sample.X, self.kept.sample.y
        if y is None:
            change = change_at(X, start, row, stop)
            kind, place = change.strongest(self.kinds)
            return (
                kind,
                self.kept.columns[place],
                change.before[place],
                change.after[place],
                change.effect[place],
            )
        before, after = self.coefficients(start, row), self.coefficients(row, stop)
        if before is not None and after is not None:
            shift = after - before
            moves = shift[1:] * X[start:stop].std(axis=0)
            place = int(abs(moves).argmax())
            if abs(moves[place]) > abs(shift[0] + X[start:stop].mean(axis=0) @ shift[1:]):
                errors = np.r_[self._errors(start, row, before), self._errors(row, stop, after)]
                effect = moves[place] / max(errors.std(), 1e-6 * abs(moves[place]))
                return "coefficients", self.kept.columns[place], before[1 + place], after[1 + place], effect
        change = change_at(y[:, None], start, row, stop)
        return "coefficients", RESPONSE, change.before[0], change.after[0], change.effect[0]

    def size(self, start: int, row: int, stop: int, least: Floats) -> float:
        """The change of level, or of a regression's predictions, over the `least` that counts."""
        X, y, least = self.kept.sample.X, self.kept.sample.y, np.maximum(least, 1e-300)
        if y is None:
            change = change_at(X, start, row, stop)
            if change.strongest(list(change.support))[0] != "level":
                return np.inf
            least = least[self.kept.columns] if least.size > 1 else least
            return float(np.nan_to_num(abs(change.after - change.before) / least).max())
        before, after = self.coefficients(start, row), self.coefficients(row, stop)
        if before is None or after is None:
            return float(abs(y[row:stop].mean() - y[start:row].mean()) / least.min())
        moves = self._errors(start, stop, before) - self._errors(start, stop, after)
        return float(np.sqrt(np.mean(moves**2)) / least.min())

    def coefficients(self, start: int, stop: int) -> Floats | None:
        """A segment's intercept and slopes, fitted on all of it at its own grid value."""
        if (fitted := self.loss.fits.scorer.coefficients(np.arange(start, stop))) is None:
            return None
        chosen = fitted[self._exact.choices(np.array([start]), np.array([stop]))[0, 0]].copy()
        if self.is_whitened:  # the filter scales the intercept
            chosen[0] += self._errors(start, stop, chosen).mean()
        return chosen

    @cached_property
    def _exact(self) -> MethodLoss:
        method = "recv" if self.loss.method.endswith("-ho") else self.loss.method
        return replace(self.loss, fits=Fits(self.loss.fits.scorer, self.loss.fits.folds), method=method)

    def _errors(self, start: int, stop: int, coefficients: Floats) -> Floats:
        rows = self.kept.sample[start:stop]
        assert rows.y is not None
        return rows.y - coefficients[0] - rows.X @ coefficients[1:]
