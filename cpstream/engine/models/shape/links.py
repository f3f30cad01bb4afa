"""Link each short subsequence of a column to those that look most like it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.models.shape.steps import clear_steps

WIDTHS = (8, 16, 32, 64, 128, 256)  # all are used at once, so that none has to be chosen
POINTS = 32  # a wider subsequence is averaged down to this many, which also rids it of noise
# Of the variance. With less between its halves, a subsequence spans many repeats, and tells
# only how their pace wavers.
SLOW_SHARE = 0.05
NEIGHBOURS = 10  # the nearer ones count for more, which spares a segment of few repeats
MOST_CANDIDATES = 16_000  # a longer column offers a random sample, so that time is linear in its rows
DITHER = 0.002  # of the spread: breaks the ties of an exact signal at random, and not by time
_BATCH, _CHUNK = 32, 32  # queries per product, to stay in cache; scores per vector comparison


class Links(NamedTuple):
    """Pairs of subsequences, by their middle rows. Each is listed both ways, in the order of `rows`."""

    rows: Rows
    others: Rows
    weights: Floats
    steps: Rows  # clear steps of level, which no link crosses


def link(column: Floats, rng: np.random.Generator) -> Links:
    known = np.isfinite(column)
    found, steps = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))], np.empty(0, np.int64)
    if (x := scaled(column, known)) is not None:
        dither = DITHER * rng.standard_normal(len(x))
        read = np.flatnonzero(maximum_filter1d(known, WIDTHS[0]))  # a long bridge would be a level
        steps = read[clear_steps((x + dither)[read])]
        x = np.concatenate([stretch - stretch.mean() for stretch in np.split(x, steps)])
        x = x / max(x.std(), 1e-9) + dither
        for width in WIDTHS:
            if 8 * width <= len(x) and (width <= POINTS or _slow_share(x, width // 2) > SLOW_SHARE):
                found.extend(_links_at(x, maximum_filter1d(known, 3), width, rng))  # brief gaps pass
    rows, others, weights = map(np.concatenate, zip(*found, strict=True))
    rows, others, weights = np.r_[rows, others], np.r_[others, rows], np.r_[weights, weights]
    stretch = steps.searchsorted(np.arange(len(column)), "right")
    kept = np.flatnonzero(stretch[rows] == stretch[others])
    kept = kept[np.argsort(rows[kept], kind="stable")]
    return Links(rows[kept], others[kept], weights[kept], steps)


def scaled(column: Floats, known: Mask) -> Floats | None:
    """With unit spread, wild values clipped and gaps bridged by lines. None if nothing varies."""
    values = column[known]
    if len(values) < 2 or values.min() == values.max():
        return None
    values = values / np.abs(values).max()
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
    if low < high:
        values = np.clip(values, 2 * low - high, 2 * high - low)
    values = (values - middle) / np.abs(values - middle).max()
    return np.interp(np.arange(len(column)), np.flatnonzero(known), values / values.std())


def _links_at(
    x: Floats, known: Mask, width: int, rng: np.random.Generator
) -> Iterator[tuple[Rows, Rows, Floats]]:
    """The links among subsequences of one width: by their outlines, their slopes and their spectra."""
    pooled = max(width // POINTS, 1)
    stride = max(pooled // 2, 1)
    starts = np.flatnonzero(_moving_mean(known, width) >= 0.7)  # the others are mostly bridge
    starts = starts[starts % stride == 0]
    asking = starts[starts % (width // 2) == 0]
    if len(starts) > MOST_CANDIDATES:
        starts = np.sort(rng.choice(starts, MOST_CANDIDATES, replace=False))
    points = sliding_window_view(_moving_mean(x, pooled), width - pooled + 1)[:, ::pooled]
    for view in _outlines, np.diff, _spectra:
        queries, candidates = view(points[asking]), view(points[starts])
        # The nearest has the largest q.c - c.c / 2.
        left = np.c_[queries, np.ones(len(queries))].astype(np.float32)
        right = np.vstack([candidates.T, -0.5 * (candidates**2).sum(axis=1)]).astype(np.float32, order="C")
        nearest = np.full((len(asking), NEIGHBOURS), -1)
        for first in range(0, len(asking), _BATCH):
            batch = slice(first, first + _BATCH)
            _nearest(left[batch] @ right, asking[batch], starts, width, nearest[batch])
        query, rank = np.nonzero(nearest >= 0)
        # Wide subsequences are fewer. This weight gives each width the same variance under no change.
        weights = 2 * width**0.5 / (2 + rank)
        yield asking[query] + width // 2, nearest[query, rank] + width // 2, weights


def _moving_mean(x: Floats | Mask, width: int) -> Floats:
    totals = np.r_[0.0, np.cumsum(x)]
    return (totals[width:] - totals[:-width]) / width


def _slow_share(x: Floats, half: int) -> float:
    means = _moving_mean(x, half)
    return float(np.var(means[half:] - means[:-half]) / 2)


def _outlines(points: Floats) -> Floats:
    centred = points - points.mean(axis=1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def _spectra(points: Floats) -> Floats:
    """Of the slopes. They ignore phase, so they match vibrations whose parts are not in step."""
    return np.abs(np.fft.rfft(np.diff(points) * np.hanning(points.shape[1] + 1)[1:-1]))


@vector_kernel
def _nearest(scores: np.ndarray, asking: Rows, starts: Rows, buffer: int, nearest: Rows) -> None:
    """Each query's best candidates beyond the buffer. Only peaks count, or one match would fill all."""
    best, last = np.empty(nearest.shape[1], np.float32), nearest.shape[1] - 1
    for query in range(len(asking)):
        score, found = scores[query], nearest[query]
        best[:] = -1e30
        for first in range(1, len(starts) - 1, _CHUNK):
            chunk, bar, hits = score[first : min(first + _CHUNK, len(starts) - 1)], best[last], np.int32(0)
            for i in range(len(chunk)):
                hits = np.int32(hits | np.int32(chunk[i] > bar))
            if not hits:
                continue
            for j in range(first, first + len(chunk)):
                value = score[j]
                is_peak = value > best[last] and value > score[j - 1] and value >= score[j + 1]
                if is_peak and abs(starts[j] - asking[query]) >= buffer:
                    rank = last
                    while rank and best[rank - 1] < value:
                        best[rank], found[rank] = best[rank - 1], found[rank - 1]
                        rank -= 1
                    best[rank], found[rank] = value, starts[j]
