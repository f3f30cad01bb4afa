import io

import numpy as np
import polars as pl
import pytest
from matplotlib import dates

from cpstream.ui.report.plot import draw_feed
from tests.feeds import sensor


def titles(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return [axes.get_title("left") for axes in figure.axes]


def test_one_series_has_a_panel_per_column_with_its_spike_marked(snapshot_of):
    rows = sensor("a", 9000, [3000]).rename({"pressure": "$\\oops$"})
    rows[5555, "flow"] = 3e38
    figure = draw_feed(snapshot_of({"a.parquet": rows.drop("time")}), "feed")
    assert titles(figure) == ["flow", "$\\oops$"]
    flow = figure.axes[0]
    assert flow.get_ylim()[1] < 70
    assert [list(line.get_xdata()) for line in flow.lines if line.get_marker() == "^"] == [[5555]]
    (expected,) = (line for line in flow.lines if line.get_label().startswith("expected"))
    np.testing.assert_allclose(expected.get_ydata(), 50 + 6 * (expected.get_xdata() >= 3000), atol=0.15)
    assert figure.get_supxlabel().startswith("1   3,000 · flow: level rose from 50")


def test_a_picture_has_the_feeds_zone(snapshot_of):
    rows = sensor("a", 600, [180]).with_columns(pl.col("time").dt.replace_time_zone("UTC"))
    figure = draw_feed(snapshot_of({"a.parquet": rows}, timezone="Europe/Berlin"), "feed")
    titles(figure)
    assert figure.get_supxlabel().startswith("1   2025-01-01 04:00 CET")
    ticks = {label.get_text(): label.get_position()[0] for label in figure.axes[-1].get_xticklabels()}
    assert ticks["04:00"] == pytest.approx(dates.date2num(rows["time"][180]), abs=1e-6)


def test_of_many_series_those_that_changed_are_drawn(snapshot_of):
    rows = pl.concat(sensor(f"s{n}", 100, [50] * (n == 11), seed=n) for n in range(12))
    shown = titles(draw_feed(snapshot_of({"a.parquet": rows}, series="sensor"), "feed"))
    assert (len(shown), shown[-1]) == (8, "s11: flow")


def test_a_cohort_has_a_genome_per_sample(snapshot_of, bins):
    figure = draw_feed(snapshot_of({"a.cnr": bins, "b.cnr": bins}), "cohort")
    assert titles(figure)[1:] == ["a", "b"]
    assert "gained (up) and lost (down)" in titles(figure)[0]
    assert "b · chr2:100,001 · gain of 60 kb of chr2" in figure.get_supxlabel()
    assert [label.get_text() for label in figure.axes[-1].get_xticklabels()] == ["2", "10", ""]
