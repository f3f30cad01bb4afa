import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cpstream
from tests.signals import ar, raised

X = np.round(50 * (ar(0, 600) + 9 * raised(600, 200, 450)))
TIMES = pd.date_range("2025-03-01", periods=600, freq="h", tz="Europe/Oslo")


@pytest.mark.parametrize(
    "data",
    [
        X.tolist(),
        X.astype(np.int16),
        (X + 2e6).astype(np.float32),
        X * 1e-200,
        X + 1e13,
        X[::-1][::-1],
        np.ma.masked_array(np.where(np.arange(600) == 9, 1e30, X), np.arange(600) == 9),
        np.c_[X, X, np.zeros(600), np.full(600, np.nan)],
        pd.Series(pd.array(X, dtype="Int64")).mask(np.arange(600) == 5),
        pd.Series(X, dtype=object),
        pd.Series(X, np.arange(600) % 100),
        pl.Series(X),
        pl.LazyFrame({"a": X, "empty": [None] * 600}),
        X > 220,
    ],
)
@pytest.mark.parametrize("model", ["auto", "mean"])
def test_the_form_of_the_data_does_not_matter(data, model):
    assert cpstream.detect(data, model=model).breaks.tolist() == [200, 450]


@pytest.mark.parametrize(
    "data",
    [
        pd.Series(X, TIMES),
        pd.DataFrame({"at": TIMES, "x": X}),
        pl.DataFrame({"at": pl.from_pandas(TIMES), "x": X}),
    ],
)
def test_times_come_from_the_index_or_a_column(data):
    assert cpstream.detect(data).break_table["break_at"].tolist() == [TIMES[200], TIMES[450]]


def test_no_break_falls_between_equal_times():
    found = cpstream.detect(pd.Series(X, TIMES[np.arange(600) // 7])).breaks
    assert len(found) >= 2
    assert (found % 7 == 0).all()


@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        ([pd.Series(X, TIMES[::-1])], {}, "not sorted: row 1"),
        ([pd.Series([1, 2], pd.to_datetime(["2025-01-01", None]))], {}, "no time in row 1"),
        ([pd.DataFrame({"x": X, "note": "12"})], {}, "'note' of X must hold real numbers"),
        ([pl.DataFrame({"x": X, "note": "a"})], {}, "'note' of X must hold real numbers"),
        ([X + 1j], {}, "complex"),
        ([[[1, 2], [3]]], {}, "real numbers"),
        ([np.zeros((4, 4, 4))], {}, "shape"),
        ([np.zeros((4, 0))], {}, "no column"),
        ([X, X[1:]], {}, "one value for each of the 600 rows"),
        ([pd.Series(X), pd.Series(X, np.arange(1, 601))], {}, "different indexes"),
        ([X], {"min_change": [1, 2]}, "one per column"),
        ([pd.DataFrame({"flow": X})], {"min_change": {"flwo": 1}}, "Did you mean 'flow'"),
        ([X], {"weights": -np.ones(600)}, "negative"),
        ([X], {"weights": np.ones(600), "model": "kde"}, "takes no weights"),
        ([X], {"false_alarm_rate": 5}, "between 0 and 1"),
        ([X], {"model": "maen"}, "Did you mean 'mean'"),
        ([X], {"n_breaks": 500}, "n_breaks=500"),
    ],
)
def test_bad_input_is_named(arguments, settings, cause):
    with pytest.raises(ValueError, match=cause):
        cpstream.detect(*arguments, **settings)


def test_an_array_needs_no_heavy_library():
    script = (
        "import sys, cpstream; cpstream.detect(list(range(50)));"
        "print(list({'pandas', 'polars', 'prefect', 'sklearn', 'matplotlib'} & set(sys.modules)))"
    )
    cpstream.detect(X)  # so that the other process finds the kernels compiled
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("wrap", [np.asarray, pl.DataFrame, lambda x: pd.DataFrame(x, copy=False)])
def test_a_result_does_not_change_with_the_callers_arrays(wrap):
    x, y = ar(1, 300).reshape(-1, 1), 2 * ar(1, 300).ravel() + 0.1 * ar(2, 300).ravel()
    result = cpstream.detect(wrap(x), y, model="linear")
    x[:], y[:] = 0, 0
    assert np.asarray(result.coefficients)[:, -1].astype(float) == pytest.approx(2, abs=0.1)
