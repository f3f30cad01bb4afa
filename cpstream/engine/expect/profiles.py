"""A cycle's shape, foretold for each turn from other turns: their trimmed mean, less its noisy harmonics."""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Rows
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.expect.folding import Cycle, Folded, cell_means, moving_mean
from cpstream.engine.models.columnwise.steps import fit_steps
from cpstream.engine.timeline import Timeline

MEMORY = 14  # the nearest blocks that train one: they add a twelfth to the noise, and follow the seasons
EDGE = 4.0  # times the mean that smoothing takes from a bin: more is a sharp edge, and is put back
STEP, MOST_STEPS = 10.0, 3  # times the lower third of the level's moves, which is 4 deviations
SURE = 4.0  # standard errors by which a term must lower the loss; several terms and lengths are tried
WORTH = 0.03  # and the share of the loss that it must save
WEEKENDS = ((5, 6), (6,), (4, 5))  # the days that may differ from the others; Monday is 0


class Profile(NamedTuple):
    values: Floats  # for each row, about 0
    loss: float  # out of fold, as a share of the loss without it


def fit_profile(x: Floats, folded: Folded, line: Timeline, is_given: bool = False) -> Profile | None:
    """None if the cycle does not foretell x, unless it `is_given`."""
    cycle = folded.cycle
    if cycle.turns[-1] - cycle.turns[0] < 2:
        return _one_wave(x, cycle)
    span = np.ceil(max(7 / cycle.rows, 1))  # whole turns, over which the cycle cancels
    horizons, level = line.horizons(folded.starts, 2), moving_mean(x, cycle.turns, span)
    table = folded.means(x - level)
    kinds, table, (foretold, counts), losses = _by_kind_of_day(table, level, folded, horizons)
    base = _losses(table)
    if not is_given and (losses > (1 + 1 / counts.clip(1)) * base).mean() > 0.9:
        return None
    # A rough shape mends the level beside a weekend, an outage or a step, and centres each row in its bin.
    has_step = _step(level, cycle.turns, span) is not None
    for _ in range(
        2 if folded.is_ragged and not cycle.name else int(folded.is_ragged or kinds.any() or has_step)
    ):
        rough = _rough(x, foretold, kinds, folded)
        table = folded.means(_less_level(x - folded.spread_out(rough), cycle.turns, span)) + rough
        foretold, counts = _foretold(table, horizons, kinds)
    foretold = _smoothed(table, foretold, counts)
    losses = _losses(table - foretold)
    if not (is_given or _is_better(losses, base, SURE)):
        return None
    return Profile(folded.spread_out(foretold), float(losses.sum() / (base.sum() or 1.0)))


def _less_level(rest: Floats, turns: Floats, span: float) -> Floats:
    """Less its moving mean, which starts afresh at each of a few large steps."""
    level = moving_mean(rest, turns, span)
    for _ in range(MOST_STEPS):
        if (middle := _step(level, turns, span)) is None:
            break
        start, stop = np.maximum.accumulate(turns).searchsorted([middle - span, middle + span])
        rows = start + np.flatnonzero(np.isfinite(rest[start:stop]))
        if len(rows) < 4:
            break
        x, counts = rest[rows], np.arange(1, len(rows))
        split = 1 + int(((x - x.mean()).cumsum()[:-1] ** 2 / (counts * (len(x) - counts))).argmax())
        rest = rest - (x[split:].mean() - x[:split].mean()) * (np.arange(len(rest)) >= rows[split])
        level = moving_mean(rest, turns, span)
    return rest - level


