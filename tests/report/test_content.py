import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpstream.pictures.shapes import extremes, view_range
from cpstream.report import content
from cpstream.store import limits
from tests.feeds import sensor


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(allow_infinity=False), min_size=1), st.integers(1, 9))
def test_thinning_keeps_the_extremes_of_every_run(values, stride):
    values = np.array(values)
    kept = np.where(np.isin(np.arange(len(values)), extremes(values, stride)), values, np.nan)
    for start in range(0, len(values), stride):
        for end in (np.fmin, np.fmax):
            np.testing.assert_equal(*(end.reduce(x[start : start + stride]) + 0.0 for x in (kept, values)))


def test_a_wild_value_does_not_flatten_the_view():
    assert view_range(np.r_[np.linspace(0, 1, 200), 3e38], np.array([0.5])) == pytest.approx((-0.07, 1.07))


def test_the_page_keeps_to_its_budget_and_every_spike(snapshot_of, monkeypatch):
    monkeypatch.setattr(content, "POINTS", 600)
    monkeypatch.setattr(limits, "BATCH_CELLS", 10_000)
    rows = sensor("a", 30_000, [12_000])
    rows[777, "flow"], rows[29_001, "pressure"] = 500, -3e38
    page = content.page_content(snapshot_of({"a.parquet": rows}))
    flow, pressure = page["series"][0]["panels"]
    assert 400 < len(flow["y"]) + len(pressure["y"]) < 800
    assert min(pressure["y"]) == -3e38
    assert np.cumsum(flow["dx"])[np.argmax(flow["y"])] == rows["time"].dt.epoch("ms")[777]
    assert page["breaks"]["at"] == page["breaks"]["low"] == [rows["time"].dt.epoch("ms")[12_000]]
    assert [fit[2] for fit in flow["fits"]] == pytest.approx([50, 56], abs=0.1)


def test_of_too_many_series_those_with_the_newest_and_strongest_breaks_stay(snapshot_of, monkeypatch):
    monkeypatch.setattr(content, "MAX_SERIES", 2)
    sensors = [sensor("quiet", 300), sensor("faint", 300, [100], jump=3), sensor("new", 300, [270], jump=3)]
    rows = pl.concat([*sensors, sensor("strong", 300, [150], jump=20)])
    page = content.page_content(snapshot_of({"a.parquet": rows}, series="sensor"))
    assert [series["name"] for series in page["series"]] == ["strong", "new"]
    assert page["left_out"] == {"series": 2, "breaks": 1}
