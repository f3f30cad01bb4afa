import numpy as np
import pytest

import cpstream
from cpstream.core.findings import BREAK, Findings
from cpstream.core.runtime import parallel
from cpstream.core.sample import Sample, Window
from cpstream.core.settings import Settings
from cpstream.engine import seams
from tests.signals import ar, near, raised


@pytest.mark.parametrize("model", ["auto", "mean"])
def test_a_break_can_slide_across_an_edge_row_by_row(model):
    noise, settings = ar(0, 600, 0.3), Settings(model=model)
    for row in range(190, 410):
        found = seams.detect_series(
            Sample((noise + 9 * raised(600, row))[:, None]), np.arange(600), settings, 400
        )
        assert found.rows.tolist() == [row]


def offered(*rows):
    breaks = np.zeros(len(rows), BREAK)
    breaks["row"] = breaks["row_low"] = breaks["row_high"] = rows
    return Findings(breaks, "level")


@pytest.mark.parametrize(
    ("truth", "left", "right"),
    [
        ([1000], [1000], [1012]),  # one break, seen twice
        ([1000, 1012], [1000], [1012]),  # two breaks, each seen once
        ([], [990], []),
        ([1030], [], [1030]),
        ([745], [745], [765]),  # the left window has the last word, just outside the zone
    ],
)
@pytest.mark.parametrize("model", ["auto", "mean"])
def test_the_loss_decides_where_windows_disagree(truth, left, right, model):
    sample = Sample((ar(1, 2000) + 8 * raised(2000, *truth))[:, None])
    found = seams.reconcile(
        offered(*left),
        offered(*right),
        1000,
        2400,
        lambda a, b: Window(sample, a, b),
        2000,
        Settings(model=model),
    )
    assert found["row"].tolist() == [row for row in truth if abs(row - 1000) < seams.zone(2400)]


def test_windows_do_not_multiply_false_alarms():
    assert len(cpstream.detect(ar(2, 1_000_000, 0.9)).breaks) <= 1


def test_the_number_of_threads_does_not_matter(monkeypatch):
    truth = range(700, 40_000, 1730)
    x = ar(3, 40_000, 0.5) + 3 * raised(40_000, *truth)
    tables = []
    for threads in (1, 4):
        monkeypatch.setattr(parallel, "n_cores", lambda threads=threads: threads)
        tables.append(cpstream.detect(x).break_table)
    assert tables[0].equals(tables[1])
    assert near(tables[0]["break_row"].to_numpy(), truth, 15)


def test_confidence_in_a_long_series_is_on_the_users_rate():
    x = ar(4, 20_000) + 0.75 * raised(20_000, 3000, 3120)
    weakest = cpstream.detect(x, false_alarm_rate=0.5).break_table["confidence"].min()
    assert 0.5 < weakest < 1
    assert len(cpstream.detect(x, false_alarm_rate=min(2 * (1 - weakest), 0.5)).breaks) == 2
    assert len(cpstream.detect(x, false_alarm_rate=(1 - weakest) / 20).breaks) == 0


@pytest.mark.parametrize("model", ["auto", "mean"])
def test_what_one_window_shows_is_found_in_a_longer_series(model):
    for n_rows in (8000, 8001, 10_001, 14_000, 26_000):
        series = (ar(i, n_rows) + 0.3 * raised(n_rows, n_rows // 2) for i in range(12))
        assert all(near(cpstream.detect(x, model=model).breaks, [n_rows // 2], 400) for x in series)
