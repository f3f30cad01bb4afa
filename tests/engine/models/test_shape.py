"""Changes of waveform: the model `shape`, and when `auto` turns to it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cpstream
from cpstream.engine.models.shape.links import NEIGHBOURS, _links_at, _nearest
from cpstream.engine.models.shape.recurrence import recurrence

N, BREAK = 3000, 1700
LATE = np.arange(N) >= BREAK
both_models = pytest.mark.parametrize("model", ["shape", "auto"])


def ar(rng, n, phi):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 500))[500:]


def gait(limp, seed=0):
    """Strides of about 50 rows. A limp turns the second harmonic, so levels and spectrum stay."""
    rng = np.random.default_rng(seed)
    angle = 2 * np.pi * np.cumsum(1 + 0.04 * ar(rng, len(limp), 0.98)) / 50
    return np.sin(angle) + 0.5 * np.sin(2 * angle + 2 * limp) + 0.05 * rng.normal(size=len(limp))


def steady(n=N, seed=0):
    return gait(np.zeros(n), seed)


def only_break(X, **settings):
    (found,) = cpstream.detect(X, **settings).break_table.itertuples()
    return found


@both_models
def test_a_change_of_waveform_is_found_and_named(model):
    result = cpstream.detect(pd.DataFrame({"knee": gait(LATE)}), model=model)
    (found,) = result.break_table.itertuples()
    assert BREAK - 60 < found.row_low <= BREAK <= found.row_high < BREAK + 60
    assert (found.kind, found.routine) == ("shape", False)
    assert found.confidence > 0.999
    assert found.gain > 0
    assert found.summary.startswith("knee: waveform changed")
    assert result.segments["model"].tolist() == ["shape", "shape"]


@both_models
@pytest.mark.parametrize("settings", [{}, {"n_breaks": 3}], ids=str)
def test_a_waveform_may_come_back(model, settings):
    truth = [600, 1500, 2200]
    found = cpstream.detect(gait(np.searchsorted(truth, np.arange(N)) % 2), model=model, **settings).breaks
    np.testing.assert_allclose(found, truth, atol=30)


@both_models
@pytest.mark.parametrize(
    ("spoil", "kind", "margin"),
    [
        (lambda x: x + 2 * LATE, "level", 3),
        (lambda x: x + 0.3 * LATE * np.random.default_rng(1).normal(size=N), "shape", 30),
        (lambda x: np.where(LATE, x[BREAK], x), "stuck", 1),
    ],
    ids=["level", "noise", "stuck"],
)
def test_plain_faults_under_a_waveform_are_found(model, spoil, kind, margin):
    found = only_break(spoil(steady()), model=model)
    assert abs(found.break_row - BREAK) <= margin
    assert found.kind == kind


def test_the_column_that_changed_is_named():
    noise = np.random.default_rng(0).normal(size=N)
    frame = pd.DataFrame({"noise": 1e3 * noise, "hip": steady(seed=1), "knee": gait(LATE), "off": 0.0})
    found = only_break(frame, model="shape")
    assert (found.top_column, found.break_row) == ("knee", pytest.approx(BREAK, abs=30))


def test_units_and_wild_values_do_not_matter():
    x = gait(LATE)
    row = only_break(x, model="shape").break_row
    for same in x, 1e-200 * x, 1e200 * x, 1e6 + x:
        assert only_break(same, model="shape").break_row == row
    x[100] = 3e38
    assert only_break(x, model="shape").break_row == pytest.approx(row, abs=10)


@both_models
def test_missing_values_are_no_change(model):
    x = gait(LATE)
    x[np.random.default_rng(0).random(N) < 0.1] = np.nan
    x[500:800] = np.nan
    assert only_break(x, model=model).break_row == pytest.approx(BREAK, abs=30)


def test_a_column_may_have_a_value_in_every_other_row():
    x = np.where(np.arange(N) % 2, np.nan, gait(LATE))
    assert only_break(x, model="shape").break_row == pytest.approx(BREAK, abs=30)


@both_models
def test_windows_leave_no_trace(model):
    truth = [3000, 6700, 13_300, 16_000]  # two are beside the windows' edges
    found = cpstream.detect(gait(np.searchsorted(truth, np.arange(20_000)) % 2), model=model).breaks
    np.testing.assert_allclose(found, truth, atol=30)


def test_steady_signals_are_quiet():
    rng, rows = np.random.default_rng(0), np.arange(1500)
    signals = [
        *(ar(rng, 1500, phi) for phi in (0, 0.5, 0.9, 0.99)),
        rng.standard_t(2, 1500),
        rng.poisson(0.3, 1500),
        *(steady(1500, seed) for seed in range(4)),
        steady(1500) + rows / 300,
        rows % 25,  # every repeat ties
        np.exp(-(((rows[:300] % 140 - 70) / 3) ** 2)) + 0.02 * rng.normal(size=300),  # a beat is no step
    ]
    assert [cpstream.detect(x, model="shape").breaks.tolist() for x in signals] == [[]] * len(signals)


def test_a_sine_that_slides_past_the_sampling_clock_seldom_has_a_break():
    """Its nearest neighbours are those nearest in time, as after a change."""
    sines = [np.sin(2 * np.pi * np.arange(1500) / period) for period in np.linspace(20.002, 20.03, 8)]
    assert sum(len(cpstream.detect(x, model="shape").breaks) > 0 for x in sines) <= 2


def test_neighbours_are_the_best_peaks_beyond_the_buffer():
    scores = np.random.default_rng(0).normal(size=(6, 500)).astype(np.float32)
    asking, starts, nearest = np.arange(6) * 90, np.arange(500), np.full((6, NEIGHBOURS), -1)
    _nearest(scores, asking, starts, 60, nearest)
    for score, row, found in zip(scores, asking, nearest, strict=True):
        peaks = [j for j in starts[1:-1] if score[j] == score[j - 1 : j + 2].max() and abs(j - row) >= 60]
        assert found.tolist() == sorted(peaks, key=lambda j: -score[j])[:NEIGHBOURS]


def test_no_subsequence_is_scored_by_one_that_shares_its_rows():
    rng = np.random.default_rng(0)
    x = ar(rng, 2100, 0.99).cumsum()  # so smooth that the next subsequence would be the nearest
    for width in 8, 128:
        gaps = [abs(rows - others).min() for rows, others, _ in _links_at(x, np.isfinite(x), width, rng)]
        assert width <= min(gaps) < 2 * width


def test_ordinary_series_do_not_recur():
    rng = np.random.default_rng(0)
    for n in (400, 2000, 8000) * 10:
        spells = np.searchsorted(np.cumsum(rng.integers(40, 60, n)), np.arange(n)) % 2
        for x in (
            *(ar(rng, n, phi) for phi in (0, 0.9, 0.99)),
            rng.standard_cauchy(n),
            np.diff(rng.normal(size=n + 1)),
            rng.normal(size=n).cumsum(),
            np.full(n, np.nan),
        ):
            assert recurrence(x[None], np.empty(0, np.int64)) == 0
        assert "shape" not in models_of(20 * spells + ar(rng, n, 0.5))


def models_of(X, **settings):
    return set(cpstream.detect(X, **settings).segments["model"])


def test_auto_keeps_what_a_fixed_cycle_describes():
    x = 3 * np.sin(np.arange(N) * np.pi / 48) + np.random.default_rng(0).normal(size=N) + 1.5 * LATE
    assert "shape" not in models_of(x)
    assert only_break(x).kind == "level"


def test_auto_keeps_a_calendar_cycle_however_its_days_differ():
    rng = np.random.default_rng(0)
    x = np.sin(np.arange(N) * np.pi / 24) * np.exp(ar(rng, N, 0.99)) + 0.05 * rng.normal(size=N)
    assert "shape" not in models_of(pd.Series(x, pd.date_range("2025-01-01", periods=N, freq="30min")))
    assert models_of(pd.Series(gait(LATE), pd.date_range("2025-01-01", periods=N, freq="10ms"))) == {"shape"}


@pytest.mark.parametrize(
    "settings", [{"period": None}, {"penalty": 50.0}, {"weights": np.ones(N)}], ids=lambda s: str(*s)
)
def test_auto_keeps_to_its_families_when_a_setting_refers_to_them(settings):
    assert "shape" not in models_of(gait(LATE), **settings)


def test_auto_keeps_a_table_in_which_few_columns_recur():
    assert "shape" not in models_of(np.c_[gait(LATE), np.random.default_rng(0).normal(size=(N, 2))])
