import re
import uuid
from types import SimpleNamespace

import polars as pl
import pytest

from cpstream.flows import feeds
from cpstream.flows.monitoring import events, label
from cpstream.io.storage.folder import BusyError
from tests.feeds import Site, sensor, slices


def replay(site, parts):
    """The events of one run per partition."""

    def announce(manifest, notices):
        sent.extend(events(str(site.out), manifest.identity, notices))
        return True

    sent = []
    for number, part in enumerate(parts):
        site.put(number, part)
        site.run(announce=announce)
    return sent


def test_a_backfill_is_one_event_and_a_new_break_alerts_once(site):
    rows = sensor(n_rows=6000, breaks=[*range(200, 4000, 200), 4700], jump=6)
    backfill, *later = replay(site, [rows[:4600], *slices(rows[4600:], 14)])
    assert (backfill.event, backfill.payload["n_breaks"]) == ("cpstream.backfill", 19)
    later = [event for event in later if ".break." in event.event]
    assert all(event.payload["summary"].startswith("flow: ") for event in later)
    assert later[-1].resource["cpstream.routine"] == str(later[-1].payload["routine"]).lower()
    story = [event for event in later if event.payload["break_row"] > 4600 and "moved" not in event.event]
    assert [event.event for event in story] == ["cpstream.break.appeared", "cpstream.break.final"]
    assert story[0].resource["cpstream.direction"] == "down"
    assert story[0].payload["size"] == pytest.approx(-6, abs=0.6)


def test_an_alert_is_an_event_of_its_own(site):
    rows = sensor(n_rows=1500, breaks=[520])
    sent = [each for each in replay(site, [rows[:500], rows[500:550], rows[550:]]) if ".alert." in each.event]
    assert [each.event for each in sent] == ["cpstream.alert.raised", "cpstream.alert.confirmed"]
    assert sent[0].resource["prefect.resource.id"] == sent[1].resource["prefect.resource.id"]
    assert sent[0].payload["summary"].startswith("flow: level rose")


def test_an_incident_is_an_event_with_its_fields(site):
    rows = sensor(n_rows=900, breaks=[520, 700])
    sent = replay(site, [rows[:500], rows[500:550], rows[550:]])
    raised, closed = (
        each for each in sent if each.event.split(".")[1:] in (["incident", "raised"], ["incident", "closed"])
    )
    assert raised.resource["prefect.resource.id"] == closed.resource["prefect.resource.id"]
    assert (closed.payload["series"], closed.payload["ends_at"]) == (["pump"], "2025-01-01T11:40:00")


def test_folders_of_one_name_get_different_labels():
    labels = {label(out) for out in ("/a/x/tables", "/b/x/tables", "s3://a/x/Tables", "/данные/таблицы")}
    assert len(labels) == 4
    assert all(re.fullmatch("[a-z0-9][a-z0-9-]*", each) for each in labels)


def test_a_quiet_feed_stays_quiet_however_often_it_is_run(tmp_path):
    sent = replay(Site(tmp_path, window=8000), slices(sensor(n_rows=150_000), 30))
    assert sum(event.event == "cpstream.break.appeared" for event in sent) <= 1


def test_a_rebuild_is_one_event(site):
    offered = []
    site.put(0, sensor(breaks=range(200, 2000, 200)))
    site.run()
    site.run(rebuild=True, min_change=1000, announce=lambda manifest, notices: offered.append(notices))
    (event,) = events("out", uuid.uuid4().hex, pl.concat(offered))
    assert (event.payload["n_breaks"], event.payload["n_withdrawn"]) == (0, 9)


def test_an_event_that_is_sent_again_has_the_same_id(site):
    offered = []

    def announce(manifest, notices):
        offered.append([event.id for event in events("out", manifest.identity, notices)])
        return False

    for number, part in enumerate(slices(sensor(breaks=[300, 1300, 1700]), 2)):
        site.put(number, part)
        site.run(announce=announce)
    site.run(announce=announce)
    assert offered[1] == offered[2]
    assert offered[1][:1] == offered[0]
    assert len(set(offered[1])) == len(offered[1]) >= 3


def test_a_scheduled_run_that_finds_the_folder_busy_is_skipped_and_no_other(monkeypatch):
    @feeds._skipped_if_busy
    def update():
        raise BusyError("another run is writing")

    monkeypatch.setattr(feeds, "deployment", SimpleNamespace(id=None))
    with pytest.raises(BusyError):
        update()
    feeds.deployment.id = "sensors"
    assert (update().name, update().is_cancelled()) == ("Skipped", True)
