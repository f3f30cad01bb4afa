"""Learn the noise of a track between its breaks: its size, its tails, and its waves.

Many breaks can pass for waves, and waves for many breaks. So the first breaks are found as if there were no
more waves than is known already, the waves are measured between them, and the two steps take turns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.genome.alleles import is_baf
from cpstream.engine.genome.intervals import Bins, propose, summed
from cpstream.engine.genome.weighing import CHANCES, WAVE_LENGTHS, Doubts, own_variance, prune

CLIP = 2.5
_NO_COPIES = -5.0  # in log2. Below it, ratios differ only in how their tool avoids the logarithm of 0.
_WEIGHTLESS = 0.01  # of the median weight: such a bin has failed
_SCALES = 2 ** np.arange(10)  # bins in a mean
_LIKELY = 5.5  # the evidence of a break that the waves are not measured across
_LIKELY_AMONG_MANY = 2.0  # by benchmarks/tumours.py arms. At 0.5, long waves pass for breaks.
_ROUNDS = 10
_MOST_BINS, _STRETCH = 48_000, 3000  # a longer genome is sampled in stretches

# These were chosen on benchmarks/copy_number.py and on the tumours of benchmarks/labelled.py.
# What is expected of a track before it is seen, and how surely: variances in units of its noise.
_USUAL_WAVES = np.array([1.0, 0.0, 0.0, 0.0, 0.0])
_WAVES_ERROR = np.array([0.3, 0.2, 0.1, 0.07, 0.03])
_SMOOTH = 1.35  # the variance between pairs of bins over that between bins: 1 in white noise, 3 in a walk
_IMPLIED = np.array([0.35, 0.3])  # of the waves one length shorter
_HEAVY = np.array([1.0, 1.0, 1.3, 1.3, 1.3])  # real waves have heavier tails than their variance says

# What a few hundred bins cannot rule out. These fade as bins are added, to half at _FEW_BINS.
_FEW_BINS = 500
_UNSEEN_WAVES = 0.03  # a standard deviation in log2, as GC content does not mind how noisy the bins are
_UNSEEN_LENGTHS = np.array([0.0, 1.3, 0.6, 0.35, 0.0])  # the variance at each length, in those units
_RESPONSE, _SATURATION = 0.25, 0.4  # probes differ in how fully they show a change, up to about one copy

_MIDDLING = np.array([0.0, 0.0, 0.75, 0.25, 0.0])  # the lengths of `least_waves`


class Track(NamedTuple):
    """The bins of one column that say something."""

    rows: Rows
    values: Floats  # less their centre
    weights: Floats  # with a median of 1
    centre: float


def track_of(x: Floats, weights: Floats, name: str) -> Track:
    is_known = np.isfinite(x) & (weights > 0)
    usual = middle(weights[is_known])
    rows = np.flatnonzero(is_known & (weights > _WEIGHTLESS * usual))
    values = np.abs(x[rows] - 0.5) if is_baf(name) else x[rows]
    values = values.clip(_NO_COPIES if name == "log2" else -1e100, 1e100)
    centre = middle(values)
    return Track(rows, values - centre, np.minimum(weights[rows] / usual, 1e6), centre)


class Noise(NamedTuple):
    size: float  # the standard deviation of a bin of the median weight, from the steps between neighbours
    tail: float  # one over its degrees of freedom
    n_bins: float  # how many bins it was learned from
    waves: Floats  # the variance at each of WAVE_LENGTHS, in units of size²

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Noise":
        return cls(numbers[0], numbers[1], numbers[2], np.array(numbers[3:]))

    def numbers(self) -> list[float]:
        return [float(f"{number:.6g}") for number in (self.size, self.tail, self.n_bins, *self.waves)]


def _contrast_variances() -> Floats:
    """Half the variance between the means of two runs, times their length: (scales, wave lengths)."""
    kept, m = np.exp(-1 / WAVE_LENGTHS), _SCALES[:, None]
    return (1 + kept - kept * (1 - kept**m) * (3 - kept**m) / (m * (1 - kept))) / (1 - kept)


_DESIGN = _contrast_variances()


def learn(
    track: Track, clip: float = CLIP, genome: Noise | None = None, ends: Sequence[int] = ()
) -> tuple[Noise, Floats]:
    """A track's noise, and its values with lone wild ones tamed.

    `genome` is what the whole sample has shown, and `ends` are the places where chromosomes meet.
    """
    x, w, n = track.values, track.weights, len(track.values)
    # Finer noise than this is lost in the sums.
    size = max(_size(x, w, genome), 1e-12 * np.abs(x).max(initial=0.0), 1e-100)
    if n < 4:
        return Noise(size, 0.1, n, _USUAL_WAVES), x
    tame = _tamed(x / size, w, clip)
    bins = summed(tame[None], w[None], np.ones(n, bool), 2)
    edges, is_fixed = np.array([0, *ends, n]), np.zeros(n + 1, bool)
    is_fixed[edges] = True
    # Faint steps that are left in pass for waves, which then hide them all. So a break is judged as within
    # its own chromosome, and leniently where other chromosomes show the waves too.
    least = _LIKELY_AMONG_MANY if genome or len(ends) else _LIKELY
    least -= CHANCES * np.log(n / np.diff(edges).max())
    edges, noise = propose(bins, edges), Noise(size, 0.03, n, np.eye(len(WAVE_LENGTHS))[0])
    expected, error = _USUAL_WAVES, _WAVES_ERROR
    if genome:
        expected = np.r_[1.0, genome.waves[1:]]
        error, noise = np.minimum(0.3 * error + expected, error), genome._replace(size=size, waves=expected)
    for turn in range(_ROUNDS):
        kept = prune(bins, doubts_of([noise], [track.centre], 0.0, heavy=False), edges, is_fixed, least, 1e9)
        if turn and len(kept) == len(edges):
            break
        edges, noise = kept, noise._replace(waves=_fitted_waves(bins, kept, expected, error))
    levels = np.repeat(np.diff(bins.total[0, edges]) / np.diff(bins.weight[0, edges]), np.diff(edges))
    tail = _tail(np.abs(x / size - levels) * np.sqrt(w), genome)
    return noise._replace(tail=tail, n_bins=max(n, noise.n_bins)), tame * size


def likely_edges(x: Floats, ends: Rows) -> Rows:
    """Where the level of some bins changes, if they have no waves. `ends` are where chromosomes meet."""
    n, ones = len(x), np.ones(len(x))
    size = max(_size(x, ones, None), 1e-9)
    bins = summed(_tamed(x / size, ones, CLIP)[None], ones[None], np.ones(n, bool), 2)
    edges, is_fixed = np.array([0, *ends, n]), np.zeros(n + 1, bool)
    is_fixed[edges] = True
    doubts = doubts_of([Noise(size, 0.03, n, _USUAL_WAVES)], [0.0], 0.0, heavy=False)
    return prune(bins, doubts, propose(bins, edges), is_fixed, _LIKELY, 1e9)


def learn_genome(track: Track, ends: Rows) -> Noise:
    """From a track that holds one chromosome after another. `ends` are the rows where they meet."""
    n = len(track.rows)
    starts = np.union1d(np.arange(0, n, _STRETCH), track.rows.searchsorted(ends))
    stretches = np.split(np.arange(n), starts[(starts > 0) & (starts < n)])[:: n // _MOST_BINS + 1]
    kept, lengths = np.concatenate(stretches), np.cumsum([len(each) for each in stretches])
    sampled = Track(kept, track.values[kept], track.weights[kept], track.centre)
    return learn(sampled, ends=lengths[:-1].tolist())[0]


def doubts_of(
    noises: Sequence[Noise], centres: Sequence[float], least_waves: float, heavy: bool = True
) -> Doubts:
    size, tails, n_bins, waves = (np.array(field, float) for field in zip(*noises, strict=True))
    unseen = _FEW_BINS / (_FEW_BINS + n_bins)
    waves = waves * (_HEAVY if heavy else 1.0)
    # Breaks soak up the longest waves first, so those that are seen imply longer ones.
    waves[:, 3:] = np.maximum(waves[:, 3:], _IMPLIED * waves[:, 2:-1])
    waves[:, 0] -= 1  # which is the noise itself
    waves += np.outer(np.maximum(least_waves - waves[:, 2:].sum(axis=1), 0), _MIDDLING)
    waves += np.outer(unseen * np.minimum((_UNSEEN_WAVES / size) ** 2, 1.0), _UNSEEN_LENGTHS)
    saturation = np.minimum(_SATURATION / size, 6.0)  # or values in small units would never change
    return Doubts(waves, tails, np.array(centres) / size, _RESPONSE * np.sqrt(unseen), saturation)


def _size(x: Floats, w: Floats, genome: Noise | None) -> float:
    squares = np.diff(x) ** 2 * w[1:] * w[:-1] / (w[1:] + w[:-1])
    # Clipped at 2.5 standard deviations, unless most neighbours are equal.
    limit = 13.7 * middle(squares) or np.inf
    borrowed = 30 if genome else 0
    total = np.minimum(squares, limit).sum() / 0.978 + borrowed * (genome.size**2 if genome else 0)
    return float(np.sqrt(total / max(len(squares) + borrowed, 1)))


def _tail(residuals: Floats, genome: Noise | None) -> float:
    """From the share of bins at 3 to 8 robust standard deviations, as Student's law has it.

    Those further out are wild, and say nothing of the rest.
    """
    size = 1.483 * middle(residuals)
    far = np.count_nonzero((residuals > 3 * size) & (residuals < 8 * size)) / len(residuals)
    own = float(np.interp(far, [0.0027, 0.011, 0.029, 0.041], [0.002, 0.11, 0.27, 0.35]))
    return (own * len(residuals) + 100 * (genome.tail if genome else 0.1)) / (len(residuals) + 100)


def middle(values: Floats) -> float:
    """The upper median, or 0 of nothing."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def _fitted_waves(bins: Bins, edges: Rows, expected: Floats, error: Floats) -> Floats:
    from scipy.optimize import nnls

    variances, counts = _contrasts(bins, edges)
    # Where even neighbours are alike, as in a smoothed track, the waves may be any size.
    error = error * max(variances[1] / (_SMOOTH * variances[0] + 1e-9), 1.0) ** 8
    trust = np.sqrt(counts / 2) / np.maximum(variances, 1.0)
    design = np.vstack([_DESIGN * trust[:, None], np.diag(1 / error)])
    return nnls(design, np.concatenate([variances * trust, expected / error]))[0]


