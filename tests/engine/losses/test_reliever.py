import numpy as np
import pytest

from cpstream.core.sample import Sample
from cpstream.engine.losses import reliever
from cpstream.engine.losses.fits import Basis
from cpstream.engine.losses.reliever import ReliefIntervals, Reliever
from cpstream.engine.models.folds import Folds
from cpstream.models import Poisson


@pytest.mark.parametrize(("n_rows", "min_size", "coverage"), [(1000, 50, 0.8), (333, 7, 0.65), (90, 1, 0.95)])
def test_every_segment_holds_an_interval_that_covers_enough_of_it(n_rows, min_size, coverage):
    starts, stops = np.triu_indices(n_rows + 1, min_size)
    firsts, lasts = ReliefIntervals(n_rows, min_size, coverage).within(starts, stops)
    assert (starts <= firsts).all()
    assert (lasts <= stops).all()
    assert ((lasts - firsts) / (stops - starts)).min() >= coverage - 1e-12


def test_some_1500_intervals_serve_the_papers_452676_segments():
    starts, stops = np.triu_indices(1001, 50)
    assert len(starts) == 452_676
    assert len(set(zip(*ReliefIntervals(1000, 50, 0.8).within(starts, stops), strict=True))) < 1600


@pytest.mark.parametrize("cache_bytes", [0, 2**20])
@pytest.mark.parametrize("folds", [Folds(), Folds(interleaved=True)])
def test_a_segment_is_scored_by_its_intervals_fits(folds, cache_bytes, monkeypatch):
    monkeypatch.setattr(reliever, "CACHE_BYTES", cache_bytes)
    scorer = Poisson().bind(Sample(np.random.default_rng(0).poisson(3, (200, 2)).astype(float)))
    fits = Reliever(scorer, folds, 200, 20, 0.7)
    starts, stops = np.array([0, 13, 14, 90, 180]), np.array([200, 77, 77, 171, 200])
    expected = [
        sum(scorer.score(train, test) for train, test in folds.extended(first, last, start, stop))
        for start, stop, first, last in zip(starts, stops, *fits.intervals.within(starts, stops), strict=True)
    ]
    for _ in range(2):
        np.testing.assert_allclose(fits.segments(Basis.CROSS_FITTED, starts, stops), expected)
