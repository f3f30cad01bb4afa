import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot

import cpstream


def plotted(*data, **settings):
    matplotlib.use("agg")
    figure = cpstream.detect(*data, **settings).plot()
    figure.savefig(io.BytesIO(), dpi=20)
    pyplot.close(figure)
    return figure


def test_a_plot_has_the_expected_values_their_band_the_states_and_a_sentence_per_alarm():
    times, row = pd.date_range("2025-03-03", periods=1500, freq="h"), np.arange(1500)
    expected = 20 + 5 * np.sin(2 * np.pi * row / 24) + 4 * (row >= 960)
    heat = pd.Series(expected + np.random.default_rng(0).normal(0, 0.3, 1500), times, name="heat")
    figure = plotted(heat)
    (cycle,) = (line for line in figure.axes[0].lines if line.get_label().startswith("expected"))
    np.testing.assert_allclose(cycle.get_xdata(), dates.date2num(times))
    np.testing.assert_allclose(cycle.get_ydata(), expected, atol=0.3)
    band = figure.axes[0].collections[0].get_paths()[0].vertices[1:1501, 1]
    np.testing.assert_allclose(cycle.get_ydata() - band, 2 * 0.3, rtol=0.2)
    assert [text.get_text() for text in figure.axes[0].texts] == ["1", "A", "B"]
    assert figure.get_supxlabel() == "1   2025-04-12 00:00 · heat: level rose from 20 to 24"


def test_a_shifted_state_is_marked_in_the_column_that_shifted():
    random = np.random.default_rng(0)
    switches = np.cumsum(random.integers(60, 140, 20))
    visit = switches.searchsorted(np.arange(switches[-1]), side="right")
    noise, is_on = random.normal(size=(2, len(visit))), visit % 2
    figure = plotted(
        pd.DataFrame({"pressure": noise[0] + 90 * is_on, "flow": noise[1] + 6 * is_on * (visit > 16)})
    )
    marked = [axes.get_title("left") for axes in figure.axes if "1" in [t.get_text() for t in axes.texts]]
    assert marked == ["flow"]


def test_copy_number_is_told_as_calls_and_a_focal_amplification_is_on_the_scale():
    ratios = np.random.default_rng(0).normal(0, 0.1, 1000)
    ratios[300:305] += 5
    figure = plotted(ratios, model="copy_number")
    assert figure.get_supxlabel() == "1   300 · amplification of 5 bins"
    assert figure.axes[0].get_ylim()[1] > 5


@pytest.mark.parametrize("values", [[], [1.0], [np.nan] * 50])
def test_next_to_no_values_give_an_empty_plot(values):
    assert plotted(np.array(values)).get_suptitle().endswith("0 breaks")
