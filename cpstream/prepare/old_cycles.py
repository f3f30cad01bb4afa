"""The cycles of a window, in the data's units."""

from typing import Any, NamedTuple

import numpy as np

from cpstream.core.arrays import Floats
from cpstream.core.sample import Sample
from cpstream.prepare.cycles import remove_cycles
from cpstream.prepare.rescale import rescale


class Cycles(NamedTuple):
    expected: Floats
    precisions: Floats | None
    changes: list[tuple[Any, ...]]


def find_cycles(rows: Sample, start: int, period: Any) -> Cycles | None:
    scaled, units = rescale(np.require(rows.X[start:].T, np.float64, ["C", "W"]))
    scaled[units == 0] = np.nan
    steady, precisions = remove_cycles(scaled, period)
    if precisions is None:
        return None
    return Cycles((np.nan_to_num(scaled - steady) * units[:, None]).T, precisions.T, [])
