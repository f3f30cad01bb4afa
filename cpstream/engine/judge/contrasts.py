"""Summaries of a column over spans of one width, and how each differs from the spans before it."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import inner, nested

MEAN, NOISE, LOW, HIGH, SWING = range(5)  # the aspects. Noise is the log of the mean size of a step
STRIDES = 4  # spans start so many times in a width
TAIL = 0.025  # the share of a span's rows that lie beyond its low, and beyond its high
NOISE_FROM, TAILS_FROM = 12, 60  # rows in a span: fewer say too little
_PROBES = 160  # rows of a span that give its low and its high


@nested
def summarise(x: Floats, sums: Floats, steps: Floats, width: float, least_noise: float) -> Floats:
    """(aspects, spans). `sums` and `steps` are the running sums of the values and of their steps' sizes."""
    count = max(int(len(x) * STRIDES / width) - STRIDES + 1, 0)
    out = np.empty((5 if width >= TAILS_FROM else 2 if width >= NOISE_FROM else 1, count))
    extremes = np.empty((2, int(TAIL * _PROBES) + 2))
    for k in range(count):
        start, stop = first_row(k, width), min(first_row(k + STRIDES, width), len(x))
        out[MEAN, k] = (sums[stop] - sums[start]) / (stop - start)
        if len(out) > NOISE:
            out[NOISE, k] = np.log((steps[stop] - steps[start + 1]) / (stop - start - 1) + least_noise)
        if len(out) > LOW:
            out[LOW, k], out[HIGH, k] = _tails(x[start:stop], extremes)
            out[SWING, k] = out[HIGH, k] - out[LOW, k]
    return out


def summary(x: Floats, aspect: int) -> Floats:
    """The same of any rows along the first axis, but with noise as it is. NaN if there are too few."""
    x = x[np.isfinite(x)] if x.ndim == 1 else x
    if len(x) < 2:
        return np.full(x.shape[1:], np.nan)
    if aspect in (MEAN, NOISE):
        return x.mean(axis=0) if aspect == MEAN else abs(x[1:] - x[:-1]).mean(axis=0)
    x, place = np.sort(x, axis=0), min(int(TAIL * len(x)) + 1, len(x) // 2)
    return x[place] if aspect == LOW else x[-1 - place] - (x[place] if aspect == SWING else 0)


@inner
def first_row(span: int, width: float) -> int:
    return int(span * width / STRIDES + 0.5)


@inner
def contrast(summaries: Floats, depth: int, out: Floats) -> None:
    """Each span against the mean of `depth` spans before it, or of those that there are."""
    for k in range(len(summaries)):
        count, before = min(k // STRIDES, depth), 0.0
        for back in range(1, count + 1):
            before += summaries[k - back * STRIDES]
        out[k] = summaries[k] - before / count if 3 * count >= depth else 0.0


@inner
def _tails(x: Floats, extremes: Floats) -> tuple[float, float]:
    n_probes = min(len(x), _PROBES)
    kept, pace = int(TAIL * n_probes) + 2, len(x) / n_probes
    lows, highs = extremes[0], extremes[1]  # both hold their least values in order, and highs are negated
    for k in range(kept):
        lows[k] = highs[k] = np.inf
    for phase in range(7):  # a slope in its own order would be all insertions
        for probe in range(phase, n_probes, 7):
            value = x[int(probe * pace)]
            if value < lows[kept - 1]:
                _insert(value, lows, kept)
            if -value < highs[kept - 1]:
                _insert(-value, highs, kept)
    return lows[kept - 1], -highs[kept - 1]


@inner
def _insert(value: float, least: Floats, count: int) -> None:
    place = count - 1
    while place and least[place - 1] > value:
        least[place] = least[place - 1]
        place -= 1
    least[place] = value
