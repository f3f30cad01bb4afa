"""Summaries of a column over spans of one width, and how each differs from the spans before it."""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import Scratch, inlined, inner, nested, scratch

MEAN, NOISE, LOW, HIGH, SWING = range(
    5
)  # the aspects. Noise is the log of a step's size, as its mean root has it
STRIDES = 4  # spans start so many times in a width
TAIL = 0.025  # the share of a span's rows that lie beyond its low, and beyond its high
NOISE_FROM, TAILS_FROM = 12, 60  # rows in a span: fewer say too little
_PROBES = 160  # rows of a span that give its low and its high
_KEPT = int(TAIL * _PROBES) + 2


@nested
def summarise(x: Floats, sums: Floats, steps: Floats, width: float, least_noise: float) -> Floats:
    """(aspects, spans). `sums` and `steps` are the running sums of the values and of their steps' roots."""
    strides = strides_of(width)
    count, pace = max(int(len(x) * strides / width) - strides + 1, 0), width / strides
    out = np.empty((5 if width >= TAILS_FROM else 2 if width >= NOISE_FROM else 1, count))
    for k in range(count):
        start, stop = np.uint64(k * pace + 0.5), np.uint64(min((k + strides) * pace + 0.5, len(x)))
        out[MEAN, k] = (sums[stop] - sums[start]) / np.float64(stop - start)
        if width >= NOISE_FROM:
            out[NOISE, k] = np.log(
                ((steps[stop] - steps[start + np.uint64(1)]) / (width - 1)) ** 2 + least_noise
            )
    if width >= TAILS_FROM:
        _fill_tails(x, pace, out)
    return out


def summary(x: Floats, aspect: int) -> Floats:
    """The same of any rows along the first axis, but with noise as it is. NaN if there are too few."""
    x = x[np.isfinite(x)] if x.ndim == 1 else x
    if len(x) < 2:
        return np.full(x.shape[1:], np.nan)
    if aspect in (MEAN, NOISE):
        return x.mean(axis=0) if aspect == MEAN else np.sqrt(abs(x[1:] - x[:-1])).mean(axis=0) ** 2
    x, place = np.sort(x, axis=0), min(int(TAIL * len(x)) + 1, len(x) // 2)
    return x[place] if aspect == LOW else x[-1 - place] - (x[place] if aspect == SWING else 0)


@inner
def first_row(span: int, width: float) -> int:
    return int(span * width / strides_of(width) + 0.5)


@inner
def strides_of(width: float) -> int:
    return min(int(width), STRIDES)


@inner
def contrast(summaries: Floats, depth: int, strides: int, out: Floats) -> None:
    """Each span against the mean of `depth` spans before it, or of those that there are."""
    whole = min(depth * strides, len(summaries))
    for k in range(whole):
        count, before = k // strides, 0.0
        for back in range(1, count + 1):
            before += summaries[k - back * strides]
        out[k] = summaries[k] - before / count if 3 * count >= depth else 0.0
    later, own = out[whole:], summaries[whole:]
    for k in range(len(later)):
        later[k] = own[k]
    for back in range(1, depth + 1 if len(later) else 0):
        earlier = summaries[whole - back * strides :]
        for k in range(len(later)):
            later[k] -= earlier[k] / depth


@nested
def _fill_tails(x: Floats, pace: float, out: Floats) -> None:
    """From the few least and greatest of each stride, which its spans share."""
    n_probes = min(int(pace), _PROBES // STRIDES)
    kept = int(TAIL * STRIDES * n_probes) + 2
    extremes = np.empty((out.shape[1] + STRIDES - 1, 2, _KEPT))
    for stride in range(len(extremes)):
        lows, highs = scratch(_KEPT), scratch(_KEPT)  # both hold their least values, and highs are negated
        for place in range(_KEPT):
            lows[place] = highs[place] = np.inf
        for probe in range(n_probes):
            value = x[min(int((stride + probe / n_probes) * pace + 0.5), len(x) - 1)]
            _insert(value, lows)
            _insert(-value, highs)
        for place in range(_KEPT):
            extremes[stride, 0, place], extremes[stride, 1, place] = lows[place], highs[place]
    for k in range(out.shape[1]):
        for side in range(2):
            least = scratch(_KEPT)
            for place in range(_KEPT):
                least[place] = extremes[k, side, place]
            for stride in range(k + 1, k + STRIDES):
                for place in range(kept):
                    _insert(extremes[stride, side, place], least)
            out[LOW + side, k] = -least[kept - 1] if side else least[kept - 1]
        out[SWING, k] = out[HIGH, k] - out[LOW, k]


@inlined
def _insert(value: float, least: Scratch) -> None:
    for place in range(_KEPT):  # with no branch, which random values would mostly take wrongly
        held = least[place]
        least[place], value = value if value < held else held, held if value < held else value
