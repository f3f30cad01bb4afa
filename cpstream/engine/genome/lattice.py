"""Centre, purity and ploidy, from the lattice that a sample's levels lie on.

With purity p, n copies give a ratio in proportion to p n + 2 (1 - p). The level in the middle of the genome
is tried as each number of copies, with each purity, and the posterior says how sure the best of them is.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from cpstream.core.arrays import Floats

_PURITIES = np.geomspace(0.04, 1, 82)  # steps of 4%
_PURE = (0.15, 0.02)  # the prior of a purity of 1: in a diploid, as germlines are; and in others
_MIDDLES = (1, 2, 3, 4, 5, 6)  # the copies tried for the middle of the genome
_MOST = 14  # copies; a segment with more says nothing of the lattice
# How far levels stray beyond their own errors, in log2: from corrected genomes to raw amplicons.
_SCATTERS = np.array([0.003, 0.008, 0.016, 0.03, 0.05, 0.08, 0.14, 0.25, 0.45, 0.8])
_RESPONSE = 0.03  # and by this share of their distance from the centre
# Each copy further from the middle is rarer by one of these factors. A middle of two copies is the
# likeliest, and the more so in a quiet genome.
_DECAYS = np.array([0.01, 0.1, 0.3, 0.55])
_IF_DIPLOID, _IF_NOT = np.array([0.25, 0.25, 0.25, 0.25]), np.array([0.001, 0.014, 0.13, 0.255])
_UNEVEN = 0.2  # the same factor, for each copy that the minor allele is short of half
_SUBCLONAL = 0.15 * _DECAYS[:, None, None, None]  # the share of segments on no lattice: one change in ten
_SUBCLONAL_REACH = 0.4  # their mean distance from the centre, in log2
_VIABLE = 25e6  # bases: no cell lives without a longer stretch
_NO_COPIES = (0.03, 1e-4)  # the prior of a shorter and of a longer one
_STRAY = 0.05  # of the usual depth: what mismapped reads leave where there are no copies
_DOUBLED = 2.7  # the ploidy from which a genome counts as doubled
_SEGMENTS = 150  # the longest decide
_SAME_PURITY = 0.06
_FEW = 5  # chromosomes. Fewer are filled up with some at 0, so that they are not centred on their event.
_NEAR = 0.2  # in log2: how far a cluster of levels may lie from the median to be taken for the centre


class Segments(NamedTuple):
    level: Floats
    error: Floats
    n_bins: Floats
    length: Floats  # in bases
    imbalance: Floats  # of the commoner allele above a half, or NaN
    imbalance_error: Floats

    def where(self, chosen: np.ndarray) -> "Segments":
        return Segments(*(column[chosen] for column in self))


class Lattice(NamedTuple):
    centre: float  # the level of `baseline` copies
    baseline: int
    purity: float
    ploidy: float  # the mean number of copies
    scatter: float
    confidence: float  # the posterior of this baseline with about this purity
    baseline_confidence: float  # with any

    @property
    def depth(self) -> float:
        """The copies of the average cell where nothing has changed."""
        return self.purity * self.baseline + 2 * (1 - self.purity)

    def copies(self, shift: Floats, germline: Floats | float = 2.0) -> Floats:
        """In a tumour cell, at a log2 of `shift` from the chromosome's unchanged level."""
        ratio = 2.0 ** np.clip(shift, -30, 30)
        return germline * (ratio * self.depth / 2 - 1 + self.purity) / self.purity

    def shift(self, copies: Floats, germline: Floats | float = 2.0) -> Floats:
        ratio = 2 * (self.purity * copies / germline + 1 - self.purity) / self.depth
        return np.log2(np.maximum(ratio, 1e-9))


