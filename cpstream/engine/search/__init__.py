"""Searches: each finds a good segmentation for any segment loss."""

from collections.abc import Callable

from cpstream.core.arrays import Rows
from cpstream.core.errors import InputError
from cpstream.engine.losses import SegmentLoss
from cpstream.engine.search.binary import binseg, seedbs, wbs
from cpstream.engine.search.goal import Goal
from cpstream.engine.search.moving_window import moving
from cpstream.engine.search.programme import op, pelt
from cpstream.engine.search.screen import auto, choose

SEARCHES: dict[str, Callable[[SegmentLoss, Goal], Rows]] = {
    search.__name__: search for search in (auto, op, pelt, seedbs, wbs, binseg, moving)
}


def search(name: str, loss: SegmentLoss, goal: Goal) -> Rows:
    if goal.n_breaks == 0 or not len(goal.allowed):
        return goal.allowed[:0]
    breaks = SEARCHES[name](loss, goal)
    if goal.n_breaks is None:
        return breaks
    if len(breaks) < goal.n_breaks:  # a greedy search can leave no room for its last breaks
        breaks = choose(loss, goal, breaks)
    if len(breaks) < goal.n_breaks:
        raise InputError(
            f"the model cannot be fitted on the segments that n_breaks={goal.n_breaks} leaves. "
            "Ask for fewer breaks, or a smaller buffer."
        )
    return breaks
