"""The package works from a wheel and from a git URL, outside the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from tests.signals import ar, raised

REPOSITORY = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]  # the libraries are those of the tests
COMPILE_ONE_KERNEL = """
import numpy as np
from cpstream.engine.genome import intervals

assert intervals.summed(np.ones((1, 3)), np.ones((1, 3)), np.ones(3, bool), 2).total[0, -1] == 3
print(intervals.__file__)
"""


def installed(source, folder):
    """Runs the command as installed in the folder."""
    subprocess.run([*PIP, "install", *OFFLINE, "--target", folder / "site", source], check=True)
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}

    def run(*line, **variables):
        line = [sys.executable, *line]
        return subprocess.check_output(line, cwd=folder, env=environment | variables, text=True)

    assert run("-c", COMPILE_ONE_KERNEL).startswith(str(folder / "site"))
    # A new copy would compile the whole default model again, which takes a minute.
    return lambda *line: run(folder / "site/bin/cpstream", *line, NUMBA_DISABLE_JIT="1")


def test_the_wheel_runs_the_main_job(tmp_path):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, REPOSITORY], check=True)
    cpstream = installed(*tmp_path.glob("*.whl"), tmp_path)
    assert {path.name.partition("-")[0] for path in (tmp_path / "site").iterdir()} == {"bin", "cpstream"}
    pl.DataFrame({"flow": ar(0, 500) + 8 * raised(500, 320)}).write_csv(tmp_path / "pump.csv")
    cpstream("run", "pump.csv", "--out", "tables", "--no-prefect")
    assert pl.read_parquet(tmp_path / "tables/breaks")["break_row"].to_list() == [320]
    cpstream("report", "tables")
    assert list(tmp_path.rglob("*report.html"))


@pytest.mark.skipif(not (REPOSITORY / ".git").exists(), reason="not a git checkout")
def test_a_git_url_installs(tmp_path):
    assert "demo" in installed(f"git+{REPOSITORY.as_uri()}", tmp_path)("--help")