def fit(segments: Segments, n_chromosomes: int, purity: float | None, ploidy: float | None) -> Lattice:
    """From the segments of the autosomes. A `purity` or `ploidy` that is given holds."""
    if not len(segments.level):
        return Lattice(0.0, max(round(ploidy or 2), 1), purity or 1.0, ploidy or 2.0, 0.0, 0.0, 1.0)
    unseen = max(_FEW - n_chromosomes, 0) * segments.n_bins.sum() / n_chromosomes
    median = _median(np.r_[segments.level, 0.0], np.r_[segments.n_bins, unseen])
    centre = nearest_cluster(segments, median, _NEAR)
    everywhere = segments._replace(level=segments.level - centre)
    middles = sorted({*_MIDDLES, max(round(ploidy or 2), 1)})
    purities = _PURITIES if purity is None else np.array([purity])
    pure = np.where(np.equal(middles, 2), *_PURE)[:, None]
    prior = np.log((1 - pure) * purities / purities.sum() + pure * (purities == purities[-1]))
    scores = np.array([_scores(everywhere, k, purities, unseen, ploidy) for k in middles]) + prior[..., None]
    posterior = np.exp(scores - logsumexp(scores))  # (middles, purities, scatters)
    is_same = np.abs(purities - purities[:, None]) <= _SAME_PURITY
    place = int((posterior.sum(axis=2) @ is_same).max(axis=1).argmax())
    own, middle = posterior[place].sum(axis=1), middles[place]
    nearby = is_same[(own @ is_same).argmax()]
    best = float(purities[(own * nearby).argmax()])
    # Too small a scatter makes false calls, so it is taken from the upper side of its posterior.
    scatter = _SCATTERS[np.searchsorted(posterior.sum(axis=(0, 1)).cumsum(), 0.75)]

    centre = nearest_cluster(segments, centre, _NEAR / 2, scatter)
    everywhere = segments._replace(level=segments.level - centre)
    if purity is None:
        finer = np.unique((best * np.linspace(0.94, 1.06, 25)).clip(0, 1))
        best = float(finer[logsumexp(_scores(everywhere, middle, finer, unseen, ploidy), axis=1).argmax()])
    found = Lattice(centre, middle, best, 0.0, float(scatter), float(own[nearby].sum()), float(own.sum()))
    mean = _mean_copies(found.copies(everywhere.level), segments.n_bins, middle, unseen)
    # Where gains outweigh the rest of a near-diploid genome, they are gains still.
    baseline = max(round(ploidy), 1) if ploidy else min(middle, 2 if mean < _DOUBLED else round(float(mean)))
    centre += float(found.shift(np.array(baseline)))
    return found._replace(centre=centre, baseline=baseline, ploidy=ploidy or float(mean))


def nearest_cluster(segments: Segments, start: float, reach: float, scatter: float = 0.0) -> float:
    """The mean level of the nearest well-filled cluster of segments, or `start` if none is within reach."""
    near = segments.where(np.argsort(-segments.n_bins, kind="stable")[: 10 * _SEGMENTS])
    width = np.hypot(1.5 * near.error, max(1.5 * scatter, 0.015))

    def pull(level: Floats | float) -> Floats:
        return near.n_bins * np.exp(-0.5 * ((near.level - level) / width) ** 2)

    tried = near.level[np.abs(near.level - start) <= reach]
    filled = pull(tried[:, None]).sum(axis=1)
    if filled.max(initial=0) < 0.05 * near.n_bins.sum():
        return start
    level = float(tried[(filled * np.exp(-3 * np.abs(tried - start) / reach)).argmax()])
    for _ in range(8):
        level = float(np.average(near.level, weights=pull(level)))
    return level


