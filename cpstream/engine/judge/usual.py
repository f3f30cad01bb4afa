"""Hold each contrast against the series' own earlier ones at that scale: cross-fitting, one level up.

A contrast's score is its size over a bar. The bar is the higher of two: some deviations of the earlier
contrasts, which does for noise; and a margin over their record, which does for habits. Earlier alarms are
left out of both, until the third of a kind.
"""

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.runtime.jit import Record, Scratch, inner, scratch, vector_kernel
from cpstream.engine.clean.scales import running_median
from cpstream.engine.judge.contrasts import (
    MEAN,
    NOISE,
    NOISE_FROM,
    contrast,
    first_row,
    strides_of,
    summarise,
)
from cpstream.engine.timeline import UNTIMED_DAY

ROW, WIDTH, ASPECT, BEFORE, AFTER, SCORE = range(6)  # the fields of a peak
LEAST_SCORE = 0.4  # lower peaks are not reported
FEWEST = 4  # spans to compare with
_RANKS = 5  # of the largest contrasts, which are kept
_YOUNG = 8  # spans of any width that may learn from later ones
_RISE, _FALL, _SQUARES, _ALARM, _REACHED = range(5)  # of each cell of one width; a rise and a fall each reach


@vector_kernel
def peaks(
    x: Floats, widths: Floats, spans: tuple[int, int], limits: tuple[float, float], bars: np.ndarray
) -> Floats:
    """(peaks, fields) of a column with no missing value.

    `spans` are the timeline's `learning` and `peers`. `limits` are the step to which the values are rounded,
    and the furthest that one may lie from its running median.
    """
    n, rules, (grain, furthest) = len(x), bars[0], limits
    medians, sums = np.empty(n), np.zeros((3, n + 1))
    running_median(x, medians)
    last = x[0]
    for i in range(n):
        value = min(max(x[i], medians[i] - furthest), medians[i] + furthest)
        sums[0, i + 1], sums[1, i + 1] = sums[0, i] + medians[i], sums[1, i] + value
        sums[2, i + 1], last = sums[2, i] + np.sqrt(abs(value - last)), value
    step, found, count = (sums[2, n] / n) ** 2, np.empty((n + 64, 6)), 0
    contrasts, cells = np.empty(n + 2), np.empty((6, n // 2 + 2))
    for width in widths:
        depth = 1 if width < 3 else int(rules.depth if width < rules.wide else rules.wide_depth)
        least_noise = 0.1 * (step + grain) + 1e-300
        summaries = summarise(x, sums[0 if width < NOISE_FROM else 1], sums[2], width, least_noise)
        strides, young = strides_of(width), max(int(spans[0] / width), _YOUNG)
        scale = width, depth, young, max(int(spans[1] / width), 2 * young)
        for aspect in range(len(summaries)):
            own, first = contrasts[: summaries.shape[1]], count
            contrast(summaries[aspect], depth, strides, own)
            # A rounded value flickers by one grain, and a count of rare events by a few.
            floor = rules.louder if aspect == NOISE else grain * min(4 / width if aspect == MEAN else 2, 1.2)
            count = _scan(own, summaries[aspect], scale, floor + 1e-300, rules, cells, found, count)
            for peak in found[first:count]:
                span = int(peak[ROW])
                peak[ROW], peak[WIDTH], peak[ASPECT] = first_row(span, width), width, aspect
                peak[BEFORE], peak[AFTER] = summaries[aspect, span] - own[span], summaries[aspect, span]
                if aspect != NOISE:
                    around = medians[int(max(peak[ROW] - 8 * width, 0)) : int(peak[ROW] + width)]
                    peak[SCORE] = min(peak[SCORE], abs(own[span]) / (rules.share * _range(around, own[span])))
    return found[:count]


@inner
def _range(x: Floats, change: float) -> float:
    low, high = np.inf, -np.inf
    for value in x:
        low, high = min(low, value), max(high, value)
    return max(high - low, abs(change))


@inner
def _scan(
    c: Floats,
    summaries: Floats,
    scale: tuple[float, int, int, int],
    floor: float,
    rules: Record,
    cells: Floats,
    found: Floats,
    count: int,
) -> int:
    """Add the peaks of the contrasts `c` to the first `count` that are `found`."""
    strides = strides_of(scale[0])
    n_cells, (_, depth, young, peers) = -(-len(c) // strides), scale
    for cell in range(n_cells):
        rise, fall, squares, stop = 0.0, 0.0, 0.0, min(strides * (cell + 1), len(c))
        high = low = 0.0
        for k in range(np.uint64(strides * cell), np.uint64(stop)):
            high, low = summaries[k] if c[k] > rise else high, summaries[k] if -c[k] > fall else low
            rise, fall, squares = max(rise, c[k]), max(fall, -c[k]), squares + c[k] ** 2
        cells[_REACHED + _RISE, cell], cells[_REACHED + _FALL, cell] = high, low
        cells[_RISE, cell], cells[_FALL, cell] = rise, fall
        cells[_SQUARES, cell], cells[_ALARM, cell] = squares / (stop - strides * cell), 0.0
    # A bar takes a pass over the past. So the last one serves for a peak that cannot be a record.
    rises, falls = (np.inf, 0.0, 0), (np.inf, 0.0, 0)
    for cell in range(1, n_cells):
        side = _RISE if cells[_RISE, cell] >= cells[_FALL, cell] else _FALL
        size, (bar, safe, then) = cells[side, cell], rises if side == _RISE else falls
        is_known = size <= safe and cell < 2 * then and (then < young) == (cell < young)
        if size < LEAST_SCORE * (bar if is_known else floor):
            continue
        k, is_peak = strides * cell, True
        while abs(c[k]) < size:
            k += 1
        for other in range(max(k - strides, 0), min(k + strides + 1, len(c))):
            is_peak &= c[other] / c[k] < 1 or (other >= k and c[other] == c[k])
        if not is_peak:
            continue
        if not is_known:
            bar, safe = _bar(cells, cell, min(peers, n_cells) if cell < young else cell, side, scale, rules)
            bar = max(bar, floor)
            rises, falls = ((bar, safe, cell), falls) if side == _RISE else (rises, (bar, safe, cell))
        for other in range(cell - 1, min(cell + depth + 1, n_cells) if size > bar else 0):
            cells[_ALARM, other] = 1.0
        if size >= LEAST_SCORE * bar and count < len(found):
            found[count, ROW], found[count, SCORE], count = k, size / bar, count + 1
    return count


@inner
def _bar(
    cells: Floats, own: int, stop: int, side: int, scale: tuple[float, int, int, int], rules: Record
) -> tuple[float, float]:
    """The bar, and a size that is surely no record, from the cells before `stop`."""
    width, depth = scale[0], scale[1]
    near, far = own - 1 - (width >= rules.wide), own + min(depth, 2)
    top, alarms, later = scratch(_RANKS), scratch(_RANKS), scratch(_RANKS)
    record, count, squares = 0.0, 0, 0.0
    for cell in range(1, stop):
        if near <= cell <= far:
            continue
        size = cells[side, cell]
        is_peak = size >= cells[side, cell - 1] and (
            cell == stop - 1 or cell == near - 1 or size > cells[side, cell + 1]
        )
        apart = abs(cells[_REACHED + side, cell] - cells[_REACHED + side, own])
        is_alike = is_peak and apart < max(size, cells[side, own]) / 2  # a stair's next step is no repeat
        if cells[_ALARM, cell]:
            _rank(size * is_alike, alarms)
            continue
        if cell > own:  # one later fault is no habit
            _rank(size * is_alike, later)
        elif is_peak:
            record = max(record, size)
        count, squares = count + 1, squares + cells[_SQUARES, cell]
        _rank(max(cells[_RISE, cell], cells[_FALL, cell]), top)
    if count < FEWEST:
        return np.inf, 0.0
    for _ in range(3):
        limit, squares = rules.cap**2 * squares / count, 0.0
        for cell in range(1, stop):
            squares += (
                0.0 if near <= cell <= far or cells[_ALARM, cell] else min(cells[_SQUARES, cell], limit)
            )
    record = max(record, later[1])
    deviations = (rules.deviations + rules.narrower * np.log(max(UNTIMED_DAY / width, 1))) * (
        1 + rules.few / count
    )
    tail = min(max(record / (top[_RANKS - 1] + 1e-300), 1.0) ** rules.tail, rules.heaviest)
    bar = max(deviations * np.sqrt(squares / count), rules.margin * max(record * tail, alarms[2]))
    return bar, record if own >= scale[2] else min(record, top[_RANKS - 1])


@inner
def _rank(size: float, largest: Scratch) -> None:
    for place in range(_RANKS if size > largest[_RANKS - 1] else 0):
        size, largest[place] = min(size, largest[place]), max(size, largest[place])
