"""How far a break stands out among the contrasts that its column shows elsewhere.

Weather changes its noise every week, so a seasonal change is ordinary there, while the same change in a
pump's vibration is news. A contrast compares the rows on the two sides of some row, at some scale, in
their level, their ranks, their slope and the size of their steps. `benchmarks/field.py` measures the
alarms that the limits below leave on healthy feeds, and the faults that they hide.
"""

from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, edges_of
from cpstream.core.findings import Breaks
from cpstream.core.runtime.jit import vector_kernel
from cpstream.engine.explain import sides
from cpstream.engine.explain.comparison import Comparison
from cpstream.engine.prepare.stage import Prepared

RESTLESS = 3.0  # times the variance that short blocks predict for long ones, from which a column wanders
MARGINS = 1.3, 2.2  # times the largest contrast elsewhere: under a block, where examples abound, and above
BEYOND = 1.2  # or so many deviations beyond the largest that normal contrasts would reach
PASSING = 1.5  # widens those for a segment that is soon over, as the largest of many bursts is
LASTING, MEETING, BENDING = 7.0, 3.0, 13.0  # standard errors: between whole sides, their ends, their slopes
SEASON, SEASONAL = 45 * 86400, 4.0  # seconds; and the wider limit of a bend between sides as long as that
_BLOCK = 8  # rows
_PARTS = 8  # of a whole side
_FEWEST_BLOCKS, _FEWEST_EXAMPLES, _FEWEST_SCALES = 5, 10, 5
_FEWEST_ROWS = _BLOCK * _PARTS * (_FEWEST_BLOCKS + 1)
_SLACK = 3  # rows by which a break may be off


class Standing(NamedTuple):
    heights: Floats  # each break's greatest contrast, where 1 is the most that is ordinary
    misfits: bool  # whether the size of the noise wanders, which no model allows for


def weigh(breaks: Breaks, prepared: Prepared, comparison: Comparison) -> None:
    """A break is `ordinary` if it is so in each changed column. Where noise wanders, it is less sure."""
    if len(prepared.sample) < _FEWEST_ROWS:
        return
    weights, seconds, is_certain = prepared.sample.weights, prepared.sample.local_times, breaks["kind"] != ""
    heights, misfits = np.where(is_certain, np.inf, 0.0), np.zeros(len(breaks), bool)
    for j in np.flatnonzero(comparison.changed.any(axis=1)):
        if (changed := comparison.changed[j] & (heights < np.inf)).any():
            precisions = weights if weights is None or weights.ndim == 1 else weights[:, j]
            is_step = is_certain | (comparison.figures[j, :, sides.KIND] == sides.LEVEL)
            found = standing(prepared.steady[j], precisions, seconds, comparison.edges, is_step)
            if found is None and changed.all():
                return
            heights[changed] = np.maximum(heights, found.heights)[changed] if found else np.inf
            misfits[changed] |= bool(found and found.misfits)
    breaks["ordinary"] = heights <= 1
    if (doubtful := misfits | (heights <= 1)).any():
        # Its own contrasts reach a height of 1 in about one window of ten, and have a heavy tail.
        confidence = np.exp(-0.1 / heights[doubtful].clip(0.5) ** 6)
        breaks["confidence"][doubtful] = np.minimum(breaks["confidence"][doubtful], confidence)


def is_plain(prepared: Prepared, breaks: Breaks) -> bool:
    """Whether clear steps are all that happens, in noise that stays as it is."""
    is_step = ~breaks["ordinary"] & (breaks["kind"] == "level")
    if len(prepared.certain) or prepared.sample.weights is not None or not is_step.all():
        return False
    edges = edges_of(breaks["row"], len(prepared.sample))
    for x, column in zip(prepared.steady, prepared.surveys, strict=True):
        x, walls = _present(x, edges, np.isfinite(x)) if column.missing else (x, edges)
        if len(x) >= _FEWEST_ROWS and _dispersion(x, np.empty(0), walls)[2] >= RESTLESS:
            return False
    return True


def _present(x: Floats, edges: Rows, is_present: Mask) -> tuple[Floats, Rows]:
    return x[is_present], np.r_[0, is_present.cumsum()][edges]


