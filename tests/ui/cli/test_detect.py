import json
import os
import subprocess
import sys

import polars as pl
import pytest

from tests.commands import call
from tests.feeds import sensor

ROWS = sensor("pump", 600, [200, 450])


@pytest.fixture
def path(tmp_path):
    ROWS.write_csv(tmp_path / "a.csv")
    return tmp_path / "a.csv"


def test_json_has_an_object_per_series(capsys, path):
    silent = sensor("fan", 100).with_columns(pressure=pl.when(pl.col("flow") > 1e3).then(0.0))
    pl.concat([ROWS, silent]).sample(fraction=1, shuffle=True, seed=0).write_csv(path)
    status, out, err = call(capsys, "detect", path, "--series", "sensor", "--json")
    fan, pump = json.loads(out)
    assert (status, "warning" in err) == (0, False)
    assert (fan["series"], fan["columns"], fan["breaks"]) == ("fan", ["flow"], [])
    assert (pump["n_rows"], pump["columns"], pump["breaks"]) == (600, ["flow", "pressure"], [200, 450])
    assert (pump["starts_at"], pump["ends_at"]) == ("2025-01-01T00:00:00", "2025-01-01T09:59:00")
    assert [part["n_rows"] for part in pump["segments"]] == [200, 250, 150]
    assert pump["segments"][1]["mean"]["flow"] == pytest.approx(ROWS["flow"][200:450].mean())
    assert pump["break_table"][0]["top_column"] == "flow"


def test_a_segment_with_no_value_has_a_null_mean(capsys, path):
    ROWS.with_columns(pressure=pl.when(pl.int_range(600) < 150).then("pressure")).write_csv(path)
    (series,) = json.loads(call(capsys, "detect", path, "--json").out)
    assert series["segments"][-1]["mean"]["pressure"] is None


def test_people_get_a_table_and_a_picture_and_no_state_is_left(capsys, path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(path.parent))
    out = call(capsys, "detect", path, "--plot", path.with_suffix(".png")).out
    assert "600 rows in 1 series, with 2 breaks." in out
    assert out.splitlines()[-2].split()[:5] == ["200", "2025-01-01", "03:20:00", "level", "flow:"]
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert sorted(os.listdir(path.parent)) == ["a.csv", "a.png"]


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        (["--values", "flwo"], "'flow'"),
        (["--model", "laso"], "'lasso'"),
        (["--plot", "a.txt"], ".png"),
        (["--false-alarm-rate", "2"], "between 0 and 1"),
        (["--n-breaks", "900"], "n_breaks"),
        (["gone.csv"], "gone.csv"),
    ],
)
def test_bad_usage_exits_with_2(capsys, path, flags, word):
    status, out, err = call(capsys, "detect", path, *flags)
    assert (status, out) == (2, "")
    assert word in err


def test_a_name_that_is_not_utf_8_may_title_a_picture_but_not_go_to_prefect(capsys, path):
    path = path.rename(path.with_name(os.fsdecode(b"m\xfcll.csv")))
    assert call(capsys, "detect", path, "--plot", picture := path.with_name("a.svg")).status == 0
    assert r"m\xfcll.csv" in picture.read_text(encoding="utf-8")
    for command, out in ("run", path.with_suffix("")), ("serve", path.with_name("out")):
        status, _, err = call(capsys, command, path, "--out", out)
        assert (status, r"m\xfcll" in err, "not UTF-8" in err) == (2, True, True)


def test_one_bad_file_gives_no_partial_result(capsys, path):
    (path.parent / "b.parquet").write_bytes(b"PAR1")
    status, out, err = call(capsys, "detect", path.parent)
    assert (status, out, "b.parquet" in err) == (2, "", True)


def test_a_pipe_is_read_in_any_locale_without_the_heavy_libraries():
    heavy = "{'prefect', 'matplotlib', 'sklearn'} & set(sys.modules)"
    program = f"import atexit, sys, cpstream.ui.cli as c; atexit.register(lambda: print({heavy})); c.main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "detect", "-"],
        input=ROWS.rename({"flow": "débit"}).write_csv().encode(),
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
        check=True,
    )
    assert "level  débit" in done.stdout.decode()
    assert done.stdout.split()[-1] == b"set()"