def allele_odds(segments: Segments, purities: Floats, copies: Floats) -> Floats:
    """Prior times likelihood of each number of copies of the minor allele, along a new last axis.

    The segments lie along the last axis of `copies`, which `purities` must broadcast to.
    """
    n, p, minor = copies[..., None], purities[..., None], np.arange(_MOST // 2 + 1)
    prior = np.where(2 * minor <= n, _UNEVEN ** np.clip(n // 2 - minor, 0, 2), 0.0)
    expected = (p * (n / 2 - minor) / np.maximum(p * n + 2 - 2 * p, 1e-9)).clip(0, 0.5)
    found, error = segments.imbalance[:, None], segments.imbalance_error[:, None]
    # Squares have normal errors even near balance. Purity is known to a few percent, and no share is over 1.
    spread = np.hypot(error * (2 * found + error), 0.12 * found**2 + found**4) + 1e-5
    likelihood = 0.995 * np.exp(-0.5 * ((found**2 - expected**2) / spread) ** 2) + 0.005
    return prior / prior.sum(axis=-1, keepdims=True) * np.nan_to_num(likelihood, nan=1.0)


def _scores(segments: Segments, middle: int, purities: Floats, unseen: float, ploidy: float | None) -> Floats:
    """The log of likelihood times the prior of the ploidy, as (purities, scatters)."""
    p, ratio = purities[:, None], 2.0 ** segments.level.clip(-30, 30)
    depth = p * middle + 2 * (1 - p)
    copies = (ratio * depth - 2 * (1 - p)) / p
    prior = _ploidy_prior(_mean_copies(copies, segments.n_bins, middle, unseen), middle, ploidy)
    longest = np.argsort(-segments.n_bins, kind="stable")[:_SEGMENTS]
    weights, segments, ratio = _weights(segments)[longest], segments.where(longest), ratio[longest]

    # Only the nearest numbers of copies count: (4, purities, segments).
    n = np.floor(copies[:, longest] - 1).clip(0, _MOST - 3) + np.arange(4)[:, None, None]
    off = np.log2((ratio + _STRAY) / ((p * n + 2 * (1 - p)) / depth + _STRAY))
    alleles = allele_odds(segments, p, n).sum(axis=-1) if np.isfinite(segments.imbalance).any() else 1.0
    decays = _DECAYS[:, None, None, None]
    empty = np.where(segments.length > _VIABLE, *_NO_COPIES[::-1]) * np.minimum(decays / 0.1, 1)
    odds = np.where(n > 0, decays ** np.abs(n - middle) * (1 - decays) / (1 + decays), empty) * alleles

    shown, damped = np.log2((ratio + _STRAY) / (1 + _STRAY)), ratio / (ratio + _STRAY)
    own = (damped * segments.error) ** 2 + (_RESPONSE * shown) ** 2 + (0.6 * (1 - damped) ** 2) ** 2
    spread = np.sqrt(own + (damped * _SCATTERS[:, None]) ** 2)[:, None, None, :]
    densities = np.exp(-0.5 * np.minimum((off / spread) ** 2, 200)) / (np.sqrt(2 * np.pi) * spread)
    elsewhere = _SUBCLONAL * np.exp(-np.abs(shown) / _SUBCLONAL_REACH) / (2 * _SUBCLONAL_REACH) + 1e-5
    elsewhere *= np.where(np.isfinite(segments.imbalance), 0.2, 1.0)  # it can have any balance, too
    each = np.log((1 - _SUBCLONAL) * np.einsum("dnps,tnps->dpts", odds, densities) + elsewhere) @ weights
    usual = _IF_DIPLOID if middle == 2 or ploidy else _IF_NOT
    return logsumexp(each + np.log(usual)[:, None, None], axis=0) + prior[:, None]


def _weights(segments: Segments) -> Floats:
    """Short segments are often germline variants or artefacts, so they count little beside long events."""
    is_changed = np.abs(segments.level) > 5 * segments.error + 0.03
    full = min(segments.n_bins.sum() / 100, segments.n_bins[is_changed].max(initial=0) or np.inf)
    return np.minimum(np.sqrt(segments.n_bins / full), 1.0)


def _mean_copies(copies: Floats, n_bins: Floats, middle: int, unseen: float) -> Floats:
    return (copies.clip(0, _MOST) @ n_bins + middle * unseen) / (n_bins.sum() + unseen)


def _ploidy_prior(mean: Floats, middle: int, given: float | None) -> Floats:
    """Two tumours in three are near diploid. The others have doubled their genome, and lost some of it."""
    if given:  # users give the mean, or the commonest number
        off = np.minimum(np.abs(mean - given), abs(middle - given))
        return -0.5 * (off / 0.1) ** 2 if abs(middle - given) > 0.5 else np.zeros(len(mean))
    near, doubled = (np.exp(-0.5 * ((mean - at) / sd) ** 2) / sd for at, sd in ((2, 0.35), (3.3, 0.65)))
    return np.log(0.65 * near + 0.35 * doubled + 1e-3)


def _median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
