"""All the compiled work on a window, as one call."""

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows
from cpstream.runtime.jit import inner, nested, vector_kernel
from cpstream.screened.evidence import shares_of
from cpstream.screened.search import FIXED
from cpstream.stepped.search import Steps, interval, prune, relocate, suggested, weigh
from cpstream.stepped.sums import leftover_memory, level, summarise

# The columns of the table that `run` returns, with a row per break.
ROW, LOW, HIGH, COLUMN, BEFORE_ROW, AFTER_ROW, BEFORE, AFTER, STRENGTH, GAIN, EFFECT, LARGEST = range(12)
_PLAIN_STEP = 6  # times log n: the evidence of a step that no wave could make


@vector_kernel
def run(
    scaled: Floats,
    precision: Floats,
    noise: Floats,
    character: tuple[float, float, float],
    rules: tuple[int, int, int],
    can_break: Mask,
    least: float,
    min_changes: Floats,
    roles: Rows,
) -> tuple[Floats, Floats]:
    """The table of breaks, and `leftover_memory` for each column. With `roles`, only those rows are tried.

    `character` holds the model's clip, least waves and gain per evidence.
    `rules` holds the folds, buffer and min_size.
    """
    (d, n), (clip, least_waves, gain_per_evidence) = scaled.shape, character
    sums, memory = summarise(scaled, precision, clip, noise), np.zeros((d, 2))
    work, profile, fixed = np.zeros((4, d)), np.empty(n + 1), np.zeros(n + 1, np.bool_)
    waves, tempers = work[0], work[1]
    steps = Steps(
        sums,
        rules[0],
        rules[1],
        rules[2],
        can_break,
        waves,
        tempers,
        shares_of(sums.steps),
        work[2],
        work[3],
        profile,
    )
    plain = suggested(steps, _PLAIN_STEP * np.log(n)) if least_waves else roles
    for j in range(d):
        tempers[j] = 1 / gain_per_evidence
        if least_waves:
            waves[j] = least_waves + max(leftover_memory(sums, j, plain, profile[:n])[1], 0.0)
    edges = (
        _given(roles, fixed, np.empty(n + 1, np.int64)) if len(roles) else suggested(steps, 0.7 * least + 1)
    )
    strengths = np.empty(len(edges))
    for attempt in range(4):
        if not len(roles):
            relocate(steps, edges)
        count = prune(steps, edges, fixed, least if attempt else 0.5 * least, strengths)
        if attempt and count == len(edges):
            break
        edges = edges[:count]
    table = np.zeros((len(edges) - 2, 12))
    for k in range(len(table)):
        table[k, STRENGTH] = strengths[k + 1]
        _explain(steps, scaled, edges[k], edges[k + 1], edges[k + 2], min_changes, table[k])
    for j in range(d):
        memory[j, 0], memory[j, 1] = leftover_memory(sums, j, edges, profile[:n])
    return table, memory


@nested
def _given(roles: Rows, fixed: Mask, edges: Rows) -> Rows:
    count = 0
    for row in range(len(roles)):
        fixed[row], edges[count] = roles[row] == FIXED, row
        count += roles[row] > 0 or row == 0 or row == len(roles) - 1
    return edges[:count]


@inner
def _explain(
    steps: Steps, scaled: Floats, start: int, row: int, stop: int, min_changes: Floats, out: Floats
) -> None:
    low, _, high = interval(steps, start, row, stop, 1)
    out[ROW], out[LOW], out[HIGH] = row, min(low, row) if low > 0 else row, max(high, row)
    weigh(steps, start, row, stop)
    sums, top = steps.sums, 0
    for j in range(len(steps.gains)):
        top = j if steps.doubted[j] > steps.doubted[top] else top
    for j in range(len(steps.gains)):
        out[GAIN] += max(steps.gains[j], 0.0)
        if j == top or steps.doubted[j] > 20:
            change = abs(level(sums, j, row, stop) - level(sums, j, start, row)) * sums.noise[j]
            out[LARGEST] = max(out[LARGEST], change / max(min_changes[j], 1e-300))
    before = level(sums, top, start, row) * sums.noise[top]
    after = level(sums, top, row, stop) * sums.noise[top]
    out[COLUMN], out[BEFORE], out[AFTER], out[EFFECT] = top, before, after, (after - before) / sums.noise[top]
    out[BEFORE_ROW] = _nearest(scaled[top], start, row, before)
    out[AFTER_ROW] = _nearest(scaled[top], row, stop, after)


@inner
def _nearest(x: Floats, start: int, stop: int, height: float) -> int:
    """A row whose value lies near the height, with no shortened jump between them."""
    best = start
    for row in range(start, stop):
        if abs(x[row] - height) < 100:
            return row
        best = row if abs(x[row] - height) < abs(x[best] - height) or x[best] != x[best] else best
    return best
