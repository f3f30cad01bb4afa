import cpstream
from cpstream.ui import demo
from tests.commands import call


def test_the_demo_finds_its_faults_and_ends_with_a_report(capsys, tmp_path):
    status, out, _ = call(capsys, "demo", "--out", tmp_path, "--no-prefect")
    lines = demo.comparison(cpstream.read(tmp_path / "tables").breaks)
    assert status == 0
    assert [line["kind"] for line in lines] == [*(fault.kind for fault in demo.FAULTS), None]
    assert lines[-1]["series"] == "pump-6"
    assert out.endswith("tables/_report.html\n")
    assert (tmp_path / "tables/_report.html").stat().st_size < 4e6
    assert call(capsys, "demo", "--out", tmp_path, "--no-prefect").out == out


def test_the_demo_leaves_other_folders_alone(capsys, tmp_path):
    (mine := tmp_path / "feed/mine.csv").parent.mkdir()
    mine.touch()
    assert call(capsys, "demo", "--out", tmp_path).status == 2
    assert mine.exists()
