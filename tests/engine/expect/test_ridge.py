import numpy as np

from cpstream.engine.expect.ridge import out_of_fold, splines


def test_a_curve_is_learned_and_a_fold_that_is_off_keeps_its_offset():
    rng = np.random.default_rng(0)
    folds = np.repeat(np.arange(10), 500)
    x = rng.normal(size=5000) + (folds == 3)  # the offset could pass for an effect of x
    y = np.tanh(x) + 2.0 * (folds == 3) + 0.05 * rng.normal(size=5000)
    y[7] = np.nan
    residuals = y - out_of_fold(splines(x), y, folds)
    assert np.nanstd(residuals[folds != 3]) < 0.06
    assert abs(residuals[folds == 3].mean() - np.nanmean(residuals[folds != 3]) - 2) < 0.02
