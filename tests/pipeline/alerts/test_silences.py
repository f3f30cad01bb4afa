import shutil
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from cpstream.core.errors import InputError
from cpstream.pipeline.alerts.silences import pace
from cpstream.pipeline.job import alerting
from cpstream.pipeline.job import run as job
from tests.commands import call
from tests.feeds import START, sensor

A, B = sensor("a", 900), sensor("b", 900)


def told(site):
    return site.alerts().filter(kind="silence").select("series", "event").rows()


@pytest.fixture
def clock(monkeypatch):
    """In minutes since the feeds' first row."""
    now = SimpleNamespace(minutes=0)
    monkeypatch.setattr(
        alerting, "time", SimpleNamespace(time=lambda: START.astype(int) / 1e6 + 60 * now.minutes)
    )
    return now


def test_a_series_that_stops_is_told_once_and_confirmed_when_it_returns(site):
    slow = sensor("hourly", 900).gather_every(60)
    site.add(pl.concat([A[:700], B[:700], slow[:12]]))
    site.add(pl.concat([A[700:705], B[700:702]]))
    assert told(site) == []
    site.add(A[705:720])
    site.add(A[720:750])
    assert site.alerts()["series", "summary"].rows() == [("b", "no rows for 18 min, where 1 min is usual")]
    site.add(pl.concat([A[750:760], B[750:760]]))
    assert told(site) == [("b", "raised"), ("b", "confirmed")]


def test_a_series_that_died_before_the_first_run_is_named_and_told_once_the_feed_moves_on(site, capsys):
    site.add(pl.concat([A[:700], B[:100], sensor("c", 300), sensor("d", 710)]))
    assert (told(site), "the series 'b' and 1 more" in site.warnings[-1]) == ([], True)
    assert "Silent: b, c" in call(capsys, "status", site.out).out
    site.add(A[700:705])
    site.add(A[705:710])
    assert told(site) == [("b", "raised"), ("c", "raised")]
    assert site.incidents()["summary"].to_list() == ["2 series fell silent at 2025-01-01 01:39:00"]


@pytest.mark.parametrize("flags", [{}, {"each": True}, {"target": "flow"}])
def test_a_column_that_turns_to_nulls_is_a_silence_until_it_has_values(site, flags):
    row, site.settings = pl.row_index(), site.settings | flags
    rows = sensor("a", 7000).with_columns(
        pl.when(~row.is_between(600, 6799)).then("flow"),
        pl.when(row % 100 < 60).then("pressure"),  # its pauses are a habit
    )
    for start, stop in pairwise([0, 590, 603, 690, 6500, 6790]):
        site.add(rows[start:stop])
    assert site.alerts()["kind", "top_column", "rows_seen", "summary"].rows() == [
        ("silence", "flow", 690, "flow: no values for 90 min, where 1 min is usual")
    ]
    site.add(rows[6790:])
    assert site.alerts()["event"].to_list() == ["raised", "confirmed"]
    assert site.incidents()["status", "ends_at"].rows() == [("closed", rows["time"][6800])]


def test_an_input_that_vanishes_is_told_once_but_a_mistyped_one_is_not(site, inbox):
    site.add(A[:500], notify=[inbox.url])
    with pytest.raises(InputError):
        job.run(job.Request([f"{site.feed}s"], str(site.out), notify=[inbox.url]))
    with pytest.raises(InputError, match="other settings"):
        site.run(notify=[inbox.url], window=500)
    assert inbox.messages == []
    site.feed.rename(site.root / "away")
    for _ in range(2):
        with pytest.raises(InputError):
            site.run(notify=[inbox.url])
    (message,) = inbox.messages
    assert f"the feed cannot be read: {site.feed}" in message
    (site.root / "away").rename(site.feed)
    site.add(A[500:510])
    assert site.incidents()["status"].to_list() == ["closed"]


def test_a_series_whose_files_come_later_is_learned(site):
    site.add(pl.concat([A[:500], B[:500]]))
    for start in (500, 600, 700):
        site.add(A[start : start + 100])
        site.add(B[start : start + 100])
    assert told(site) == [("b", "raised"), ("b", "withdrawn")]


def test_one_wild_time_silences_nobody(site):
    site.add(pl.concat([A[:500], B[:500]]))
    site.add(pl.concat([A[500:502], A[502:503].with_columns(pl.col("time").dt.offset_by("70y"))]))
    assert told(site) == []


def test_a_sensor_whose_clock_runs_in_the_future_silences_nobody(site):
    site.add(pl.concat([A[:500], B[:500], sensor("c", 500)]))
    site.add(A[500:550].with_columns(pl.col("time").dt.offset_by("70y")))
    assert told(site) == []


def test_nights_are_a_habit_and_random_arrivals_no_silence():
    minutes = np.arange(6 * 1440.0)
    assert 960 < pace(minutes[minutes % 1440 < 480]).patience < 1500
    arrivals = np.random.default_rng(0).exponential(size=30_000).cumsum()
    assert np.exp(-pace(arrivals).patience) < 1e-6


def test_a_live_feed_that_stops_is_one_alert_even_if_it_cannot_be_reached(site, clock, inbox, monkeypatch):
    for start, clock.minutes in [(0, 500), (500, 510), (510, 520)]:
        site.add(pl.concat([A[start : clock.minutes], B[start : clock.minutes]]), notify=[inbox.url])
    clock.minutes = 535
    site.run()
    assert told(site) == []
    with monkeypatch.context() as patch:
        patch.setattr(job, "list_feed", lambda request: shutil.copy(site.root / "unmounted", site.root))
        for clock.minutes in (550, 560):
            with pytest.raises(OSError, match="unmounted"):
                site.run(notify=[inbox.url])
    (message,) = inbox.messages
    assert "the feed has brought no rows for 30 min" in message
    clock.minutes = 600
    site.add(pl.concat([A[590:600], B[590:600]]))
    assert told(site) == [("all", "raised"), ("all", "confirmed")]
    assert site.alerts()["generation"].to_list() == [4, 5]


@pytest.mark.parametrize(("step", "expected"), [(0.1, []), (10, [("a", "raised")])])
def test_old_rows_are_a_live_feed_only_if_they_keep_step_with_the_clock(site, clock, step, expected):
    for number, (start, stop) in enumerate([(0, 500), (500, 510), (510, 520), (520, 530)]):
        clock.minutes = 5000 + step * number
        site.add(A[start:stop])
    clock.minutes = 9000
    site.run()
    assert told(site) == expected
