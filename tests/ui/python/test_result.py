import matplotlib
import numpy as np
import pandas as pd
import pytest

import cpstream
from tests.signals import ar, raised

TIMES = pd.date_range("2025-01-01", periods=900, freq="min")
FRAME = pd.DataFrame(
    {"calm": 1e4 * ar(0, 900), "flow": 70 + 2 * ar(1, 900) + 20 * raised(900, 300, 700)}, TIMES
)


def test_segments_tile_the_rows():
    segments = cpstream.detect(FRAME).segments
    assert segments[["start_row", "end_row", "n_rows"]].to_numpy().tolist() == [
        [0, 300, 300],
        [300, 700, 400],
        [700, 900, 200],
    ]
    assert segments["ends_at"].tolist() == list(TIMES[[299, 699, 899]])
    assert segments["next_starts_at"].tolist() == [TIMES[300], TIMES[700], pd.NaT]


@pytest.mark.parametrize("model", ["auto", "mean", "meanvar", "copy_number"])
def test_a_break_is_told_in_the_datas_units(model):
    first = cpstream.detect(FRAME, model=model).break_table.iloc[0]
    assert (first["top_column"], first["kind"]) == ("flow", "level")
    assert first[["before", "after", "effect"]].tolist() == pytest.approx([70, 90, 10], rel=0.15)
    assert first["row_low"] <= 300 <= first["row_high"]
    assert first["confidence"] > 0.999


@pytest.mark.parametrize("model", ["auto", "mean"])
def test_levels_survive_a_jump_that_dwarfs_the_noise(model):
    table = cpstream.detect(5 + ar(2, 400) + 1e12 * raised(400, 100, 300), model=model).break_table
    assert table["after"].tolist() == pytest.approx([1e12 + 5, 5], abs=0.5)


@pytest.mark.parametrize("n_rows", [0, 1, 3])
def test_tables_keep_their_columns_with_too_few_rows(n_rows):
    few, many = cpstream.detect(FRAME[:n_rows]), cpstream.detect(FRAME)
    assert few.breaks.dtype == np.int64
    assert few.segments["n_rows"].sum() == n_rows
    assert list(few.break_table) == list(many.break_table)
    assert few.break_table.empty


def test_a_regression_has_coefficients_and_a_plot_of_its_response():
    matplotlib.use("agg")
    x = pd.DataFrame({"load": ar(3, 600)})
    result = cpstream.detect(x, (x["load"] * (1 + 3 * raised(600, 250)) + 0.1 * ar(4, 600)).rename("heat"))
    assert result.coefficients["load"].tolist() == pytest.approx([1, 4], abs=0.1)
    assert [axes.get_title("left") for axes in result.plot().axes] == ["heat", "load"]
    assert cpstream.detect(FRAME).coefficients is None
