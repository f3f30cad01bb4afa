"""What a bin's depth would be with no change of copies: from GC content, mappability and normal samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.engine.expect.ridge import out_of_fold, splines
from cpstream.engine.genome.noise import likely_edges, middle

FOLDS = 32  # at most: more chromosomes share them
_MOST_BINS = 60_000  # that a fit sees, from all over the genome
_FEWEST_BINS = 20  # for each term of the fit
_GRID = 256
_ROUNDS = 3
_WILD = 4.0  # standard deviations
_COMPONENTS = 4  # of the ways in which a panel's samples differ
_MALE_X = -0.4  # in log2 depth
_OWN_CHANGE = 0.5  # in log2: a normal sample further than this from its panel has a variant there


class Bias(NamedTuple):
    """A curve for each cause, as the other folds show it."""

    grids: Floats  # (causes, points)
    curves: Floats  # (folds, causes, points)

    def of(self, causes: Floats, folds: Rows) -> Floats:
        """The log2 that some bins' causes, as (causes, bins), would give them."""
        bias = np.zeros(len(folds))
        for fold in np.unique(folds):
            rows = np.flatnonzero(folds == fold)
            for x, grid, curve in zip(causes, self.grids, self.curves[fold], strict=True):
                bias[rows] += np.interp(x[rows], grid, curve)
        return bias


def learn_bias(log2: Floats, causes: Floats, folds: Rows) -> Bias | None:
    """From bins in order, or None if they are too few. A fold holds whole chromosomes.

    Copy number goes with GC content too, as on chromosome 19. So each segment has a level of its own, the
    curves are fitted to what varies within segments, and the two steps take turns.
    """
    rows = np.flatnonzero(np.isfinite(log2) & np.isfinite(causes).all(axis=0))
    rows = rows[:: len(rows) // _MOST_BINS + 1]
    y, causes, folds = log2[rows], causes[:, rows], folds[rows]
    count = min(9, len(rows) // (_FEWEST_BINS * len(causes)))
    if count < 3 or len(np.unique(folds)) < 2:
        return None
    grids = np.linspace(causes.min(axis=1), causes.max(axis=1), _GRID).T
    terms = [splines(np.r_[x, grid], count) for x, grid in zip(causes, grids, strict=True)]
    basis, width = np.hstack([each[: len(y)] for each in terms]), count * len(causes)
    at_grid = np.array([each[len(y) :] - each[: len(y)].mean(axis=0) for each in terms])
    # Rows with no value, and with one term each or none, draw every fold's coefficients out of the fit.
    probes, probed = np.tile(np.eye(width + 1, width), (FOLDS, 1)), np.repeat(np.arange(FOLDS), width + 1)
    ends, left = np.flatnonzero(np.diff(folds)) + 1, y
    for turn in range(_ROUNDS):
        edges = likely_edges(left, ends) if turn else np.r_[0, ends, len(y)]
        off = np.abs(_within(left[:, None], edges, np.ones(len(y), bool))[:, 0])
        is_tame = off <= _WILD * 1.483 * middle(off)
        both = _within(np.c_[basis, y], edges, is_tame)[is_tame]
        found = out_of_fold(
            np.vstack([both[:, :-1], probes]),
            np.r_[both[:, -1], np.full(len(probes), np.nan)],
            np.r_[folds[is_tame], probed],
        )[len(both) :].reshape(FOLDS, width + 1)
        coefficients = (found[:, :-1] - found[:, -1:]).reshape(FOLDS, len(causes), count)
        bias = Bias(grids, np.einsum("fct,cgt->fcg", coefficients, at_grid))
        left = y - bias.of(causes, folds)
    return bias


def _within(columns: Floats, edges: Rows, counts: Mask) -> Floats:
    """Less each segment's mean of the rows that count."""
    totals = np.add.reduceat(columns * counts[:, None], edges[:-1])
    sizes = np.maximum(np.add.reduceat(counts.astype(float), edges[:-1]), 1)
    return columns - np.repeat(totals / sizes[:, None], np.diff(edges), axis=0)


def pooled(normals: Sequence[Floats], is_x: Mask, is_y: Mask) -> Floats:
    """From each normal sample's log2, as rows: the panel's, and then the main ways in which they differ.

    Women have no say on Y. Beside women, a man's X counts double.
    """
    panel = np.array(normals, np.float32)
    is_male = np.array([middle(x[is_x & np.isfinite(x)]) < _MALE_X for x in panel])
    if is_x.any() and not is_male.all():
        panel[np.ix_(is_male, is_x)] += 1
        panel[np.ix_(~is_male, is_y)] = np.nan
    usual, is_known = np.full(panel.shape[1], np.nan), np.isfinite(panel).any(axis=0)
    usual[is_known] = np.nanmedian(panel[:, is_known], axis=0) if len(panel) > 1 else panel[0, is_known]
    if len(panel) < 3:
        return usual[None]
    own = np.nan_to_num(panel - usual.astype(np.float32)).clip(-_OWN_CHANGE, _OWN_CHANGE)
    sizes, directions = np.linalg.eigh(own @ own.T)
    # A direction that is only noise would hand the panel's noise on to every sample.
    is_shared = sizes[::-1][:_COMPONENTS] > 1.5 * np.median(sizes)
    return np.vstack([usual, directions.T[::-1][:_COMPONENTS][is_shared] @ own])
