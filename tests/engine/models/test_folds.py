from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cpstream.engine.models.folds import Folds

counts, buffers, rows = st.integers(2, 7), st.integers(0, 9), st.integers(0, 60)
seeded = settings(derandomize=True, deadline=None)


@seeded
@given(rows, st.integers(1, 60), counts, buffers)
def test_blockwise_folds_follow_their_definition(start, length, count, buffer):
    segment = range(start, start + length)
    edges = [start + fold * length // count for fold in range(count + 1)]
    expected = [
        ([row for row in segment if not low - buffer <= row < high + buffer], list(range(low, high)))
        for low, high in pairwise(edges)
        if low < high
    ]
    folds = Folds(count, buffer=buffer).of(start, start + length)
    assert [(train.tolist(), test.tolist()) for train, test in folds] == expected


def test_interleaved_folds_go_by_the_rows_own_numbers():
    folds = [(train.tolist(), test.tolist()) for train, test in Folds(3, interleaved=True).of(4, 9)]
    assert folds == [([4, 5, 7, 8], [6]), ([5, 6, 8], [4, 7]), ([4, 6, 7], [5, 8])]


@seeded
@given(rows, st.integers(1, 60), rows, counts, buffers, st.booleans())
def test_extended_folds_score_each_row_once_and_keep_their_distance(
    start, length, more, count, buffer, mixed
):
    stop, buffer = start + length, 0 if mixed else buffer
    folds = list(Folds(count, mixed, buffer).extended(start, stop, 0, stop + more))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(stop + more))
    for train, test in folds:
        assert train.tolist() == [row for row in range(start, stop) if abs(test - row).min() > buffer]
