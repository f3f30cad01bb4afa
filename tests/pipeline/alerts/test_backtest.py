import json

import polars as pl
import pytest

from tests.commands import call
from tests.feeds import sensor
from tests.pipeline.alerts.test_incidents import stepped
from tests.pipeline.alerts.test_table import grow

ROW = pl.row_index()
ROWS = pl.concat(
    [
        *(stepped(f"north/{k}", 1500, (700, -12), (900, 0), seed=k) for k in range(2)),
        stepped("faint", 1500, (1110, 2), seed=2),
        sensor("stuck", 1500, seed=3).with_columns(flow=pl.when(ROW >= 1250).then(50.2).otherwise("flow")),
        sensor("blank", 1500, seed=4).with_columns(pl.when(ROW < 1390).then("flow")),
        sensor("away", 1500, seed=5).filter(~ROW.is_between(800, 999), ~ROW.is_between(1090, 1110)),
    ]
)
FLAGS = ["--series", "sensor", "--window", 1000, "--every", "1h", "--skip", "10h"]


def test_it_raises_what_the_schedule_does_and_when(site, capsys):
    grow(site, ROWS, *range(600, 1501, 60))
    told = json.loads(call(capsys, "backtest", site.feed, *FLAGS, "--json").out)
    live = site.alerts().filter(event="raised")
    assert sorted((each["series"], each["kind"], each["rows_seen"]) for each in told) == sorted(
        live["series", "kind", "rows_seen"].rows()
    )
    assert (len(told), len({each["incident_id"] for each in told})) == (6, len(site.incidents()))
    assert [told[0][name] for name in ("break_at", "raised_at", "ended_at")] == [
        f"2025-01-01T{time}:00" for time in ("11:40", "12:00", "15:00")
    ]


def test_it_scores_recorded_events_and_sends_nothing(site, capsys, inbox, monkeypatch):
    monkeypatch.setenv("CPSTREAM_NOTIFY", inbox.url)
    site.put(0, ROWS.filter(pl.col("sensor").is_in(["north/0", "north/1", "faint"])))
    (events := site.root / "events.csv").write_text(
        "Series;Start;End\nnorth/0;2025-01-01 11:30;2025-01-01 15:00\n"
        "faint;2025-01-01 23:00;\nother;2025-01-01 12:00;\n"
    )
    _, out, err = call(capsys, "backtest", site.feed, *FLAGS, "--events", events)
    assert "2 series under north/ fell at 2025-01-01 11:40:00" in out
    assert "Caught 1 of 2 events, with a median delay of 30 min.\nOutside them: 1 incident (" in out
    assert "missed: faint at 2025-01-01 23:00:00" in out
    assert ("1 event of other series" in err, inbox.bodies) == (True, [])


def test_a_feed_that_stops_is_one_alert(site, capsys):
    site.put(0, pl.concat(sensor(name, 1500).filter(~ROW.is_between(700, 1199)) for name in "ab"))
    (alert,) = json.loads(call(capsys, "backtest", site.feed, *FLAGS, "--json").out)
    assert (alert["series"], alert["raised_at"], alert["ended_at"]) == (
        "all",
        "2025-01-01T14:00:00",
        "2025-01-01T20:00:00",
    )


def test_rows_with_no_times_are_replayed_by_their_number(site, capsys):
    site.put(0, stepped("pump", 900, (650, 9)).select("flow"))
    (alert,) = json.loads(call(capsys, "backtest", site.feed, "--every", 100, "--json").out)
    assert (alert["break_at"], alert["rows_seen"]) == (650, 700)


@pytest.mark.parametrize(
    ("every", "events", "words"),
    [
        ("5", "start\n", "give a unit"),
        ("1h", "when\n", "needs a column"),
        ("1h", "start\nnoon\n", "line 2: give times"),
    ],
)
def test_bad_input_is_named(site, capsys, every, events, words):
    site.put(0, sensor(n_rows=100))
    (site.root / "events.csv").write_text(events)
    status, _, err = call(
        capsys, "backtest", site.feed, "--every", every, "--events", site.root / "events.csv"
    )
    assert (status, words in err) == (2, True)
