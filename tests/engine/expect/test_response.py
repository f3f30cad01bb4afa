"""A response that follows its causes by a curve, under `auto` and under scikit-learn's regressors."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.neighbors import KNeighborsRegressor

import cpstream
from cpstream.engine.expect.causes import Fit
from cpstream.engine.expect.learner import learned
from cpstream.engine.timeline import Timeline
from tests.commands import call

ROWS, FAULT, NOISE = 2400, 1900, 15.0
CAUSES = ["wind", "air"]


def machine(curve, fall):
    """The readings, and the power that a healthy machine makes."""
    random = np.random.default_rng(0)
    wind, air = lfilter([0.19**0.5], [1, -0.9], random.normal(size=(2, ROWS)))
    healthy = curve(wind, air)
    power = healthy + NOISE * (random.normal(size=ROWS) - fall * (np.arange(ROWS) >= FAULT))
    times = pd.date_range("2025-03-03", periods=ROWS, freq="10min", name="time")
    return pd.DataFrame({"wind": 9 + 2 * wind, "air": 10 + 4 * air, "power": power}, times), healthy


def turbine(wind, air):
    return 1000 / (1 + np.exp(-2 * wind)) * (1 - 0.02 * air)


def valve(wind, air):
    return 500 + 75 * wind + 190 * (wind + air > 0.5)


def detect(frame, **settings):
    return cpstream.detect(frame[CAUSES], frame.power, **settings)


def error(result, healthy):
    return np.sqrt(np.mean((result.expected.power.to_numpy() - healthy) ** 2))


@pytest.mark.parametrize("model", ["auto", "gradient_boosting", "random_forest", "mlp", "sklearn.svm.SVR"])
def test_a_fall_is_one_alarm_and_is_not_expected(model):
    frame, healthy = machine(turbine, fall=3)
    result = detect(frame, model=model)
    (alarm,) = result.break_table.query("not routine").itertuples()
    assert (alarm.kind, alarm.top_column) == ("relation", "power")
    assert alarm.break_row == pytest.approx(FAULT, abs=5)
    assert alarm.to_value - alarm.from_value == pytest.approx(-3 * NOISE, rel=0.2)
    assert set(result.segments.model) == {"smooth" if model == "auto" else model}
    assert result.expected.index.equals(frame.index)
    assert error(result, healthy) < 0.7 * NOISE
    assert result.spread.power.median() == pytest.approx(NOISE, rel=0.2)


@pytest.mark.parametrize("model", ["auto", "sklearn.neighbors.KNeighborsRegressor"])
def test_a_healthy_machine_raises_no_alarm(model):
    assert detect(machine(turbine, fall=0)[0], model=model).break_table.routine.all()


def test_a_regressor_learns_the_edge_that_smooth_terms_cannot():
    frame, healthy = machine(valve, fall=0)
    assert error(detect(frame, model="random_forest"), healthy) < 0.7 * error(detect(frame), healthy)


def test_a_regressor_never_sees_the_rows_that_it_expects():
    """A full tree would repeat its own rows' noise."""
    frame, healthy = machine(turbine, fall=0)
    expected = detect(frame, model="sklearn.tree.DecisionTreeRegressor").expected.power
    assert abs(np.corrcoef(expected - healthy, frame.power - healthy)[0, 1]) < 0.1


def test_an_error_of_the_first_storm_is_not_expected_of_the_second():
    rows, (wind, power) = np.arange(ROWS), np.random.default_rng(0).normal(size=(2, ROWS))
    first, second = (rows // 40 == 10), (rows // 40 == 50)
    smooth = Fit(mean=20.0 * first, doubt=1.0 + first, causes=(0,), loss=0.1, straight_loss=0.2)
    line = Timeline(rows.astype(float), None, 1.0, learning=400, peers=750)
    fit = learned(KNeighborsRegressor(), np.array([wind + 8 * (first | second), power]), smooth, line)
    assert abs(fit.mean[second]).max() < 2


def test_units_and_missing_values_do_not_hide_the_fall():
    frame = machine(turbine, fall=3)[0] * [1e6, 1e-6, 1e9]
    frame.iloc[500:520, 0] = frame.iloc[700:720, 2] = np.nan
    alarms = detect(frame, model="sklearn.svm.SVR").break_table.query("not routine")
    assert alarms.break_row.tolist() == pytest.approx([FAULT], abs=5)


def test_a_straight_response_keeps_the_linear_model():
    result = detect(machine(lambda wind, air: 500 + 75 * wind - 40 * air, fall=3)[0])
    assert result.break_table.kind.tolist() == ["coefficients"]
    assert result.coefficients[CAUSES].to_numpy() == pytest.approx(np.array([[37.5, -10]] * 2), rel=0.05)


def test_without_a_response_each_segment_is_expected_at_its_own_level():
    levels = np.repeat([5.0, 9.0], 300)
    result = cpstream.detect(levels + 0.5 * np.random.default_rng(0).normal(size=600))
    assert result.expected.to_numpy().ravel() == pytest.approx(levels, abs=0.15)
    assert result.spread.to_numpy() == pytest.approx(0.5, rel=0.2)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("sklearn.svm.SVC", "no regressor"),
        ("sklearn.svm.Svr", "no regressor"),
        ("sklearn.ensemble.StackingRegressor", "default settings"),
        ("sklearn.linear_model.PoissonRegressor", "either sign"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_with_the_cause(model, cause):
    with pytest.raises(cpstream.InputError, match=cause):
        detect(machine(turbine, fall=0)[0], model=model)


def test_the_command_line_takes_a_regressor_by_name(capsys, tmp_path):
    frame, feed, out = machine(turbine, fall=3)[0], tmp_path / "feed", tmp_path / "out"
    feed.mkdir()
    flags = ["--target", "power", "--model", "sklearn.svm.SVR"]
    for name, rows, given in ("a", frame[:1800], flags), ("b", frame[1800:], []):
        rows.to_csv(feed / f"{name}.csv")
        assert call(capsys, "run", feed, "--out", out, "--no-prefect", *given).status == 0
    tables = cpstream.read(out)
    assert tables.breaks.filter(routine=False)["break_row"].to_list() == pytest.approx([FAULT], abs=5)
    assert set(tables.segments["model"]) == {"sklearn.svm.SVR"}