@vector_kernel
def _contrasts(bins: Bins, edges: Rows) -> tuple[Floats, Floats]:
    """Per scale, the robust variance between adjacent runs within segments, and how many runs show it."""
    variances, counts = np.ones(len(_SCALES)), np.zeros(len(_SCALES))
    weight, total, squares = bins.weight[0], bins.total[0], np.empty(edges[-1])
    for scale, m in enumerate(_SCALES):
        stride, count = max(int(m) // 2, 1), 0
        for k in range(len(edges) - 1):
            own, error = own_variance(bins, 0, edges[k], edges[k + 1])
            loudness = max(own - error, 1.0)
            for row in range(edges[k] + m, edges[k + 1] - m + 1, stride):
                left, right = weight[row] - weight[row - m], weight[row + m] - weight[row]
                excess = (total[row + m] - total[row]) * left - (total[row] - total[row - m]) * right
                squares[count] = excess * excess / (left * right * (left + right) * loudness + 1e-12)
                count += 1
        if count > 1:
            limit = np.inf
            for _ in range(3):
                clipped = 0.0
                for i in range(count):
                    clipped += min(squares[i], limit)
                variances[scale], limit = clipped / count, 9 * clipped / count
            counts[scale] = count * stride / m
    return variances, counts


@vector_kernel
def _tamed(x: Floats, w: Floats, clip: float) -> Floats:
    """A bin far beyond both its neighbours is drawn back, and from 1.5 `clip` on as far as the nearer one.

    Two bins that agree bear each other out, so the shortest event keeps its height.
    """
    tame, n = np.empty(len(x)), len(x)
    for i in range(n):
        before, after = x[i - 1 if i else 2], x[i + 1 if i < n - 1 else n - 3]
        median = min(max(x[i], min(before, after)), max(before, after))
        off, limit = abs(x[i] - median), clip / np.sqrt(w[i])
        tame[i] = x[i] if off <= limit else median + np.sign(x[i] - median) * max(3 * limit - 2 * off, 0.0)
    return tame
