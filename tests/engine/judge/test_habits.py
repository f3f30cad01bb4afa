"""Quiet on a feed's habits, and never deaf to a fault in them."""

import numpy as np
import pytest

import cpstream
from benchmarks import plant
from tests.signals import ar, near, raised

rng = np.random.default_rng
DRAWS = 5


def alarms(X, **settings):
    table = cpstream.detect(X, **settings).break_table
    return table[~table["routine"]]


@pytest.mark.parametrize("name", plant.HEALTHY)
def test_a_healthy_feed_is_seldom_an_alarm(name):
    assert sum(len(alarms(plant.HEALTHY[name](rng(i)))) > 0 for i in range(DRAWS)) <= 2


@pytest.mark.parametrize("name", plant.FAULTS)
def test_a_fault_is_an_alarm_of_its_kind(name):
    _, kind, margin = plant.FAULTS[name]
    named = 0
    for frame, row in (plant.with_fault(rng(i), name) for i in range(DRAWS)):
        table = alarms(frame)
        kinds = table["kind"][abs(table["break_row"] - row) <= margin]
        named += kind in set(kinds) if kind else len(kinds) > 0
    assert named >= DRAWS - 2


def test_a_change_of_noise_leads_to_a_known_state_only_at_its_level():
    sizes, levels = np.repeat([1, 5, 1, 5, 1], 500), np.repeat([0, 0, 0, 0, 3], 500)
    result = cpstream.detect(sizes * ar(0, 2500) + levels)
    assert result.break_table["kind"].tolist() == ["variance"] * 4
    assert "".join(result.segments["state"]) == "ABABC"


def test_alike_segments_share_a_state_and_a_shifted_one_gets_its_own():
    truth = np.cumsum(rng(0).integers(60, 200, 40))
    n, shift = truth[-1] + 100, truth[30]
    is_on = raised(n, *truth)
    result = cpstream.detect(ar(0, n) + is_on * np.where(np.arange(n) < shift, 40, 46))
    assert result.breaks.tolist() == truth.tolist()
    assert "".join(result.segments["state"]) == "AB" * 15 + "AC" * 5 + "A"
    (alarm,) = result.break_table.query("not routine").itertuples()
    assert alarm.break_row == shift
    assert alarm.summary.startswith("column 0: level while running rose from")
    assert (alarm.from_value, alarm.to_value) == pytest.approx((40, 46), abs=0.2)


@pytest.mark.parametrize("noise", [0, 0.9])
@pytest.mark.parametrize("steps", [[6], [6, -6], [6] * 12, [7, 9, -6, 8, 11, -7, 9, 6, -8, 12]])
def test_a_lone_step_and_steps_to_new_levels_are_never_routine(steps, noise):
    truth = np.cumsum(rng(1).integers(300, 600, len(steps)))
    n = truth[-1] + 400
    x = ar(2, n, noise) + np.r_[0, np.cumsum(steps)][np.searchsorted(truth, np.arange(n), side="right")]
    assert near(alarms(x)["break_row"], truth, 3)


def test_a_habit_that_starts_late_is_news_once():
    truth = 4000 + np.cumsum(rng(3).integers(40, 120, 24))
    assert alarms(ar(3, 6200) + 20 * raised(6200, *truth))["break_row"].tolist()[:1] == [truth[0]]


def test_a_pump_that_stays_off_is_an_alarm():
    truth = np.cumsum(rng(4).integers(40, 120, 30))
    assert alarms(ar(4, 6000) + 20 * raised(6000, *truth))["break_row"].tolist() == [truth[-1]]


def test_a_habit_is_remembered_over_many_windows():
    truth = np.cumsum(rng(5).integers(1500, 3000, 24))
    table = cpstream.detect(ar(5, truth[-1] + 5000) + 9 * raised(truth[-1] + 5000, *truth)).break_table
    assert near(table["break_row"], truth, 1)
    assert not table["routine"][:4].any()  # it takes three times to make a habit
    assert table["routine"][8:].all()
