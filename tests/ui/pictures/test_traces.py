import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpstream.ui.pictures.panels import view_range
from cpstream.ui.pictures.traces import thinned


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
