import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpstream.ui.pictures.panels import view_range
from cpstream.ui.pictures.traces import thinned, traced


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(allow_infinity=False), min_size=1), st.integers(1, 9))
def test_thinning_keeps_the_extremes_of_every_run(values, stride):
    values = np.array(values)
    kept = np.where(np.isin(np.arange(len(values)), thinned(values, stride)), values, np.nan)
    for start in range(0, len(values), stride):
        for end in (np.fmin, np.fmax):
            np.testing.assert_equal(*(end.reduce(x[start : start + stride]) + 0.0 for x in (kept, values)))


def test_a_wild_value_does_not_flatten_the_view():
    assert view_range(np.r_[np.linspace(0, 1, 200), 3e38], np.array([0.5])) == pytest.approx((-0.07, 1.07))


def test_fits_follow_a_ramp_and_pass_over_wild_values_and_empty_segments():
    y = np.r_[np.full(100, 3.0), np.full(50, np.nan), np.linspace(0, 10, 5000)]
    y[7] = 3e38
    fits = traced("a", np.arange(5150.0), y, None, np.array([0, 100, 150]), 1, None).fits
    np.testing.assert_allclose(fits, [[0, 99, 3, 3], [150, 5149, 0, 10]], atol=1e-6)
