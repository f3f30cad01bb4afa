from datetime import UTC, datetime

import numpy as np
import polars as pl

from cpstream.io.ingest import TIME, Layout, ReadOptions
from cpstream.pipeline.store.rows import GROUP
from cpstream.pipeline.windows.samples import to_sample


def test_no_break_falls_between_equal_times_of_one_series():
    rows = pl.DataFrame({GROUP: [0, 0, 0, 1], TIME: [1, 2, 2, 2], "x": [0.5, None, 1.5, 2], "y": 7.0})
    sample = to_sample(rows, ["x", "absent"], Layout(ReadOptions(target="y"), ("t",), "integer"))
    np.testing.assert_array_equal(sample.X.T, [[0.5, np.nan, 1.5, 2], [np.nan] * 4])
    assert (list(sample.y), list(sample.can_break)) == ([7] * 4, [True, True, False, True])
    assert (list(sample.times), sample.local_times, sample.names) == ([1, 2, 2, 2], None, ("x", "absent"))


def test_the_wall_clock_follows_daylight_saving():
    times = [datetime(2025, month, 1, tzinfo=UTC) for month in (1, 7)]
    rows = pl.DataFrame({GROUP: 0, TIME: pl.Series(times).to_physical(), "x": 1.0})
    sample = to_sample(rows, ["x"], Layout(ReadOptions(timezone="Europe/Berlin"), ("t",), "utc"))
    assert list(sample.times) == [time.timestamp() for time in times]
    assert list(sample.local_times - sample.times) == [3600, 7200]
