"""Which breaks stand under the automatic and the hold-out penalty."""

import numpy as np
import pytest
from scipy.signal import lfilter

import cpstream
from cpstream.models import Poisson


class Ranked(Poisson):
    """A quick model with no evidence of its own."""

    def bind(self, sample, random_state=0):
        scorer = super().bind(sample)
        scorer.evidence, scorer.buffer, scorer.n_parameters = lambda terms: None, None, scorer.n_parts
        return scorer


def noise(seed, phi, shape=(600, 2)):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], np.random.default_rng(seed).normal(size=shape), axis=0)


def bump(size):
    return size * (np.arange(600) // 200 == 1)[:, None]


@pytest.mark.parametrize("phi", [0, 0.5, 0.9])
def test_stationary_noise_seldom_has_a_break(phi):
    alarms = [len(cpstream.detect(noise(seed, phi) + 9, model=Ranked()).breaks) > 0 for seed in range(20)]
    assert sum(alarms) <= 1


def test_a_bump_is_found_and_its_intervals_hold_its_ends():
    tables = [
        cpstream.detect(noise(seed, 0.3) + 9 + bump(1), model=Ranked()).break_table for seed in range(20)
    ]
    pairs = [table for table in tables if len(table) == 2]
    assert len(pairs) >= 18
    assert (
        np.mean([(each["row_low"] <= [200, 400]) & (each["row_high"] >= [200, 400]) for each in pairs]) > 0.8
    )


def test_a_stuck_sensor_does_not_pass_for_dependence():
    breaks = cpstream.detect(noise(0, 0, (600, 1)) * (1 - bump(1)), model="graphical_lasso").breaks
    assert breaks.tolist() == [200, 400]


def test_confidence_is_one_less_the_least_rate_at_which_a_break_stands():
    x = noise(3, 0, (600, 1)) + 9 + 0.4 * (np.arange(600) >= 300)[:, None]

    def table(rate):
        return cpstream.detect(x, model=Ranked(), false_alarm_rate=rate).break_table

    (least,) = 1 - table(0.3)["confidence"]
    assert (len(table(1.5 * least)), len(table(least / 1.5))) == (1, 0)


@pytest.mark.parametrize("method", ["recv", "in", "in-ho"])
def test_the_hold_out_chooses_the_number_of_breaks(method):
    settings = {"model": Ranked(), "method": method, "penalty": "holdout", "min_size": 40}
    counts = [len(cpstream.detect(noise(seed, 0) + 9 + bump(2), **settings).breaks) for seed in range(7)]
    assert np.median(counts) == 2


def test_a_change_too_near_the_end_to_be_found_takes_no_other_break_with_it():
    X = noise(0, 0, (550, 2))
    y = X[:, 0] + noise(1, 0, 550) + 3 * (np.arange(550) // 90 % 2)
    assert abs(cpstream.detect(X, y).breaks[:5] - np.arange(90, 500, 90)).max() <= 3


def test_regressors_that_move_make_no_break():
    def breaks(seed):
        X = noise(seed, 0, (600, 3)) + 3 * bump(10)
        return cpstream.detect(X, X.sum(axis=1) + noise(seed + 100, 0, 600)).breaks

    assert sum(len(breaks(seed)) > 0 for seed in range(20)) <= 1


def test_a_faint_break_among_strong_ones_does_not_bring_them_down():
    def n_found(seed):
        x = noise(seed, 0.5, (800, 1)) + np.repeat([9, 11, 10.2, 12.2], 200)[:, None]
        return len(cpstream.detect(x, model=Ranked()).breaks)

    assert min(map(n_found, range(10))) >= 2
