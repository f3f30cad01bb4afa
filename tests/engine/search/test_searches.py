"""The searches, on losses that know nothing of models."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from cpstream import InputError
from cpstream.engine.search import SEARCHES, search
from cpstream.engine.search.goal import Goal


class Squares:
    """The squared error about each segment's mean. Counts the segments that it is asked about."""

    def __init__(self, values, min_size):
        self.n_rows, self.min_size, self.asked = len(values), min_size, 0
        self.totals = np.r_[0, values.cumsum()]

    def __call__(self, starts, stops):
        assert (stops - starts >= self.min_size).all()
        self.asked += len(starts)
        return -((self.totals[stops] - self.totals[starts]) ** 2) / (stops - starts)


class Arbitrary:
    n_rows, min_size = 24, 4

    def __init__(self, seed):
        self.table = np.random.default_rng(seed).random((25, 25))

    def __call__(self, starts, stops):
        return self.table[starts, stops] * (stops - starts)


def found(name, loss, step=1, **goal):
    allowed = np.arange(loss.min_size, loss.n_rows - loss.min_size + 1)
    return search(name, loss, Goal(allowed[allowed % step == 0], **goal)).tolist()


def steps(n_rows, breaks, size):
    levels = size * (np.searchsorted(breaks, np.arange(n_rows), side="right") % 2)
    return levels + np.random.default_rng(0).normal(size=n_rows)


@pytest.mark.parametrize("seed", range(5))
def test_op_equals_trying_every_segmentation(seed):
    loss = Arbitrary(seed)
    totals = {
        breaks: sum(loss(*ends) for ends in pairwise([0, *breaks, 24]))
        for count in range(6)
        for breaks in combinations(range(4, 21), count)
        if all(b - a >= 4 for a, b in pairwise(breaks))
    }
    assert tuple(found("op", loss, penalty=0.7)) == min(totals, key=lambda b: totals[b] + 0.7 * len(b))
    assert tuple(found("op", loss, n_breaks=3)) == min((b for b in totals if len(b) == 3), key=totals.get)


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("goal", [{"penalty": 30.0}, {"n_breaks": 3}])
def test_finds_plain_breaks_to_the_row(name, goal):
    assert found(name, Squares(steps(900, [101, 333, 780], 10), 5), **goal) == [101, 333, 780]


@pytest.mark.parametrize("name", SEARCHES)
def test_keeps_to_min_size_and_to_the_allowed_rows(name):
    loss = Squares(steps(600, [], 0).cumsum(), 40)
    for goal in {"penalty": 0.0}, {"n_breaks": 12}:
        breaks = found(name, loss, step=3, **goal)
        assert len(breaks) == goal.get("n_breaks", len(breaks)) > 0
        assert np.diff([0, *breaks, 600]).min() >= 40
        assert not (np.array(breaks) % 3).any()


@pytest.mark.parametrize("gap", [None, 500])
def test_the_work_of_auto_grows_linearly(gap):
    def work(n_rows):
        breaks = list(range(gap, n_rows, gap)) if gap else []
        loss = Squares(steps(n_rows, breaks, 10), 10)
        assert found("auto", loss, penalty=40.0) == breaks
        return loss.asked

    assert work(200_000) < 12 * work(20_000)


def test_an_exact_search_that_would_fill_the_memory_is_refused():
    with pytest.raises(InputError, match="too much memory"):
        found("op", Squares(np.zeros(10**6), 10), n_breaks=1000)
