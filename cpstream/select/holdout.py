"""The paper's hold-out: search the even rows, and judge the result on the odd ones."""

import math
from itertools import pairwise

import numpy as np

from cpstream.core.arrays import Rows
from cpstream.losses.methods import MethodLoss
from cpstream.models.base import Scorer
from cpstream.search.goal import edges_of, tightest
from cpstream.select.selector import Selector

PATIENCE = 4  # further counts to try after the best; a bump in the level needs two breaks to show


def held_out_loss(scorer: Scorer, n_rows: int, half: MethodLoss, breaks: Rows) -> float:
    """The odd rows' loss under fits on the even rows' segments. `half` and `breaks` number the even rows."""
    edges = edges_of(breaks, half.n_rows)
    total = 0.0
    for (start, stop), choices in zip(pairwise(edges), half.choices(edges[:-1], edges[1:]), strict=True):
        rows = np.arange(2 * start, min(2 * stop, n_rows))
        total += scorer.score(rows[::2], rows[1::2])[choices, np.arange(len(choices))].sum()
    return total if math.isfinite(total) else math.inf


def held_out_breaks(scorer: Scorer, n_rows: int, half: Selector) -> Rows:
    """The even rows' segmentation that predicts the odd rows best, over the numbers of breaks."""
    most = len(tightest(half.goal.allowed, half.loss.min_size, half.loss.n_rows))
    best, least, count, tries = half.goal.allowed[:0], math.inf, 0, 0
    while count <= most and tries < PATIENCE:
        breaks = half.search(n_breaks=count)
        loss = held_out_loss(scorer, n_rows, half.loss, breaks)
        best, least, tries = (breaks, loss, 0) if loss < least else (best, least, tries + 1)
        count += 1 + count // 32
    return best
