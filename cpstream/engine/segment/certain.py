"""The breaks that need no search: those that cleaning found, and a machine's starts and stops."""

from dataclasses import replace

import numpy as np

from cpstream.core.findings import Breaks, blank_breaks
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.engine.clean.switches import switches

APART = 5  # rows: certain breaks that are nearer than this are one


def certain_breaks(
    sample: Sample, given: Breaks, settings: Settings, may_switch: bool
) -> tuple[Breaks, Sample]:
    """They ascend, and leave no segment too short. The sample lacks the values on the way of each switch."""
    found, X = [given], sample.X
    for j, x in enumerate(sample.X.T if may_switch else ()):
        if len(ways := switches(x)):
            found.append(blank_breaks(ways[:, 0]))
            found[-1]["row_high"], found[-1]["column"] = ways[:, 1], j
            X = np.array(X, order="F") if X is sample.X else X
            for start, stop in ways.tolist():
                X[start:stop, j] = np.nan
    if not len(certain := np.concatenate(found)):
        return certain, sample
    room = APART if settings.min_size == "auto" else settings.min_size
    if sample.can_break is not None:
        allowed = np.append(np.flatnonzero(sample.can_break), len(sample))
        certain["row"] = allowed[allowed.searchsorted(certain["row"])]
        certain["row_high"] = np.maximum(certain["row_high"], certain["row"])
    is_open, chosen = np.ones(len(sample) + 1, bool), []
    is_open[:room] = is_open[-room:] = False
    can_break = np.ones(len(sample), bool) if sample.can_break is None else sample.can_break.copy()
    for place, (row, arrival) in enumerate(certain[["row", "row_high"]].tolist()):
        if is_open[row]:
            is_open[max(row - room + 1, 0) : max(row + room, arrival + 1)] = False
            can_break[row + 1 : 2 * arrival - row + 1] = False  # what is left of a lag is no second break
            chosen.append(place)
    certain = certain[chosen]
    can_break[certain["row"]] = True
    return certain[certain["row"].argsort()], replace(
        sample, X=X, can_break=None if can_break.all() else can_break
    )
