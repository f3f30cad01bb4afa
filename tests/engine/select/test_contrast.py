import numpy as np
import pytest

from cpstream.engine.select.contrast import Contrast


@pytest.mark.parametrize("row", [370, 390])
def test_a_break_is_placed_though_one_segments_fits_are_the_better_on_both_sides(row):
    is_right, rng = np.arange(500) >= 380, np.random.default_rng(0)
    by_left = np.where(is_right, 2.0, 1.0) + rng.normal(0, 0.1, 500)
    by_right = np.where(is_right, 2.3, 3.0) + rng.normal(0, 0.1, 500)
    contrast = Contrast(0, row, by_left, by_right, lambda: by_left)
    assert contrast.best_row(np.arange(50, 451), error_power=2, n_parameters=1000) == 380


def test_a_sharp_break_is_placed_where_the_loss_is_least_however_unequal_its_sides():
    is_right, misfits = np.arange(500) >= 380, np.random.default_rng(0).normal(size=500) ** 2
    misfits[380:383] = 0.01
    by_left, by_right = 0.01 + 100 * misfits * is_right, 0.01 + misfits * ~is_right
    contrast = Contrast(0, 370, by_left, by_right, lambda: by_left)
    assert contrast.best_row(np.arange(50, 451), error_power=2, n_parameters=1000) == 380


def test_with_few_parameters_a_noisy_sides_small_errors_stay_on_that_side():
    is_right = np.arange(500) >= 380
    errors = np.where(is_right, 0.04, np.random.default_rng(0).normal(size=500) ** 2)
    errors[375:380] = 0.5
    contrast = Contrast(0, 370, errors + 0.1 * is_right, errors + 0.1 * ~is_right, lambda: errors)
    assert contrast.best_row(np.arange(50, 451), error_power=2, n_parameters=10) == 380
