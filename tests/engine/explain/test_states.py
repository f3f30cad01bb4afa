import numpy as np

from cpstream.engine.explain.habits import habits


def test_a_break_without_traits_starts_a_new_state_in_the_first_series_as_in_any_other():
    rise, fall = ([50, 50, *[0, before, 0.1, after, 0.1] * 2] for before, after in [(0, 8), (8, 0)])
    traits = [rise, fall, [], fall] * 2
    series, rows, far = np.repeat([0, 1], 4), np.tile([50, 100, 150, 200], 2), np.full(8, 1000)
    counts = np.array(list(map(len, traits)))
    found = habits(series, rows, far, far, np.zeros(8, bool), counts, np.concatenate(traits), [])
    assert found.states == ["B", "A", "C", "A"] * 2
