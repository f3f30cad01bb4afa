"""A cheap, generous scan for rows that may be breaks, at every scale."""

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import inner, nested
from cpstream.core.runtime.vectors import next_marked
from cpstream.engine.models.families.gains import Window
from cpstream.engine.models.families.moments import VALUES, WEIGHTS, Sums

_CELL = 4  # rows that are summed before any comparison
_COUNT, _WEIGHT, _SUM, _SQUARES, _STEPS, _DRIFT = range(6)
_PAD = 2


@nested
def screen(window: Window, shocks: Floats, evidence: float) -> Rows:
    """Rows where the two sides differ, each with how far it was compared: (candidates, 2), finest first."""
    (d, n), sums, shares, rules = shocks.shape, window.sums, window.shares, window.rules
    count = -(-n // _CELL)
    cells, scores = np.zeros((6, count + 2 * _PAD)), np.zeros(2 * count + 130)
    found, size = np.empty((n + 64, 2), np.int64), 0
    for j in range(d):
        _fill_cells(sums, j, cells)
        blocks, offset = count, 0
        lag = min(
            window.correlations[j], lag_of_steps(sums.series[j, VALUES, : sums.place[j, n]]) + rules.step_lag
        )
        while blocks >= 2:
            _compare(cells, blocks, sums.floor[j], lag, d > 1, scores[offset : offset + blocks])
            blocks, offset = _merge(cells, blocks), offset + blocks + 1
    jumps = np.zeros(n, np.bool_)
    for j in range(d):
        shock, far = shocks[j], rules.jump + 0.01 * min(d, 50)
        for i in range(n):
            jumps[i] |= abs(shock[i]) > far
    row = next_marked(jumps, 1, n)
    while row < n:
        if not jumps[row - 1]:
            found[size, 0], found[size, 1] = row, 0
            size += 1
        row = next_marked(jumps, row + 1, n)
    blocks, offset, width = count, 0, _CELL
    while blocks >= 2:
        least = 0.45 * min(evidence, 10) + 0.6 * np.log(blocks)
        if d > 1:
            least += 0.12 * shares.sum() + 0.6 * np.log(shares.sum()) - 2.0
        for i in range(offset + 1, offset + blocks):
            if scores[i] > least and scores[i] > scores[i - 1] and scores[i] >= scores[i + 1]:
                found[size, 0], found[size, 1] = (i - offset) * width, 2 * width
                size += 1
        blocks, offset, width = (blocks + 1) // 2, offset + blocks + 1, 2 * width
    return found[:size]


@inner
def lag_of_steps(x: Floats) -> float:
    """The lag-1 correlation that steps over one row and over two imply. Frequent jumps hardly raise it."""
    near = far = 1e-9
    for i in range(len(x) - 2):
        near += abs(x[i + 1] - x[i])
        far += abs(x[i + 2] - x[i])
    return (far / near) ** 2 - 1


@inner
def _fill_cells(sums: Sums, j: int, cells: Floats) -> None:
    x, weight, place = sums.series[j, VALUES], sums.series[j, WEIGHTS], sums.place[j]
    n, count = len(x), cells.shape[1] - 2 * _PAD
    previous, previous_weight = x[0], weight[0]
    for cell in range(count):
        low, high = place[cell * _CELL], place[min((cell + 1) * _CELL, n)]
        mass, total, squares, steps, first = 0.0, 0.0, 0.0, 0.0, previous
        for i in range(np.uint64(low), np.uint64(high)):
            mass += weight[i]
            total += weight[i] * x[i]
            squares += weight[i] * x[i] ** 2
            steps += min(weight[i], previous_weight) * (x[i] - previous) ** 2
            previous, previous_weight = x[i], weight[i]
        slot = cell + _PAD
        cells[_COUNT, slot], cells[_WEIGHT, slot], cells[_SUM, slot] = high - low, mass, total
        cells[_SQUARES, slot], cells[_STEPS, slot], cells[_DRIFT, slot] = squares, steps, previous - first


@inner
def _merge(cells: Floats, blocks: int) -> int:
    """Double the width of the blocks."""
    merged = (blocks + 1) // 2
    for kind in range(len(cells)):
        row = cells[kind, _PAD:]
        for i in range(merged):
            row[i] = row[2 * i] + row[2 * i + 1]
        row[merged] = row[merged + 1] = 0.0
    return merged


@inner
def _compare(
    cells: Floats, blocks: int, floor: float, usual_lag: float, pooled: bool, scores: Floats
) -> None:
    """Score the change of level, or of the steps' size or mean, between the two blocks on either side."""
    count, weight, total, squares, steps = cells[0], cells[1], cells[2], cells[3], cells[4]
    drift = cells[_DRIFT]
    slack = 2.0 if pooled else 0.0  # what a column gains by chance must not pile up
    for i in range(blocks):
        n_left, n_right = count[i] + count[i + 1] + 1e-9, count[i + 2] + count[i + 3] + 1e-9
        w_left, w_right = weight[i] + weight[i + 1] + 1e-9, weight[i + 2] + weight[i + 3] + 1e-9
        left, right = (total[i] + total[i + 1]) / w_left, (total[i + 2] + total[i + 3]) / w_right
        n = n_left + n_right
        within = squares[i] + squares[i + 1] + squares[i + 2] + squares[i + 3]
        variance = max(within - w_left * left**2 - w_right * right**2, 0.0) / n + floor
        step_left = (steps[i] + steps[i + 1]) / n_left + 2 * floor
        step_right = (steps[i + 2] + steps[i + 3]) / n_right + 2 * floor
        lag = max(1 - (step_left * n_left + step_right * n_right) / (2 * n * variance), 0.0)
        lag = min(max(lag + 2 * (1 + 3 * lag) / n, usual_lag), 0.97)  # short spans understate it
        between = w_left * w_right / (w_left + w_right) * (left - right) ** 2
        # Roots stand for logarithms here, as they run on vectors.
        level = n * (np.sqrt(1 + between * (1 - lag) / (n * variance * (1 + lag))) - 1)
        contrast = (step_left + step_right) ** 2 / (4 * step_left * step_right)
        spread = 2.5 * n_left * n_right / n * (np.sqrt(np.sqrt(contrast)) - 1)
        turn = (drift[i] + drift[i + 1]) * n_right - (drift[i + 2] + drift[i + 3]) * n_left
        turn = 0.5 * turn**2 / (n_left * n_right * (step_left * n_left + step_right * n_right))
        scores[i] += max(max(level, spread, turn) - slack, 0.0) if min(n_left, n_right) > 3 else 0.0
