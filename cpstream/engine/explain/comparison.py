"""Every column of a prepared window, compared across every break."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpstream.core.arrays import Floats, Mask, Rows, edges_of
from cpstream.core.findings import Breaks
from cpstream.engine.explain import sides
from cpstream.engine.prepare import signals
from cpstream.engine.prepare.stage import Prepared

CHANGED = 25.0  # squared standard errors, from which a column other than the top one has changed too
LEVELS_ONLY = np.array([1, 0, 0, 0])


class Comparison(NamedTuple):
    edges: Rows
    figures: Floats  # these two are as `sides.compare` gives them
    traits: Floats
    tops: list[int]  # for each break, the column with most evidence
    changed: Mask  # (columns, breaks)


def compared(prepared: Prepared, breaks: Breaks, allowed: Rows) -> Comparison:
    """A break's `column` is the one that the search saw most evidence in, or negative if that is unknown."""
    edges = edges_of(breaks["row"], len(prepared.sample))
    figures, traits = sides.compare(prepared.steady, prepared.readings, edges, allowed)
    for j in prepared.angles:
        x, centre = prepared.readings[j].copy(), 0.0
        for start, stop in pairwise(edges):  # each segment turns the short way from the last
            centre += (signals.direction(x[start:stop]) - centre + 180) % 360 - 180
            x[start:stop] = signals.about(x[start:stop], centre)
        figures[np.equal(prepared.origins, j)] = sides.compare(x[None], x[None], edges, allowed)[0]
    support, tops = figures[..., sides.SUPPORT], breaks["column"].tolist()
    changed = support > CHANGED
    for k, top in enumerate(tops):
        tops[k] = top if top >= 0 else int(support[:, k].argmax())
        changed[tops[k], k] = True
    return Comparison(edges, figures, traits, tops, changed)
