"""The break that ends a silence."""

import numpy as np

from cpstream.core.findings import Breaks, blank_breaks
from cpstream.core.sample import Sample

SIDE = 50  # rows on each side whose levels are compared
_MAD_TO_STD = 1.4826


def gap_break(sample: Sample, row: int, model: str) -> Breaks:
    """A certain break at `row`, which tells how the level of its columns moved across the silence."""
    record = blank_breaks([row], "gap", model)
    largest = -1.0
    for column, values in enumerate(sample.X.T):
        sides = [side[np.isfinite(side)] for side in (values[:row][-SIDE:], values[row:][:SIDE])]
        if all(map(len, sides)):
            before, after = map(np.median, sides)
            noise = _MAD_TO_STD * np.median(np.abs(np.concatenate([sides[0] - before, sides[1] - after])))
            effect = (after - before) / noise if noise else np.nan
            size = abs(effect) if noise else np.inf if after != before else 0.0
            if size > largest:
                largest = size
                record[["column", "before", "after", "effect"]] = column, before, after, effect
    return record
