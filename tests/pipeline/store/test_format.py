"""Users keep their output folders for years. format-1/ is one that version 0.1 wrote: never make it anew.

It holds the first 1,600 rows of each series of `fleet(3000)`, from two partitions, and some unsent events.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

import cpstream
from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.job.forget import forget
from cpstream.pipeline.store.status import read_status
from cpstream.pipeline.windows import windows
from tests.commands import call
from tests.feeds import ORDER, Site, assert_same, fleet

N_STORED = 4800


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    shutil.copytree(Path(__file__).with_name("format-1"), site.out)
    return site


def test_format_1_opens(site):
    read = cpstream.read(site.out)
    for name, stored in site.tables().items():
        assert getattr(read, name).sort(ORDER[name]).select(stored.columns).equals(stored)
    assert read.breaks["summary"][0] == "flow: level rose from 49.9 to 56"
    assert read.breaks["from_value", "to_value"].rows() == read.breaks["before", "after"].rows()
    assert read.segments.filter(series="pump-1")["state"].to_list() == ["A", "B", "A", "B", "A"]
    assert sum(map(len, read.rows())) == read_status(open_folder(site.out)).series["n_rows"].sum() == N_STORED
    before = site.files()
    site.run()
    assert site.files() == before


def test_format_1_takes_more_rows_and_keeps_what_was_final(site):
    before, offered = site.tables(), []
    site.put(2, fleet(3000)[N_STORED:])
    site.run(announce=lambda manifest, notices: offered.extend(notices["generation"]))
    after = site.tables()
    for name in ("segments", "breaks"):
        final = before[name].filter(status="final")
        assert 0 < len(final) == len(final.join(after[name], on=final.columns, how="semi", nulls_equal=True))
    assert site.break_rows("pump-1") == list(range(250, 3000, 430))
    assert after["segments"].group_by("series").agg(pl.sum("n_rows"))["n_rows"].to_list() == [3000] * 3
    assert set(offered) == {2, 3}


@pytest.mark.parametrize("shift", [-25, 25])
@pytest.mark.parametrize("start", [0, N_STORED])
def test_another_engine_changes_nothing_final_and_leaves_no_seam(site, monkeypatch, shift, start):
    """Even if the old rows come again, as they do in a file that grows."""

    def elsewhere(window, *given):
        found, seen = real(window, *given)
        return replace(found, breaks=found.shifted(shift).between(5, len(window) - 5)), seen

    real, before = windows.detect_window, cpstream.read(site.out)
    monkeypatch.setattr(windows, "detect_window", elsewhere)
    for stop in (N_STORED + 600, 9000):
        site.put(2, fleet(3000)[start:stop])
        site.run()
    for name in ("segments", "breaks"):
        assert set(getattr(before, name).filter(status="final").rows()) <= set(site.tables()[name].rows())
    assert site.break_rows("pump-1") == pytest.approx(range(250, 3000, 430), abs=25)


def test_a_rebuild_brings_format_1_up_to_date(site):
    site.run(rebuild=True)
    settings = json.loads((site.out / "_state/manifest.json").read_text())
    assert settings["format"] == 3
    assert_same(site.tables(), site.at_once(fleet(3000)[:N_STORED], **settings["settings"]))


def test_format_1_can_forget_and_rebuild(site):
    assert forget(str(site.out), ["s3://feed/part-0.parquet"], [], print).n_rows == N_STORED // 2
    site.run(rebuild=True, model="mean")
    assert site.break_rows("pump-1") == [310, 740]


def test_format_2_opens_and_takes_more_rows(tmp_path):
    """format-2/ holds two runs over a small plant, and its next rows. Never make it anew."""
    site, stored = Site(tmp_path), Path(__file__).with_name("format-2")
    shutil.copytree(stored / "tables", site.out)
    before, alerts, read = site.tables(), site.alerts(), cpstream.read(site.out)
    assert_same({name: getattr(read, name)[before[name].columns] for name in ORDER}, before)
    assert read.breaks["severity"].is_null().all()
    assert {*before["breaks"]["routine"]} == {True, False}
    assert len(alerts)
    site.add(later := pl.read_parquet(stored / "later.parquet"))
    after = site.tables()
    assert after["segments"]["n_rows"].sum() == before["segments"]["n_rows"].sum() + len(later)
    assert set(alerts.rows()) <= set(site.alerts()[alerts.columns].rows())
    for name in ("segments", "breaks", "episodes"):
        final = set(before[name].filter(status="final").rows())
        assert final
        assert final <= set(after[name][before[name].columns].rows())


def test_format_3_keeps_its_incidents_marks_and_mutes_as_it_takes_more_rows(tmp_path, capsys):
    """format-3/ holds three runs over a small plant, its next rows, and one tumour. Never make it anew."""
    site, stored = Site(tmp_path, window=None), Path(__file__).with_name("format-3")
    shutil.copytree(stored / "tables", site.out)
    before, alerts, incidents, read = site.tables(), site.alerts(), site.incidents(), cpstream.read(site.out)
    assert_same({name: getattr(read, name) for name in ORDER}, before)
    site.add(later := pl.read_parquet(stored / "later.parquet"))
    after, answers = site.tables(), json.loads(call(capsys, "status", site.out, "--json").out)["alerts"]
    assert after["segments"]["n_rows"].sum() == before["segments"]["n_rows"].sum() + len(later)
    assert set(alerts.rows()) <= set(site.alerts().rows())
    assert site.alerts().filter(event="raised")["alert_id"].is_unique().all()
    assert set(incidents["incident_id"]) <= set(site.incidents()["incident_id"])
    assert (answers["marks"][0]["note"], answers["mutes"][0]["reason"]) == ("on my way", "overhaul")
    for name in ("segments", "breaks", "episodes"):
        final = set(before[name].filter(status="final").rows())
        assert set() < final <= set(after[name].rows())


def test_format_3_keeps_its_calls(tmp_path, capsys):
    out = shutil.copytree(Path(__file__).with_name("format-3") / "genome", tmp_path / "genome")
    records = [
        line for line in call(capsys, "export", out, "--format", "vcf").out.splitlines() if line[0] != "#"
    ]
    assert [(fields[0], fields[4]) for fields in map(str.split, records)] == [
        ("chr1", "<DEL>"),
        ("chr3", "<DUP>"),
    ]
