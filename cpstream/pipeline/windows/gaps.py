"""The break that ends a silence."""

from bisect import bisect_left, bisect_right

import numpy as np

from cpstream.core.findings import NO_COLUMN, Breaks, blank_breaks
from cpstream.core.sample import PAST, Sample
from cpstream.core.wording import duration, moved, number
from cpstream.engine.clean.stuck import SEVERITY

SIDE = 50  # rows on each side whose levels are compared
HABIT = 3  # earlier gaps, of at least half its length, that make a gap usual
MOVED = 3.0  # noise deviations: a level that moves so far across a gap is news, however usual the gap
_MAD_TO_STD = 1.4826


def gap_break(
    sample: Sample, rows: tuple[int, int, int], columns: list[int], gaps: list[int], window: int, model: str
) -> Breaks:
    """A certain break at the middle one of `rows`, which tells how the level moved across the silence."""
    start, row, stop = rows
    record, largest = blank_breaks([row], "gap", model), -1.0
    record["column"] = columns[0] if columns else NO_COLUMN
    for column in columns:
        values = sample.X[:, column]
        sides = [side[np.isfinite(side)] for side in (values[start:row][-SIDE:], values[row:stop][:SIDE])]
        if all(map(len, sides)):
            before, after = map(np.median, sides)
            noise = _MAD_TO_STD * np.median(np.abs(np.concatenate([sides[0] - before, sides[1] - after])))
            effect = (after - before) / noise if noise else np.nan
            size = abs(effect) if noise else np.inf if after != before else 0.0
            if size > largest:
                largest = size
                fields = ["column", "before", "after", "effect", "from_value", "to_value"]
                record[fields] = column, before, after, effect, before, after

    assert sample.times is not None
    recent = np.array(gaps[bisect_left(gaps, row - PAST * window) : bisect_right(gaps, row)])
    *earlier, length = sample.times[recent] - sample.times[recent - 1]
    record["routine"] = is_usual = largest < MOVED and sum(each >= length / 2 for each in earlier) >= HABIT
    record["severity"] = 0.0 if is_usual else np.clip(largest / MOVED, 1, SEVERITY)
    detail = f"resumed after a gap of {(number if sample.local_times is None else duration)(length)}"
    level = f"; level {moved(*record[['before', 'after']].item())}" if largest >= MOVED else ""
    record["detail"] = detail + level
    return record
