"""Marks, mutes, and the signs that runs go on."""

import json
import time

import polars as pl
import pytest

from cpstream.core.errors import InputError
from cpstream.pipeline.job.run import Request, run
from tests.commands import call
from tests.feeds import sensor
from tests.inbox import TOKEN
from tests.pipeline.alerts.test_incidents import events, stepped
from tests.pipeline.alerts.test_table import grow

TWICE = stepped("pump", 1500, (650, 6), (750, 0), (1000, 7), (1100, 0), (1400, 60))


def test_the_like_of_what_is_expected_is_not_sent_again_and_no_table_changes(site, inbox, capsys):
    grow(site, TWICE, 600, 700, notify=[inbox.url])
    key = inbox.bodies[0]["incident"]["incident_id"]
    assert key in inbox.messages[0]
    said = call(capsys, "mark", site.out, key[:6], "expected", "--note", "a \x1b[2J rinse").out
    assert said.endswith("Its like is not sent again for pump.\n")
    site.run()
    assert site.incidents()["status"].to_list() == ["closed"]
    grow(site, TWICE, 900, 1050, 1200, 1500, notify=[inbox.url])
    assert site.alerts().filter(event="raised")["muted"].to_list() == [False, True, False]
    assert events(inbox) == [("raised", 1)] * 2
    assert site.tables()["breaks"].equals(site.at_once(TWICE)["breaks"])
    (mark,) = json.loads(call(capsys, "status", site.out, "--json").out)["alerts"]["marks"]
    assert (mark["id"], mark["verdict"], mark["note"]) == (key, "expected", "a \x1b[2J rinse")


def test_the_like_of_a_fault_is_sent_however_slight_until_the_mark_is_undone(site, inbox, capsys):
    grow(site, TWICE, 600, 700, notify=[inbox.url], min_severity=1000)
    key = site.alerts()["alert_id"][0]
    call(capsys, "mark", site.out, key, "fault")
    grow(site, TWICE, 900, 1050, 1200, notify=[inbox.url])
    assert call(capsys, "mark", site.out, key, "--undo").status == 0
    grow(site, TWICE, 1500, notify=[inbox.url])
    assert [body["incident"]["starts_at"] for body in inbox.bodies] == ["2025-01-01T16:40:00"]


def test_what_is_seen_is_not_told_again_as_it_worsens(site, inbox, capsys):
    rows = stepped("pump", 900, (650, 5), (800, 90))
    grow(site, rows, 600, 700, notify=[inbox.url])
    call(capsys, "mark", site.out, site.incidents()["incident_id"].item(), "seen", "--note", "on my way")
    grow(site, rows, 900, notify=[inbox.url])
    assert events(inbox) == [("raised", 1)]
    assert "on my way" in call(capsys, "status", site.out).out


def test_a_muted_series_is_recorded_and_never_sent(site, inbox, capsys):
    rows = pl.concat(stepped(name, 700, (650, 9)) for name in ("boiler", "chiller", "fan"))
    grow(site, rows, 600, notify=[inbox.url])
    assert (
        "'*iler' (1 series) is muted until undone" in call(capsys, "mute", site.out, "--series", "*iler").out
    )
    call(capsys, "mute", site.out, "--series", "chiller", "--series", "fan", "--for", "2h")
    call(capsys, "mute", site.out, "--series", "fan", "--for", "1ms")
    grow(site, rows, 700, notify=[inbox.url])
    assert call(capsys, "mute", site.out, "--series", "*", "--undo").out == "Nothing is muted.\n"
    site.run(notify=[inbox.url])
    assert [body["incident"]["series"] for body in inbox.bodies] == [["fan"]]
    assert site.alerts()["series", "muted"].rows() == [("boiler", True), ("chiller", True), ("fan", False)]


def test_planned_work_is_muted_in_the_feeds_zone_however_late_it_is_found(site, capsys):
    grow(site, TWICE, 600, timezone="Asia/Tokyo")
    call(capsys, "mute", site.out, "--series", "pump", "--from", "2025-01-01 10:30", "--for", "1h")
    planned = call(
        capsys, "mute", site.out, "--series", "pump", "--from", "2999-01-01", "--reason", "new seal"
    )
    assert planned.out.endswith("is muted from 2999-01-01 00:00:00 JST until undone: 'new seal'.\n")
    grow(site, TWICE, 1050)
    assert site.alerts().filter(event="raised")["muted"].to_list() == [True, False]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("mute --undo", "which series"),
        ("mute --series a --for 5", "needs a unit"),
        ("mute --series a --from soon", "such as '2026"),
        ("mute --series a --undo", "nothing is muted"),
        ("mark abcdef seen", "no incident or alert"),
        ("mark abcdef", "say seen"),
        ("mark abcdef faulty", "Did you mean 'fault'"),
        ("status --check --max-age 5", "needs a unit"),
    ],
)
def test_a_bad_answer_is_refused(site, capsys, command, words):
    site.add(sensor(n_rows=50))
    status, _, err = call(capsys, command.split()[0], site.out, *command.split()[1:])
    assert (status, words in err) == (2, True)


def test_the_check_fails_once_runs_have_stopped(site, capsys, monkeypatch):
    start = time.time()
    site.put(0, sensor(n_rows=50))
    for minutes in (0, 10, 20, 200, 210, 220):  # an outage does not make it more patient
        monkeypatch.setattr(time, "time", lambda minutes=minutes: start + 60 * minutes)
        site.run()
    monkeypatch.setattr(time, "time", lambda: start + 60 * 240)
    assert call(capsys, "status", site.out, "--check").status == 0
    assert call(capsys, "status", site.out, "--check", "--max-age", "15m").status == 1
    monkeypatch.setattr(time, "time", lambda: start + 60 * 250)
    assert call(capsys, "status", site.out, "--check")[:2] == (
        1,
        "Runs have stopped: none has ended for 30 min.\n",
    )


def test_only_a_good_run_has_a_heartbeat(site, inbox, monkeypatch):
    monkeypatch.setenv("CPSTREAM_HEARTBEAT", f"http://{inbox.place}/{TOKEN}")
    site.add(sensor(n_rows=50))
    inbox.status = 500
    site.run()
    assert site.warnings == ["the heartbeat failed: status 500."]
    (site.feed / "torn.parquet").write_bytes(b"PAR1")
    assert site.run().set_aside
    assert inbox.fetched == [f"/{TOKEN}"] * 2
    with pytest.raises(InputError, match="must be a URL"):
        run(Request([str(site.feed)], str(site.out), heartbeat="ping.example.com"))
