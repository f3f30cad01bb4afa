"""The judge's contrasts, row by row: where each first passes a bar that only earlier rows have set.

So a crossing does not depend on when it is looked for, and one pass finds those of a whole history.
"""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, vector_kernel
from cpstream.engine.judge.contrasts import MEAN, NOISE, STRIDES, SWING, first_row, summarise

START, STOP, WIDTH, ASPECT, BEFORE, AFTER, BAR, PEAK, DEPTH = range(9)  # the fields of a crossing
SPIKE = 3  # rows: what comes back so soon is no change
_SUDDEN = 5.0  # mean steps: a row so far from the last may be a spike
_DEPTH = 7  # earlier spans that a span is compared with: for a day, a whole week
_FEWEST = 6  # earlier spans, from which there is a bar
_TOP, _ALARMS = 5, 3  # the largest usual contrasts that are kept; and the rises, or falls, that make a habit


class Bars(NamedTuple):
    """A bar is the higher of one for noise and one for habits."""

    deviations: float = 5.3  # of the earlier contrasts: normal noise passes this once in a million rows
    margin: float = 1.3  # times their record,
    tail: float = 0.8  # times the record's lead over the fifth largest to this power, as heavy tails need,
    heaviest: float = 3.0  # up to this
    few: float = 3.5  # after m spans, both are raised by this over m
    louder: float = 0.4  # the log of the least change of noise that matters
    infancy: float = 300  # rows, and
    first_spans: float = 12  # spans, in which a crossing at once counts as a habit


@vector_kernel
def without_spikes(x: Floats) -> tuple[Floats, Rows]:
    """The values, and the rows that it took to be sure of each. A last few that may be a spike are left."""
    y, needed, step = x.copy(), np.arange(len(x)) + 1, 0.0
    for i in range(1, len(x)):
        is_known = i > 2 * SPIKE and step > 0
        if is_known and abs(x[i] - y[i - 1]) > _SUDDEN * step:
            if i + SPIKE >= len(x):
                return y[:i], needed[:i]
            middle, needed[i] = np.sort(x[i - SPIKE : i + SPIKE + 1])[SPIKE], i + SPIKE + 1
            y[i] = middle if abs(x[i] - middle) > _SUDDEN * step else x[i]
        needed[i] = max(needed[i], needed[i - 1])
        step += (min(abs(x[i] - x[i - 1]), 2 * _SUDDEN * step if is_known else np.inf) - step) / min(i, 200)
    return y, needed


@vector_kernel
def crossings(x: Floats, widths: Floats, caution: Floats, grain: float, bars: np.ndarray) -> Floats:
    """(crossings, fields). Every other width tests only the mean. `caution` is a factor on each row's bar."""
    sums, steps = np.zeros(len(x) + 1), np.zeros(len(x) + 1)
    for i in range(len(x)):
        sums[i + 1], steps[i + 1] = sums[i] + x[i], steps[i] + (abs(x[i] - x[i - 1]) ** 0.5 if i else 0.0)
    step, found, top = (
        (steps[-1] / len(x)) ** 2,
        np.empty((len(x) // 4 + 64, 9)),
        np.empty(_TOP + 2 * _ALARMS),
    )
    count = _scan(x, 1.0, MEAN, max(1.2 * grain, 1e-3 * step), caution, bars, top, found, 0)
    for place, width in enumerate(widths):
        summaries = summarise(x, sums, steps, width, 0.1 * (step + grain) + 1e-300)
        for aspect in range(1 if place % 2 else min(len(summaries), SWING)):
            floor = max(grain * (min(4 / width, 1.2) if aspect == MEAN else 1.2), 1e-3 * step)
            floor = bars[0].louder if aspect == NOISE else floor
            count = _scan(summaries[aspect], width, aspect, floor, caution, bars, top, found, count)
    return found[:count]


@inner
def _scan(
    spans: Floats,
    width: float,
    aspect: int,
    floor: float,
    caution: Floats,
    bars: np.ndarray,
    top: Floats,
    found: Floats,
    count: int,
) -> int:
    """A width's worth of contrasts is a cell. It counts as usual one cell later, unless a crossing came."""
    strides, depth = (1, 1) if width == 1 else (STRIDES, _DEPTH)
    top[:] = 0.0
    usual, squares, n_cells, restart, filled, k = np.inf, 0.0, 0, 0, 0, strides
    cell = last = older = energy = last_energy = 0.0
    while k < len(spans):
        n, before = min((k - restart) // strides, depth), 0.0
        for back in range(1, n + 1):
            before += spans[k - back * strides] / n
        louder = np.sqrt((1 + 1 / n) / (1 + 1 / depth)) if n < depth else 1.0
        size, start = abs(spans[k] - before) / louder, k if width == 1 else first_row(k, width)
        bar = max(usual * caution[start], floor)
        if size > bar and count < len(found):
            restart, peak = k + strides - 1, 0.0
            for later in range(k, min(restart + 1, len(spans))):
                peak = max(peak, abs(spans[later] - before))
            own = found[count]
            own[START], own[WIDTH], own[ASPECT], own[DEPTH] = start, width, aspect, n
            own[STOP] = np.ceil((k + strides) * width / strides)
            own[BEFORE], own[AFTER], own[BAR], own[PEAK] = before, spans[k], bar * louder, peak
            is_habit = start < bars[0].infancy or n_cells < bars[0].first_spans
            _enter(peak, top, 0 if is_habit else _TOP + _ALARMS * (spans[k] > before))
            usual, count, k = _bar(top, squares, n_cells, bars), count + 1, restart + strides
            cell, last, energy, last_energy, filled = 0.0, 0.0, 0.0, 0.0, 0
            continue
        cell, energy, filled, k = max(cell, size), energy + size * size / strides, filled + 1, k + 1
        if filled == strides:
            is_record = last > top[_TOP - 1] and last >= older and last > cell
            if is_record:
                _enter(last, top, 0)
            squares += min(last_energy, 9 * squares / n_cells) if n_cells > 4 and squares else last_energy
            older, last, last_energy, cell, energy, filled, n_cells = (
                last,
                cell,
                energy,
                0.0,
                0.0,
                0,
                n_cells + 1,
            )
            if n_cells >= _FEWEST and (is_record or n_cells < 64 or n_cells % 8 == 0):
                usual = _bar(top, squares, n_cells, bars)
    return count


@inner
def _bar(top: Floats, squares: float, n_cells: int, bars: np.ndarray) -> float:
    deviation = np.sqrt(squares / n_cells)
    fifth = max(top[_TOP - 1], deviation, 1e-300)
    excess = fifth / (deviation * np.sqrt(1.6 * np.log(n_cells)) + 1e-300)  # 1 in normal noise
    lead = min(max(top[0] / fifth, 1.0) ** bars[0].tail * max(excess, 1.0), bars[0].heaviest)
    return (1 + bars[0].few / n_cells) * max(
        bars[0].deviations * deviation, bars[0].margin * max(top[0] * lead, top[-1], top[-1 - _ALARMS])
    )


@inner
def _enter(value: float, largest: Floats, first: int) -> None:
    for k in range(first, first + (_ALARMS if first else _TOP)):
        largest[k], value = max(largest[k], value), min(largest[k], value)
