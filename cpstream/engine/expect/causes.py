"""What the other columns say of one: smooth terms in them, each kept only if the loss out of fold falls.

Each block of rows has a level of its own in training. So a fault that shifts a column misleads no fit.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.expect.ridge import penalised, solve, splines
from cpstream.engine.timeline import Timeline

MOST_CAUSES = 4  # the mean of four like sensors adds only an eighth to the noise of a fifth
LAGS = (2.0, 5.0, 16.0, 64.0)  # in rows; a mixture of these slow averages stands for any lag between them
WORTH = 0.04  # the share of the squared error that a term must save
WARY = 20.0  # times a prediction's variance in theory, which knows neither of bias nor of correlated errors
_BLOCKS, _FEWEST, _MOST = 24, 24, 144  # blocks; and the rows of one that train, at least and at most
BUFFER = 1  # blocks on each side of one, which its fit does not see
_FOLDS = 4


class Fit(NamedTuple):
    mean: Floats  # NaN where a cause is missing
    doubt: Floats  # the factor by which the spread grows where the fit extrapolates
    causes: tuple[int, ...]
    loss: float  # out of fold, as a share of what the clock alone leaves
    straight_loss: float  # the same, of straight lines in the causes, with no clock


class Causes:
    """Some columns, as causes of each other."""

    def __init__(self, columns: list[Floats], clock_parts: list[Floats | None], line: Timeline) -> None:
        self.line, n_rows = line, len(columns[0])
        self.size = max(n_rows // _BLOCKS, _FEWEST)
        self.starts = np.arange(n_rows // self.size) * self.size
        self.picked = self.starts[:, None] + np.arange(0, self.size, -(-self.size // _MOST))
        self.centres, self.units = np.array([_centre_and_unit(x) for x in columns]).T
        self.x = (np.array(columns) - self.centres[:, None]) / self.units[:, None]
        self.parts = [
            None if part is None else part / unit for part, unit in zip(clock_parts, self.units, strict=True)
        ]
        self._splines: dict[int, Floats] = {}

    @cached_property
    def _related(self) -> Floats:
        """The columns' correlations within blocks. A block with a step counts as any other."""
        x = _centred(self.x[:, self.picked].transpose(1, 2, 0))
        sizes = np.sqrt((x**2).mean(axis=1, keepdims=True))
        x = (x / np.maximum(sizes, np.median(sizes, axis=0) + 1e-9)).reshape(-1, len(self.x))
        products = x.T @ x
        norms = np.sqrt(products.diagonal()) + 1e-9
        return products / norms / norms[:, None]

    def fit(self, target: int, least: float = 0.0) -> Fit | None:
        """None if the causes' straight lines and curves save less than the share `least` of the error."""
        if len(self.starts) < 2 * _FOLDS or not (causes := self._choose(target, least)):
            return None
        y = self.x[target][self.picked]
        is_known = np.isfinite(y) & np.isfinite(self.x[causes][:, self.picked]).all(axis=0)
        if is_known.sum() < _FOLDS * _FEWEST:
            return None
        own = self.parts[target]
        terms = [np.zeros((self.x.shape[1], 1)) if own is None else own[:, None]]
        design = _centred(np.where(is_known[..., None], np.dstack([y, terms[0][self.picked]]), np.nan))
        sums = design.transpose(0, 2, 1) @ design
        base = loss = _loss(sums)
        used = set[int]()
        for stage, inputs, term in self._terms(causes):
            if stage > 1 and loss > (1 - least) * base:
                return None
            more = _centred(np.where(is_known[..., None], term[self.picked], np.nan))
            wider = np.concatenate([design, more], axis=2)
            wider_sums = wider.transpose(0, 2, 1) @ wider
            if (tried := _loss(wider_sums)) < (1 - WORTH) * loss:
                design, sums, loss, used = wider, wider_sums, tried, used | set(inputs)
                terms.append(term)
        if (not used and (least or own is None)) or loss > (1 - least) * base:
            return None
        kept = tuple(cause for cause in causes if cause in used)
        mean, doubt = self._predicted(np.hstack(terms), self.x[target], sums)
        mean = self.centres[target] + self.units[target] * mean
        lines = _centred(np.where(is_known[..., None], self.x[[target, *causes]].T[self.picked], np.nan))
        straight = _loss(lines.transpose(0, 2, 1) @ lines)
        return Fit(mean, doubt, kept, loss / base, straight / base)

    def _choose(self, target: int, least: float) -> list[int]:
        """Forward, by partial correlation. Among few columns all are tried, as a curve may have none."""
        related, chosen = self._related.copy(), list[int]()
        is_known = np.isfinite(self.x[:, self.picked])
        is_open = (is_known & is_known[target]).sum(axis=(1, 2)) > 0.8 * is_known[target].sum()
        is_open[target] = False
        while len(chosen) < MOST_CAUSES:
            gains = np.where(
                is_open & (related.diagonal() > 1e-6), related[target] ** 2 / (related.diagonal() + 1e-9), -1
            )
            if gains[best := int(gains.argmax())] < 0 or related[target, target] < 1e-9:
                break
            related -= np.outer(related[best], related[best]) / related[best, best]
            chosen.append(best)
            is_open[best] = False
        is_copy = related[target, target] < 1e-9
        is_hopeless = len(self.x) > MOST_CAUSES + 1 and related[target, target] > 1 - least / 2
        return [] if least and (is_copy or is_hopeless) else chosen

    def _terms(self, causes: list[int]) -> Iterator[tuple[int, tuple[int, ...], Floats]]:
        """Each with its stage and its causes: lines, then curves and lags, then products."""
        for j in causes:
            part = self.parts[j]
            yield 0, (j,), self.x[j][:, None] if part is None else np.c_[self.x[j], part]
        for j in causes:
            yield 1, (j,), self._curve(j)
            powers = np.c_[self.x[j], np.clip(self.x[j], -4, 4) ** 2]
            yield 1, (j,), np.hstack([_slow_average(powers, self.line.places, lag) for lag in LAGS])
        for j, k in permutations(causes[:3], 2):
            yield 2, (j, k), self._curve(j) * self.x[k][:, None]

    def _curve(self, j: int) -> Floats:
        if j not in self._splines:
            if len(self._splines) > 4 * MOST_CAUSES:
                self._splines.clear()
            self._splines[j] = np.c_[self.x[j], splines(self.x[j])]
        return self._splines[j]

    def _predicted(self, basis: Floats, y: Floats, sums: Floats) -> tuple[Floats, Floats]:
        """The mean and the doubt. The level is the first days', so that a later shift stays in view."""
        errors, blocks = _errors(sums), np.arange(len(sums))
        is_apart = abs(blocks - blocks[:, None]) > BUFFER
        teachers = (blocks < self.line.horizons(self.starts, _FOLDS)[:, None]) & is_apart
        trained = np.tensordot(teachers * np.minimum(2 * np.median(errors) / errors, 1.0) ** 2, sums, 1)
        inverses = np.linalg.inv(penalised(trained[:, 1:, 1:]))
        early = self.picked.ravel()
        early = early[np.isfinite(y[early] + basis[early].sum(axis=1))]
        early = early[: max(early.searchsorted(min(self.line.learning, len(y)) // 2), _FEWEST)]
        basis, (mean, leverage) = basis - basis[early].mean(axis=0), np.empty((2, len(y)))
        for start, stop, inverse, moments in zip(
            self.starts, [*self.starts[1:], None], inverses, trained[:, 1:, 0], strict=True
        ):
            weights = basis[start:stop] @ inverse
            mean[start:stop], leverage[start:stop] = (
                weights @ moments,
                (weights * basis[start:stop]).sum(axis=1),
            )
        usual = np.median(leverage[early])
        return y[early].mean() + mean, np.sqrt((1 + WARY * leverage.clip(0)) / (1 + WARY * usual))


def _centre_and_unit(x: Floats) -> tuple[float, float]:
    if not len(known := x[np.isfinite(x)]) or not (size := known.max() / 2 - known.min() / 2):
        return known[0] if len(known) else 0.0, 1.0
    scaled = (known - known[0]) / size
    return known[0] + size * scaled.mean(), size * scaled.std()


def _centred(blocks: Floats) -> Floats:
    """(blocks, rows, columns) less each block's means; 0 where missing."""
    is_known = np.isfinite(blocks)
    filled = np.where(is_known, blocks, 0.0)
    return (
        filled - filled.sum(axis=1, keepdims=True) / np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    ) * is_known


def _errors(sums: Floats) -> Floats:
    """Each block's squared error under the fit on the other folds. The target is the first column."""
    folds: Rows = np.arange(len(sums)) * _FOLDS // len(sums)
    sizes = sums[:, 0, 0] + 1e-300
    others = (folds != np.arange(_FOLDS)[:, None]) * np.minimum(4 * np.median(sizes) / sizes, 1.0)
    trained = np.tensordot(others, sums, 1)
    fits = np.c_[-np.ones(_FOLDS), solve(trained[:, 1:, 1:], trained[:, 1:, 0])][folds]
    return np.maximum((fits[:, None, :] @ sums @ fits[..., None]).ravel(), 0) + 1e-9 * sizes.mean()


def _loss(sums: Floats) -> float:
    """A geometric mean, which the few blocks with a fault in them hardly move."""
    errors = _errors(sums)
    return float(np.exp(np.log(errors + 0.1 * errors.mean()).mean()))


@vector_kernel
def _slow_average(x: Floats, places: Floats, lag: float) -> Floats:
    """Of each column, forgetting by time and not by rows."""
    out, usual = np.empty(x.shape), np.exp(-1 / lag)
    for j in range(x.shape[1]):
        average, then = 0.0, -np.inf
        for i in range(len(x)):
            if x[i, j] == x[i, j]:
                kept = usual if abs(places[i] - then - 1) < 1e-3 else np.exp((then - places[i]) / lag)
                average, then = kept * average + (1 - kept) * x[i, j], places[i]
            out[i, j] = average
    return out
