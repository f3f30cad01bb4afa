"""What a break is called, and what its figures mean, for every model."""

import numpy as np
import pandas as pd
import pytest

import cpstream
from tests.signals import ar, near, raised

N, ROWS = 3000, np.arange(3000)
LATE = raised(N, 1500)
WAYS = [{}, {"method": "cf"}, {"search": "binseg"}, {"split": "interleaved", "min_size": 50}]


def only_break(x, **settings):
    (record,) = cpstream.detect(pd.Series(x, name="heat"), **settings).break_table.itertuples()
    return record


@pytest.mark.parametrize(
    ("kind", "x", "values", "words"),
    [
        ("level", 50 + 4 * LATE + ar(0, N), (50, 54), "heat: level rose from 50"),
        ("variance", (2 - 1.6 * LATE) * ar(1, N), (2, 0.4), "heat: noise fell from 2"),
        (
            "trend",
            np.cumsum(0.02 - 0.05 * LATE) + ar(2, N),
            (0.02, -0.03),
            "heat: slope fell from 0.02 to -0.03 a row",
        ),
        (
            "dependence",
            np.where(LATE, ar(3, N, 0.9), ar(4, N, 0.4)),
            (0.4, 0.9),
            "heat: autocorrelation rose",
        ),
        ("stuck", np.where(LATE, 3.25, ar(5, N)), (1, 0), "heat: stuck at 3.25"),
    ],
)
def test_a_break_is_sized_in_the_units_of_its_kind(kind, x, values, words):
    record = only_break(x)
    assert record.kind == kind
    assert (record.from_value, record.to_value) == pytest.approx(values, rel=0.12)
    assert record.summary.startswith(words)


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("model", ["auto", "mean", "robust", "poisson", "kernel"])
def test_min_change_and_levels_mean_the_same_for_every_model_and_setting(model, way):
    x = 30 + ar(6, 450) + 5 * raised(450, 150) + 12 * raised(450, 300)
    assert near(cpstream.detect(x, model=model, min_change=4, **way).breaks, [150, 300], 3)
    record = only_break(x, model=model, min_change=9, **way)
    assert (record.before, record.after) == pytest.approx((34.5, 47), abs=2.5)


@pytest.mark.parametrize("way", WAYS[:3], ids=str)
@pytest.mark.parametrize("model", ["auto", "mean", "copy_number", "robust", "poisson"])
def test_a_given_period_is_removed_for_every_model_and_setting(model, way):
    rows = np.arange(1200)
    level, is_high = 30 + 6 * raised(1200, 650), rows % 200 < 100
    x = ar(7, 1200) + (level * (1 + is_high / 4) if model == "poisson" else level + 8 * is_high)
    assert near(cpstream.detect(x, model=model, period=200, **way).breaks, [650], 3)


@pytest.mark.parametrize("seed", range(5))
def test_levels_lie_within_the_readings_of_their_segments(seed):
    x = np.cumsum(ar(seed, N, 0.9) * (1 + 4 * raised(N, 700, 900, 2000, 2100)))
    result = cpstream.detect(x, false_alarm_rate=0.5)
    parts = np.split(x, result.breaks)
    assert len(parts) > 1
    for left, right, record in zip(parts, parts[1:], result.break_table.itertuples(), strict=False):
        assert left.min() <= record.before <= left.max()
        assert right.min() <= record.after <= right.max()


def test_a_step_too_late_for_a_segment_of_its_own_is_still_a_level():
    assert only_break(ar(1, N) + 12 * raised(N, N - 4)).kind == "level"


@pytest.mark.parametrize("width", [2, 3, 4, 5])
def test_a_step_with_readings_part_way_is_one_break(width):
    record = only_break(ar(width, N) + 40 * np.convolve(LATE, np.ones(width) / width)[:N])
    assert (record.kind, record.break_row) == ("level", pytest.approx(1500, abs=1))
    assert record.to_value == pytest.approx(40, abs=0.2)


@pytest.mark.parametrize("rows", [4, 20, 100])
def test_a_curve_that_flattens_is_one_break_to_where_it_settles(rows):
    record = only_break(ar(rows, N) + 40 * -np.expm1(-np.maximum(ROWS - 1000, 0) / rows))
    assert (record.kind, record.break_row) == ("level", pytest.approx(1000, abs=15))
    assert record.to_value == pytest.approx(40, abs=0.5)


def test_a_step_after_a_curve_is_still_a_break():
    x = ar(8, N) + 40 * -np.expm1(-np.maximum(ROWS - 1000, 0) / 50) + 4 * raised(N, 1600)
    assert near(cpstream.detect(x).breaks, [1000, 1600], 10)


@pytest.mark.parametrize("unit", [1e-170, 1e160])
def test_figures_survive_extreme_units(unit):
    record = only_break(unit * (1 + 4 * LATE) * ar(9, N))
    assert (record.from_value / unit, record.to_value / unit) == pytest.approx((1, 5), rel=0.1)
