"""Rows folded by a cycle into blocks of turns and bins of a turn, and back again."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel

MOST_BINS = 1440  # of a turn: a day by the minute
MOST_BLOCKS = 48  # of turns, where a cycle is short


class Cycle(NamedTuple):
    turns: Floats  # each row's place, in turns
    rows: float  # in a turn
    name: str = ""  # as a sentence has it
    weekday: int | None = None  # of turn 0, where the turns are days


@dataclass(frozen=True)
class Folded:
    """Rows sorted into cells: a block of turns, and a bin of the turn."""

    cycle: Cycle
    positions: Floats  # of the rows, in bins from the start of the first turn
    cells: Rows
    starts: Rows  # the first row of each block
    numbers: Rows  # of the blocks that have rows
    n_bins: int
    is_ragged: bool  # whether the rows fail to fill the bins one by one

    @classmethod
    def of(cls, cycle: Cycle) -> "Folded":
        n_turns = cycle.turns[-1] - cycle.turns[0]
        is_whole = abs(cycle.rows - round(cycle.rows)) * n_turns < 0.25 or cycle.name != ""
        n_bins = min(max(round(cycle.rows), 1 if is_whole else 64), MOST_BINS)
        per_block = (
            1 if cycle.weekday is not None else int(max(n_bins / cycle.rows, n_turns / MOST_BLOCKS, 1))
        )
        positions = cycle.turns * n_bins
        positions -= positions[0] % 1 - 0.5  # evenly spaced rows then lie in the middles of their bins
        turns, bins = np.divmod(positions.astype(np.int64), n_bins)
        blocks = turns // per_block
        is_first = np.r_[True, blocks[1:] > np.maximum.accumulate(blocks)[:-1]]
        starts = np.flatnonzero(is_first)
        is_ragged = abs(positions[-1] - positions[0] - len(positions) + 1) > 0.1
        cells = (is_first.cumsum() - 1) * n_bins + bins
        return cls(cycle, positions, cells, starts, blocks[starts], n_bins, is_ragged)

    def means(self, x: Floats) -> Floats:
        return cell_means(x, self.cells, len(self.starts) * self.n_bins).reshape(-1, self.n_bins)

    def spread_out(self, table: Floats) -> Floats:
        return _interpolated(table, self.cells, self.positions)


@vector_kernel
def moving_mean(x: Floats, places: Floats, span: float) -> Floats:
    """Over a span that is centred on each row, but kept within the rows. Missing values are skipped."""
    out, low, high, total, count, last = np.empty(len(x)), 0, 0, 0.0, 0, 0.0
    for i in range(len(x)):
        start = max(min(places[i] - span / 2, places[-1] - span), places[0]) + 1e-6 * span
        while high < len(x) and places[high] < start + span:
            if x[high] == x[high]:
                total, count = total + x[high], count + 1
            high += 1
        while places[low] < start and low < i:
            if x[low] == x[low]:
                total, count = total - x[low], count - 1
            low += 1
        out[i] = last = total / count if count else last
    return out


@vector_kernel
def cell_means(x: Floats, cells: Rows, n_cells: int) -> Floats:
    totals, counts = np.zeros(n_cells), np.zeros(n_cells)
    for i in range(len(x)):
        if x[i] == x[i]:
            totals[cells[i]] += x[i]
            counts[cells[i]] += 1
    for cell in range(n_cells):
        totals[cell] /= counts[cell]
    return totals


@vector_kernel
def _interpolated(table: Floats, cells: Rows, positions: Floats) -> Floats:
    n_bins, flat, out = table.shape[1], table.ravel(), np.empty(len(cells))
    for i in range(len(cells)):
        off, own = positions[i] - np.floor(positions[i]) - 0.5, cells[i]
        out[i] = flat[own]
        if abs(off) > 1e-3:
            beside = own - own % n_bins + (own + (1 if off > 0 else -1)) % n_bins
            out[i] += abs(off) * (flat[beside] - flat[own])
    return out
