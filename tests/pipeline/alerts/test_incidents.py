"""Which alerts are one incident, when it ends, and what is sent of it."""

import json
import shutil

import polars as pl
import pytest

import cpstream
from tests.feeds import REPOSITORY, sensor
from tests.pipeline.alerts.test_table import grow


def stepped(name, n_rows, *steps, column="flow", seed=0):
    """Each step is a row, and the offset from there on."""
    offset = pl.lit(0.0)
    for row, size in steps:
        offset = pl.when(pl.row_index() >= row).then(size).otherwise(offset)
    return sensor(name, n_rows, seed=seed).with_columns(pl.col(column) + offset)


def events(inbox):
    return [(body["incident"]["event"], body["incident"]["n_series"]) for body in inbox.bodies]


@pytest.mark.parametrize("ends", [(600, 700, 800, 1000), (600, 1000)])
def test_series_that_fall_together_are_one_incident_which_their_recovery_closes(site, inbox, ends):
    north = [stepped(f"north/{k}", 1000, (650 + k, -30), (750, 0), seed=k) for k in range(4)]
    rows = pl.concat([*north, stepped("south/0", 1000, (900, 8))])
    grow(site, rows, *ends, notify=[inbox.url], timezone="Europe/Berlin")
    assert site.alerts().filter(event="raised")["incident_id"].value_counts()["count"].sort().to_list() == [
        1,
        4,
    ]
    outage, other = site.incidents().to_dicts()
    assert outage["summary"] == "4 series under north/ fell at 2025-01-01 10:50:00 CET"
    assert (outage["status"], outage["ends_at"] - outage["starts_at"]) == (
        "closed",
        100 * rows["time"].diff()[1],
    )
    assert (other["status"], other["ends_at"], other["series"]) == ("open", None, ["south/0"])
    assert outage["severity"] > other["severity"]
    assert events(inbox) == [("raised", 4), ("raised", 1)]
    assert inbox.bodies[0]["incident"]["starts_at"] == "2025-01-01T10:50:00+01:00"
    assert ("back to normal at 2025-01-01 12:30:00 CET" in inbox.messages[0]) == (len(ends) == 2)
    page = (REPOSITORY / "docs/tables.md").read_text(encoding="utf-8").partition("## incidents")[2]
    assert all(f"`{name}`" in page for name in outage)


def test_a_fault_that_grows_is_one_incident_and_is_told_again_only_if_far_worse(site, inbox):
    rows = stepped("pump", 1400, (650, 5), (800, 10), (950, 90), (1100, 0))
    grow(site, rows, 600, 700, 850, 1000, 1200, 1400, notify=[inbox.url], notify_on=["closed"])
    assert [event for event, _ in events(inbox) if event] == ["raised", "worse", "closed"]
    assert site.incidents()["status"].to_list() == ["closed"]


def test_another_fault_of_a_series_with_an_open_incident_is_told(site, inbox):
    rows = stepped("pump", 1100, (650, 20)).with_columns(pl.col("pressure") + 6 * (pl.row_index() >= 1000))
    grow(site, rows, 600, 700, 1100, notify=[inbox.url])
    assert events(inbox) == [("raised", 1), ("raised", 1)]


def test_a_series_that_joins_after_the_message_is_not_kept_silent(site, inbox):
    rows = pl.concat(stepped(f"s{k}", 700, (640 + 12 * bool(k), 9), seed=k) for k in range(3))
    grow(site, rows, 600, 650, 700, notify=[inbox.url])
    assert events(inbox) == [("raised", 1), ("worse", 3)]


def test_a_sensor_that_moves_again_raises_no_alert(site):
    stuck = pl.when(pl.row_index().is_between(pl.col("from"), 799)).then(50.2).otherwise("flow").alias("flow")
    rows = pl.concat(
        sensor(name, 900).with_columns(**{"from": start}).with_columns(stuck).drop("from")
        for name, start in [("before", 400), ("since", 620)]
    )
    grow(site, rows, 600, 750, 900)
    assert site.alerts().filter(event="raised")["series", "kind"].rows() == [("since", "stuck")]
    assert site.incidents()["status"].to_list() == ["closed"]


def test_min_severity_holds_back_the_slight_but_no_silence(site, inbox):
    rows = pl.concat(
        [stepped("slight", 900, (650, 3)), stepped("gross", 900, (750, 300)), sensor("dead", 800)]
    )
    grow(site, rows, 600, 900, notify=[inbox.url], min_severity=20)
    assert [body["incident"]["series"] for body in inbox.bodies] == [["gross"], ["dead"]]
    assert len(site.incidents()) == 3


@pytest.mark.parametrize("behind", [0, 1])
def test_format_2_keeps_its_alerts_and_mutes_and_sends_only_what_it_had_not(site, inbox, behind):
    stored = REPOSITORY / "tests/pipeline/store/format-2"
    shutil.copytree(stored / "tables", site.out)
    manifest, before = json.loads((site.out / "_state/manifest.json").read_text()), site.alerts()
    manifest |= {"receivers": ["old"], "sent": {"old": manifest["generation"] - behind}}
    (site.out / "_state/manifest.json").write_text(json.dumps(manifest))
    (site.out / "_state/mutes").mkdir()
    (site.out / "_state/mutes/0.json").write_text('["fan*", null]')
    seen = cpstream.read(site.out).overview()
    assert (len(seen.alerts), [mute.pattern for mute in seen.mutes]) == (
        before["alert_id"].n_unique(),
        ["fan*"],
    )
    site.add(pl.read_parquet(stored / "later.parquet"), window=400, notify=[inbox.url])
    after = site.alerts()
    assert after[: len(before)][before.columns].equals(before)
    assert (
        set(after["incident_id"])
        == set(site.incidents()["incident_id"])
        >= set(seen.incidents["incident_id"])
    )
    sent = {body["incident"]["incident_id"] for body in inbox.bodies}
    assert sent & set(seen.incidents["incident_id"]) == set(seen.incidents["incident_id"] if behind else ())