def _step(level: Floats, turns: Floats, span: float) -> float | None:
    """The turn at which the level moves far more than it usually does in a span."""
    grid = np.arange(turns[0], turns[-1], max(span / 4, (turns[-1] - turns[0]) / len(level)))
    levels = np.interp(grid, turns, level)
    if len(moves := abs(levels[4:] - levels[:-4])) < 4:
        return None
    is_clear = moves.max() > STEP * np.partition(moves, len(moves) // 3)[len(moves) // 3]
    return float(grid[moves.argmax() + 2]) if is_clear else None


def _by_kind_of_day(
    table: Floats, level: Floats, folded: Folded, horizons: Rows
) -> tuple[Rows, Floats, tuple[Floats, Floats], Floats]:
    """Each block's kind, the table with the kinds' own levels, what is foretold of it, and the losses."""
    cycle, kinds = folded.cycle, np.zeros(len(table), np.int64)
    found = _foretold(table, horizons, kinds)
    best = kinds, table, found, _losses(table - found[0])
    if cycle.weekday is None or len(table) < 7:
        return best
    grid = np.arange(cycle.turns[0], cycle.turns[-1] + 0.25, 0.25)[: 8 * len(level)]
    usual = _within_a_week(np.interp(grid, cycle.turns, level))
    weekly = table + folded.means(level - np.interp(cycle.turns, grid, usual))
    for weekend in WEEKENDS if _has_odd_days(weekly - found[0], folded) else ():
        kinds = np.isin((folded.numbers + cycle.weekday) % 7, weekend).astype(np.int64)
        found = _foretold(weekly, horizons, kinds)
        if _is_better(losses := _losses(weekly - found[0]), best[3], SURE / 2):
            best = kinds, weekly, found, losses
    return best


def _has_odd_days(errors: Floats, folded: Folded) -> bool:
    """Whether errors a week apart are alike at all, which spares most series the trial of each kind."""
    later = folded.numbers.searchsorted(folded.numbers + 7)
    days = np.flatnonzero(folded.numbers.take(later, mode="clip") == folded.numbers + 7)
    errors = np.nan_to_num(errors)
    products, squares = (errors[days] * errors[later[days]]).sum(axis=1), (errors**2).sum(axis=1)
    return len(days) < 7 or np.mean(products / np.sqrt(squares[days] * squares[later[days]] + 1e-300)) > 0.1


def _rough(x: Floats, foretold: Floats, kinds: Rows, folded: Folded) -> Floats:
    """For each block, the one shape of its kind, at a level that the moves from day to day give."""
    members = np.arange(kinds.max() + 1)[:, None] == kinds
    shapes = members @ foretold / members.sum(axis=1, keepdims=True).clip(1)
    shapes = (shapes - shapes.mean(axis=1, keepdims=True))[kinds]
    if not kinds.any():
        return shapes
    levels = cell_means(x - folded.spread_out(shapes), folded.cells // folded.n_bins, len(kinds))
    moves = np.diff(levels) * np.diff(kinds)
    is_known, offsets = np.isfinite(moves) & (np.diff(kinds) != 0), np.zeros(len(kinds))
    for day in np.flatnonzero(kinds) if is_known.any() else ():
        seen = max(is_known[:day].sum() + 1, 2)  # up to the end of this weekend
        offsets[day] = np.median(moves[is_known][:seen][-MEMORY // 2 :])
    return shapes + offsets[:, None]


def _one_wave(x: Floats, cycle: Cycle) -> Profile:
    """Of a cycle that the user names and that has not yet repeated. Short differences give a first fit."""
    waves, lag = np.c_[np.sin(2 * np.pi * cycle.turns), np.cos(2 * np.pi * cycle.turns)], len(x) // 50 + 1
    moves, rises = waves[lag:] - waves[:-lag], x[lag:] - x[:-lag]
    kept = np.isfinite(rises)
    for _ in range(2):
        sizes = np.linalg.lstsq(moves[kept], rises[kept])[0]
        errors = abs(rises - moves @ sizes)
        kept = errors <= 3 * np.median(errors[kept]) if kept.any() else kept
    rest = x - waves @ sizes
    edges = fit_steps(rest / (np.nanmean(abs(np.diff(rest))) + 1e-300), 100.0)
    parts = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    x, *both = (
        np.nan_to_num(one - cell_means(one, parts, len(edges))[parts]) for one in (x, *(waves.T + 0 * x))
    )
    return Profile(waves @ np.linalg.lstsq(np.transpose(both), x)[0], 1.0)


def _within_a_week(daily: Floats) -> Floats:
    """The medians of four levels a day. They ignore a weekend, and follow a step at once."""
    size = min(29, len(daily))
    medians = np.sort(np.lib.stride_tricks.sliding_window_view(daily, size))[:, size // 2]
    return medians[np.clip(np.arange(len(daily)) - size // 2, 0, len(medians) - 1)]


def _is_better(losses: Floats, base: Floats, sure: float) -> bool:
    """Over the blocks up to any one, so that a cycle which later changes still counts."""
    gains = (base - losses)[base > 0] / np.maximum(base, losses)[base > 0]
    counts = np.arange(1, len(gains) + 1)
    means = gains.cumsum() / counts
    errors = np.sqrt(np.maximum((gains**2).cumsum() / counts - means**2, 0) / np.maximum(counts - 1, 1))
    return bool(((means > WORTH + 1.5 / counts**1.5) & (means > sure * errors * (1 + 3 / counts)))[2:].any())


@vector_kernel
def _losses(errors: Floats) -> Floats:
    """Each block's mean error, about the errors' own level over a turn."""
    (n_blocks, n_bins), flat = errors.shape, errors.ravel()
    sums, span, out = np.zeros((2, len(flat) + 1)), min(max(n_bins, 7), len(flat)), np.zeros(n_blocks)
    for i in range(len(flat)):
        is_known = flat[i] == flat[i]
        sums[0, i + 1], sums[1, i + 1] = sums[0, i] + (flat[i] if is_known else 0.0), sums[1, i] + is_known
    for k in range(n_blocks):
        for i in range(k * n_bins, (k + 1) * n_bins):
            low = max(min(i - span // 2, len(flat) - span), 0)
            error = abs(flat[i] - (sums[0, low + span] - sums[0, low]) / (sums[1, low + span] - sums[1, low]))
            out[k] += error if error == error else 0.0
        out[k] /= max(sums[1, (k + 1) * n_bins] - sums[1, k * n_bins], 1.0)
    return out


def _smoothed(table: Floats, foretold: Floats, counts: Floats) -> Floats:
    """Each harmonic shrinks by its share of noise, as in ridge with a penalty for each."""
    spectra = np.fft.rfft(foretold)
    errors = abs(np.fft.rfft(np.nan_to_num(table - foretold))) ** 2
    noise = np.partition(errors, len(errors) // 2, axis=0)[len(errors) // 2] / np.log(2)
    noise[1:-1] = np.maximum(noise[1:-1], (noise[:-2] + noise[1:-1] + noise[2:]) / 3)
    power = (abs(spectra) ** 2).mean(axis=0) + 1e-300
    noise *= np.mean(1 / (counts + 1))
    pooled = np.convolve(np.minimum(power / (noise + 1e-300), 4), np.ones(15) / 15)[
        7:-7
    ]  # an edge has many faint ones
    kept = np.maximum(1 - np.minimum(2.5 * noise / power, 1.3 / (pooled + 1e-9)) ** 2, 0)
    lost = foretold - np.fft.irfft(spectra * kept, table.shape[1])
    usual, nearby = (
        abs(lost).mean(axis=1, keepdims=True),
        sum(np.roll(abs(lost), k, axis=1) for k in (-2, -1, 0, 1, 2)),
    )
    is_edge = (abs(lost) > EDGE * usual) | (nearby > 2.5 * EDGE * usual)
    return foretold - lost * ~is_edge


@vector_kernel
def _foretold(table: Floats, horizons: Rows, kinds: Rows) -> tuple[Floats, Floats]:
    """For each block, the mean of the nearest of its kind, less the highest and lowest; and their number."""
    n_blocks, n_bins = table.shape
    out, counts, work = np.zeros((n_blocks, n_bins)), np.zeros(n_blocks), np.empty((4, n_bins))
    total, seen, low, high = work[0], work[1], work[2], work[3]
    for k in range(n_blocks):
        for b in range(n_bins):
            total[b], seen[b], low[b], high[b] = 0.0, 0.0, np.inf, -np.inf
        # Where none before its horizon is of its kind, a later one will do; and failing that, any.
        for turn in range(2, 6 * n_blocks):
            attempt, j = turn // (2 * n_blocks), k + turn % (2 * n_blocks) // 2 * (1 if turn % 2 else -1)
            if counts[k] == (1 if attempt == 1 else MEMORY) or (counts[k] and turn % (2 * n_blocks) == 0):
                break
            is_open = 0 <= j < (n_blocks if attempt == 1 else horizons[k]) and j != k
            if is_open and (kinds[j] == kinds[k] or attempt == 2):
                counts[k] += 1
                for b in range(n_bins):
                    value = table[j, b]
                    total[b] += value if value == value else 0.0
                    seen[b] += value == value
                    low[b] = value if value < low[b] else low[b]
                    high[b] = value if value > high[b] else high[b]
        for b in range(n_bins):  # a bin that none of them has is taken from all the other blocks
            for j in range(0 if seen[b] else n_blocks):
                if j != k and table[j, b] == table[j, b]:
                    total[b], seen[b] = total[b] + table[j, b], seen[b] + 1
                    low[b], high[b] = min(low[b], table[j, b]), max(high[b], table[j, b])
        known = -1  # and failing that, lies on a line between its neighbours
        for b in range(n_bins):
            if seen[b]:
                out[k, b] = (
                    (total[b] - low[b] - high[b]) / (seen[b] - 2) if seen[b] > 2 else total[b] / seen[b]
                )
                for empty in range(known + 1, b):
                    share = (b - empty) / (b - known) if known >= 0 else 0.0
                    out[k, empty] = out[k, b] + share * (out[k, known] - out[k, b])
                known = b
        for empty in range(known + 1, n_bins):
            out[k, empty] = out[k, known]
    return out, counts
