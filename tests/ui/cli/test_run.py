"""The commands run, status, forget and serve, as users type them."""

import json
import shlex
import subprocess

import polars as pl
import pytest

import cpstream
from cpstream.ui.cli import main
from tests.feeds import FLAGS, ORDER, Site, assert_same, examples, fleet, read_tables, slices
from tests.processes import command, eventually, running

ROWS = fleet()
RUN = ["run", "incoming", "--out", "tables", "--no-prefect"]


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    site = Site(tmp_path)
    site.feed, site.out = site.root / "incoming", site.root / "tables"
    site.put_all(slices(ROWS, 3))
    monkeypatch.chdir(site.root)
    return site


@pytest.fixture
def call(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(arguments))
        return ended.value.code, *capsys.readouterr()

    return call


def test_a_run_sums_up_what_it_did(call, site):
    code, out, _ = call(*RUN, "--series", "sensor")
    assert code == 0
    for words in ("9,000 rows from 3 partitions", "time: time", "flow, pressure", "3 series, with 8 breaks"):
        assert words in out
    assert str(site.out) in out
    assert call(*RUN)[1].startswith("No new partition")


def test_the_tables_may_lie_beside_the_feed(call, site):
    for _ in range(2):
        assert call("run", ".", "--out", ".", "--no-prefect", *FLAGS)[0] == 0
    assert_same(read_tables(site.root), site.at_once(ROWS))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run gone.csv --out tables", "gone.csv: no such file"),
        ("run incoming --out tables --values flwo", "Did you mean 'flow'"),
        ("run incoming --out tables --exclude flow,pressure", "numeric"),
        ("run incoming --out incoming/part-0.parquet", "must be a folder"),
        ("run incoming --out tables --window 99999999999999999999", "from 100 to"),
        ("run incoming --out tables --duplicates first", "keep, last"),
        ("run incoming --out tables --no-prefect --dask tcp://127.0.0.1:1", "Leave out --no-prefect"),
        ("serve incoming --out tables --every 10", "needs a unit"),
        ("serve incoming --out tables --every 1h --cron '0 * * * *'", "either"),
        ("status tables", "no run has finished"),
        ("forget tables", "--partition"),
        ("forget tables --series fan", "no run has finished"),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(call, site, line, words):
    code, _, err = call(*shlex.split(line))
    assert code == 2
    assert words in err
    assert not site.out.exists()


def test_status_shows_how_far_each_series_is_final_and_what_is_set_aside(call, site):
    (site.feed / "cut-off.parquet").write_bytes(b"PAR1")
    assert call(*RUN, *FLAGS)[0] == 3
    shown = json.loads(call("status", "tables", "--json")[1])
    assert [each["partition"] for each in shown["set_aside"]] == [str(site.feed / "cut-off.parquet")]
    _, pump, _ = shown["series"]
    assert (pump["series"], pump["n_rows"], pump["newest_at"]) == ("pump-1", 3000, "2025-01-03T01:59:00")
    for time, status in site.tables()["breaks"].filter(series="pump-1")["break_at", "status"].rows():
        assert (time.isoformat() < pump["final_before"]) == (status == "final")
    text = call("status", "tables")[1]
    assert (
        f"pump-1 3,000 7 {pump['n_alarms']} 2025-01-03 01:59:00 before {pump['final_before'][:10]}"
        in " ".join(text.split())
    )
    assert "cut-off.parquet" in text


def test_the_manuals_settings_and_forgetting(call, site):
    (site.root / "feed.toml").write_text(*examples("operating.md", "toml"))
    assert call(*RUN, "--config", "feed.toml")[0] == 0
    assert json.loads(call("status", "tables", "--json")[1])["settings"]["overrides"]["fan"]["window"] == 2000
    for line in examples("operating.md", "sh")[0].splitlines():
        assert call(*shlex.split(line, comments=True)[1:])[0] == 0
    assert site.tables()["segments"]["series", "n_rows"].rows() == [("fan", 2000)]


def test_a_killed_run_holds_no_lock_and_the_next_completes_it(call, site):
    old = site.run().n_rows
    site.put(3, fleet(40_000)[len(ROWS) :])
    stored = len(site.files("_state/data"))
    with running(command("cpstream", *RUN), stdout=subprocess.DEVNULL):
        eventually(lambda: len(site.files("_state/data")) > stored)
    assert cpstream.read("tables").segments["n_rows"].sum() in (old, 120_000)
    assert call(*RUN)[0] == 0
    assert_same(site.tables(), site.at_once(pl.read_parquet(site.feed)))
    tables = {*ORDER, "changes", "alerts", "incidents"}
    assert {path.name for path in site.out.iterdir() if path.name[0] != "_"} == tables
