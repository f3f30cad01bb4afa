"""From a sample's bins to how well each segment's level and allele balance are known."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.engine.genome.alleles import imbalances
from cpstream.engine.genome.noise import doubts_of, learn_genome, track_of
from cpstream.engine.genome.weighing import PRIOR_BINS, WAVE_LENGTHS

_WILD = 25.0  # a squared step between neighbours counts up to this many of the usual


class Measures(NamedTuple):
    """Per segment, but for the `noise`."""

    noise: float  # the standard deviation of a bin
    n_bins: Rows  # those that have not failed
    level_error: Floats
    baf: Floats
    baf_error: Floats


def measure(
    log2: Floats, weights: Floats, baf: Floats, segment: Rows, chromosome: Rows, is_usual: Mask
) -> Measures:
    """The bins are in order, and each has its `segment`.

    Each segment has its `chromosome`, and `is_usual` if the noise may be learned there.
    """
    count, track = len(chromosome), track_of(log2, weights, "log2")
    own = segment[track.rows]
    learned = is_usual[own] | (not is_usual[own].any())
    ends = np.flatnonzero(np.diff(chromosome[own[learned]])) + 1
    usual = track._replace(
        rows=np.arange(learned.sum()), values=track.values[learned], weights=track.weights[learned]
    )
    n_bins, (found, baf_error) = np.bincount(own, minlength=count), imbalances(baf, segment, count)
    if len(usual.rows) < 4:
        return Measures(np.nan, n_bins, np.full(count, np.inf), 0.5 + found, baf_error)
    noise = learn_genome(usual, ends)

    w, is_within = track.weights, own[1:] == own[:-1]
    steps = np.minimum((np.diff(track.values) / noise.size) ** 2 * w[1:] * w[:-1] / (w[1:] + w[:-1]), _WILD)
    loudness = (np.bincount(own[1:], steps * is_within, count) + PRIOR_BINS) / (n_bins - 1 + PRIOR_BINS)
    white = np.maximum(loudness, 1.0) / np.maximum(np.bincount(own, w, count), 1e-9)
    n, kept = np.maximum(n_bins, 1)[:, None], np.exp(-1 / WAVE_LENGTHS)
    shares = ((1 + kept) / n - 2 * kept * (1 - kept**n) / (n**2 * (1 - kept))) / (1 - kept)
    variance = white + (shares @ doubts_of([noise], [0.0], 0.0).waves[0]).clip(0)
    return Measures(noise.size, n_bins, noise.size * np.sqrt(variance), 0.5 + found, baf_error)
