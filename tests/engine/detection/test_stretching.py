from itertools import pairwise

import numpy as np
import pytest

from cpstream.core.findings import no_breaks
from cpstream.core.sample import Sample
from cpstream.core.settings import Settings
from cpstream.engine.detection import seams
from cpstream.engine.detection.stretching import search_spans

EDGES = list(range(11))


@pytest.mark.parametrize(
    ("restless", "edges", "n_searches"),
    [
        ([], [0, 1, 5, 9, 10], 4),
        ([0], [0, 1, 5, 9, 10], 4),
        ([6], [0, 1, 5, 6, 7, 8, 9, 10], 8),
        ([0, 9], EDGES, 10),
    ],
)
def test_only_plain_stretches_stand_and_a_restless_series_tries_none(restless, edges, n_searches):
    searched = []

    def search(span):
        searched.append(span)
        return no_breaks(str(span)), not set(range(*span)) & set(restless)

    found = search_spans(search, EDGES, 4, is_quick=True)
    assert [(span, each.first_model) for span, each in found.items()] == [
        (s, str(s)) for s in pairwise(edges)
    ]
    assert len(searched) == n_searches


@pytest.mark.parametrize(("swing", "is_stretched"), [(0, True), (3, False)])
def test_a_cycle_that_comes_and_goes_keeps_the_windows_short(monkeypatch, swing, is_stretched):
    rows = np.arange(62_000)
    x = np.random.default_rng(0).normal(size=len(rows)) + 2 * (rows // 2300 % 2)
    x += swing * np.sin(rows * np.pi / 48) * (abs(rows - 25_000) < 12_000)
    spans = []
    monkeypatch.setattr(
        seams, "search_spans", lambda *a, **k: spans.append(search_spans(*a, **k)) or spans[-1]
    )
    found = seams.detect_series(Sample(x[:, None]), Settings(), 8000, stretch=8).rows
    assert (len(spans[0]) == 3) == is_stretched
    assert abs(found[:, None] - np.arange(2300, len(rows), 2300)).min(axis=0).max() <= 10