def standing(
    x: Floats, precisions: Floats | None, seconds: Floats | None, edges: Rows, is_step: Mask
) -> Standing | None:
    """None for a column that is as steady between its breaks as the models suppose."""
    present = np.isfinite(x) if precisions is None else np.isfinite(x) & (precisions > 0)
    if not present.all():
        x, edges = _present(x, edges, present)
    if len(x) < _FEWEST_ROWS:
        return None
    # Many bends or changes of noise may be the search's way to follow a wander, and must not hide it.
    walls = edges if len(is_step) - is_step.sum() < 4 else edges[np.r_[True, is_step, True]]
    sizes = np.empty(0) if precisions is None else np.sqrt(precisions[present])
    steps, level, roughness = _dispersion(x, sizes, walls)
    if max(level, roughness) < RESTLESS:
        return None
    season = np.inf if seconds is None else SEASON * len(x) / max(seconds[-1] - seconds[0], 1e-9)
    is_brief = np.r_[False, np.diff(edges[1:-1]) < len(x) / 20, False]
    leeways = np.where(is_brief[:-1] | is_brief[1:], PASSING, 1)
    return Standing(_Contrasts(x, steps).heights(edges[1:-1], leeways, season), roughness >= RESTLESS)


@vector_kernel
def _dispersion(x: Floats, sizes: Floats, walls: Rows) -> tuple[Floats, float, float]:
    """The size of each step; and for levels and those sizes, how much more long blocks differ than short."""
    steps, later, total = np.zeros(len(x)), x[1:], 1e-300
    for i in range(len(later)):
        steps[i + 1] = abs(later[i] - x[i])
        total += steps[i + 1]
    for i in range(len(sizes)):
        steps[i] *= sizes[i]
    means, bends, counts = np.empty((2, len(x) // _BLOCK)), np.zeros((2, 3)), np.zeros(3)
    for k in range(len(walls) - 1):
        blocks, per_unit = (walls[k + 1] - walls[k] - 1) // _BLOCK, len(x) / total
        for block in range(blocks):
            values, moves = x[walls[k] + 1 + block * _BLOCK :], steps[walls[k] + 1 + block * _BLOCK :]
            level = size = 0.0
            for i in range(_BLOCK):
                level, size = level + (values[i] - x[walls[k]]), size + moves[i]
            means[0, block], means[1, block] = level * per_unit, np.sqrt(size * per_unit)
        for scale in range(3):  # blocks of 8 rows, 64 and 256
            counts[scale] += max(blocks - 2, 0)
            width = 8 if scale == 0 else 4
            for feature in range(2):
                mean = means[feature]
                for block in range(blocks - 2):
                    bends[feature, scale] += abs(mean[block] - 2 * mean[block + 1] + mean[block + 2])
                for block in range(blocks // width):
                    merged = 0.0
                    for i in range(width):
                        merged += mean[block * width + i]
                    mean[block] = merged / np.sqrt(width)
            blocks //= width
    ratios = np.zeros(2)
    for feature in range(2):
        least = bends[feature, 0] / counts[0]
        for scale in range(1, 3):
            if counts[scale] >= _FEWEST_BLOCKS:
                bend, doubt = bends[feature, scale] / counts[scale], np.exp(1.5 / np.sqrt(counts[scale]))
                ratios[feature], least = (
                    max(ratios[feature], (bend / (least + 1e-9)) ** 2 / doubt),
                    min(least, bend),
                )
    return steps, ratios[0], ratios[1]


class _Contrasts:
    def __init__(self, x: Floats, steps: Floats) -> None:
        self.n_rows = n = len(x)
        order = np.argsort(x)
        ordered, ranks = x[order], np.empty(n)
        ranks[order] = ordered.searchsorted(ordered) + ordered.searchsorted(ordered, "right")
        # A lone wild value is no contrast.
        before, after = np.r_[x[1], x[:-1]], np.r_[x[1:], x[-2]]
        levels = np.clip(x, np.minimum(before, after), np.maximum(before, after)) - ordered[n // 2]
        longest = np.partition(steps, -1 - n // 200)[-1 - n // 200]
        steps = np.minimum(steps, longest) / (longest or 1.0)
        self.floor = 0.05 * steps.mean() + 1e-12
        self.sums = np.zeros((3, n + 1))
        np.cumsum([levels / (abs(levels).max() or 1.0), ranks / n, steps], axis=1, out=self.sums[:, 1:])

    def heights(self, rows: Rows, leeways: Floats, season: float) -> Floats:
        """From fine scales to coarse. A break that has stood out at one gives no example at the next."""
        heights, spread, width = np.zeros(len(rows)), np.zeros(1), 1
        while True:
            walls = np.r_[0, rows[(heights > 1) | (width <= _BLOCK)], self.n_rows]
            left = rows - walls[(walls.searchsorted(rows) - 1).clip(0)]
            right = walls[walls.searchsorted(rows, "right").clip(max=len(walls) - 1)] - rows
            stride, reach = max(width // 2, 1), width + _SLACK
            places = np.arange(reach + 1, self.n_rows - reach, stride)
            places = places[walls.searchsorted(places - reach) == walls.searchsorted(places + reach)]
            if (count := len(places) * stride / width - 2) < _FEWEST_EXAMPLES:
                break
            is_away = abs(places - rows[:, None]) >= width if width > _BLOCK else np.ones((1, 1), bool)
            peak, seen = _others(self._at(places, width), is_away, places, 2 * reach)
            spread = np.maximum(seen, spread / 2**0.5)  # no faster than averages do can contrasts shrink
            normal = spread * (np.sqrt(2 * np.log(count)) + BEYOND) * (1 + 4 / count)
            limits = np.maximum(MARGINS[width >= _BLOCK] * peak, normal) + 1e-12
            shifts = np.arange(-_SLACK, _SLACK + 1) if width <= _BLOCK else np.zeros(1, np.int64)
            own = self._at((rows + shifts[:, None]).clip(width, self.n_rows - width), width).max(axis=1)
            heights = np.maximum(heights, (own / limits).max(axis=0) * (np.minimum(left, right) >= width))
            width *= 2
        if width < 2**_FEWEST_SCALES:
            return np.full(len(rows), np.inf)
        heights /= leeways
        long = np.flatnonzero(np.minimum(left, right) >= _PARTS * _BLOCK)
        heights[long] = np.maximum(heights[long], self._lasting(rows[long], left[long], right[long], season))
        return heights

    def _at(self, rows: Rows, width: int) -> Floats:
        """For each feature, the sizes of the contrasts between so many rows on each side of these."""
        sums = self.sums if width >= _BLOCK else self.sums[:2]
        middle = sums.take(rows, axis=1)
        before, after = middle - sums.take(rows - width, axis=1), sums.take(rows + width, axis=1) - middle
        contrasts = np.zeros((4, *rows.shape))
        contrasts[:2] = after[:2] - before[:2]
        if width >= _BLOCK:
            contrasts[2] = width * np.log((after[2] + width * self.floor) / (before[2] + width * self.floor))
            contrasts[3] = (before[0] + after[0]) / 2 - (
                sums[0, rows + width // 2] - sums[0, rows - width // 2]
            )
        return abs(contrasts) / width

    def _lasting(self, rows: Rows, left: Rows, right: Rows, season: float) -> Floats:
        """The change between the two whole sides, against how the parts of each differ among themselves."""
        shares, t = np.arange(_PARTS + 1) / _PARTS, np.arange(_PARTS) - (_PARTS - 1) / 2
        estimates, variances = [], []
        for first, length, end in ((rows - left, left, _PARTS / 2), (rows, right, -_PARTS / 2)):
            bounds = first[:, None] + (length[:, None] * shares).astype(np.int64)
            parts = np.diff(self.sums[:, bounds]) / np.diff(bounds)
            parts[2] = np.log(parts[2] + self.floor)
            mean, rise = parts.mean(axis=2), (parts * t).sum(axis=2) / (t @ t)
            about_line = (parts - rise[..., None] * t).var(axis=2, ddof=2) + 1e-18
            estimates.append(np.array([mean, mean + end * rise, rise / length]))
            about_mean = parts.var(axis=2, ddof=1) + 1e-18
            variances.append(
                np.array([about_mean / _PARTS, 4 * about_line / _PARTS, about_line / (t @ t) / length**2])
            )
        step, meeting, bend = abs(estimates[1] - estimates[0]) / np.sqrt(variances[0] + variances[1])
        # A slow turn makes the sides differ too, but their lines meet.
        stepped = np.minimum(step / LASTING, meeting / MEETING).max(axis=0)
        return np.maximum(
            stepped, bend[0] / (BENDING * np.where(np.minimum(left, right) > season, SEASONAL, 1))
        )


def _others(examples: Floats, is_away: Mask, places: Rows, apart: int) -> tuple[Floats, Floats]:
    """(features, breaks): the largest of the examples away from each break, and their root mean square.

    The very largest is left out, with those that share its rows: one example is no habit.
    """
    examples = examples[:, None] * is_away
    counts = is_away & (abs(places - places[examples.argmax(axis=2)][..., None]) >= apart)
    examples *= counts
    return examples.max(axis=2), np.sqrt((examples**2).sum(axis=2) / np.maximum(counts.sum(axis=2), 1))
