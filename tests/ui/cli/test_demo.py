import polars as pl
import pytest

import cpstream
from cpstream.ui import demo
from cpstream.ui.cli import main
from tests.commands import call

# What each fault changes, from and to, as it was planted. A relation's values are what is left unexplained.
PLANTED = {
    "pump-1": (65, 56),
    "pump-2": (0.05, 0.2),
    "pump-3": (0.15, 0),
    "pump-4": (15, 0),
    "pump-5": (0, -0.08),
    "pump-7": (0, -3.3),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    with pytest.raises(SystemExit):
        main(["demo", "--out", str(out), "--no-prefect"])
    return out


def alarms(folder, sensor):
    return cpstream.read(folder / "tables").breaks.filter(~pl.col("routine"), series=sensor).rows(named=True)


@pytest.mark.parametrize("fault", demo.FAULTS, ids=lambda fault: fault.sensor)
def test_each_fault_is_one_alarm_with_its_column_kind_and_size(folder, fault):
    (alarm,), column, (before, after) = alarms(folder, fault.sensor), fault.column, PLANTED[fault.sensor]
    if fault.sensor == "pump-5" and alarm["top_column"] == "flow":
        column, after = "flow", after / -0.05  # of two columns on one line, either may have left it
    assert (alarm["top_column"], alarm["kind"]) == (column, fault.kind)
    assert 0 <= alarm["break_row"] - fault.row <= 50  # at the pump's next start, or the next flush
    told = alarm["from_value"], alarm["to_value"]
    assert told == pytest.approx((before, after), abs=0.2 * abs(after - before))
    if fault.kind in ("level", "relation"):
        assert alarm["effect"] * (after - before) > 0


def test_the_healthy_pump_has_no_alarm(folder):
    assert alarms(folder, "pump-6") == []


def test_the_demo_runs_again_in_its_own_folder_and_ends_with_a_report(capsys, folder):
    lines = demo.comparison(cpstream.read(folder / "tables").breaks)
    status, out, _ = call(capsys, "demo", "--out", folder, "--no-prefect")
    assert status == 0
    assert all(line["summary"] in out for line in lines[: len(demo.FAULTS)])
    assert demo.comparison(cpstream.read(folder / "tables").breaks) == lines
    assert out.endswith("tables/_report.html\n")
    assert (folder / "tables/_report.html").stat().st_size < 4e6


def test_the_demo_leaves_other_folders_alone(capsys, tmp_path):
    (mine := tmp_path / "feed/mine.csv").parent.mkdir()
    mine.touch()
    assert call(capsys, "demo", "--out", tmp_path).status == 2
    assert mine.exists()
