"""The examples of the pages on feeds, files and the command line run, and do what the pages say."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import typer

from cpstream import demo
from cpstream.cli import app
from cpstream.ingest import TIME
from tests.commands import call
from tests.feeds import REPOSITORY, examples, sensor
from tests.ingest.reading import read_file


def page(name):
    return (REPOSITORY / "docs" / name).read_text(encoding="utf-8")


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Run a page's commands, and give what each printed."""
    monkeypatch.chdir(tmp_path)

    def followed(name):
        printed = []
        for line in "".join(examples(name, "sh")).splitlines():
            command, _, target = line.partition(" > ")
            _, *arguments = shlex.split(command)
            status, out, err = call(capsys, *arguments, *["--no-prefect"] * (arguments[0] == "run"))
            assert (status, "warning" in err) == (0, False), err
            if target:
                Path(target).write_text(out)
            printed.append(out)
        return printed

    return followed


def test_sensor_feeds(follow):
    demo.write_feed(Path("cpstream-demo/feed"))
    first, each, flow, _, again, _, large, *_ = follow("sensor-feeds.md")
    assert ": 6 alarms and " in first
    assert len(json.loads(each)) == 12
    assert "flow: " in flow
    assert "pressure: " not in flow
    assert "No new partition" in again
    assert "flow: level" in large
    assert all(Path(name).stat().st_size for name in ("pumps.png", "tables/_report.html"))
    assert "2 series" in Path("pumps.html").read_text(encoding="utf-8")


def test_genomic_feeds(follow):
    row, random = np.arange(200), np.random.default_rng(0)
    ratios = {f"tumour-{n}": (row >= 50 * n) + random.normal(0, 0.1, 200) for n in (1, 2)}
    Path("cohort").mkdir()
    for name, log2 in ratios.items():
        bins = pl.DataFrame({"chromosome": "chr1", "start": row, "end": row + 1, "log2": log2, "weight": 1})
        bins.write_csv(f"cohort/{name}.cnr", separator="\t")
    pl.DataFrame({"Chromosome": 1, "Position": row + 1, **ratios}).write_csv("arrays.csv")
    follow("genomic-feeds.md")
    assert pl.read_csv("cohort.seg", separator="\t")["num.mark"].to_list() == [50, 150, 100, 100]
    assert pl.read_csv("joint.bed", separator="\t", has_header=False)[:, 1].to_list() == [0, 50, 100] * 2


def test_files(follow):
    rows = sensor("a", 300, [100]).select(
        date=pl.lit("05/03/2025"), time=pl.col("time").dt.strftime("%H.%M.%S"), CO="flow", NO2=-200
    )
    rows.write_csv("logger.csv", separator=";", decimal_comma=True)
    assert re.search(r"^100 +2025-03-05 00:40:00 +level +CO", follow("files.md")[0], re.MULTILINE)


def table_rows(section):
    text = page("files.md").partition(f"## {section}\n")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \| (.*) \|$", text, re.MULTILINE)
    return [(cell, meaning) for cells, meaning in rows for cell in re.findall("`(.*?)`", cells)]


def test_each_listed_number_is_read_as_the_page_says(tmp_path):
    listed = [(cell, re.match(r"−?\d+\.\d|missing", meaning)) for cell, meaning in table_rows("Numbers")]
    stated = [(cell, meaning[0]) for cell, meaning in listed if meaning]
    assert len(stated) > 15
    for cell, meaning in stated:
        content = f"t;x\n1;{cell}\n2;{cell}\n" if meaning != "missing" else f"t;x\n1;{cell}\n2;7\n3;9\n"
        value = read_file(tmp_path, content).rows["x"][0]
        assert value == (None if meaning == "missing" else float(meaning.replace("−", "-"))), cell


def test_each_listed_time_is_read_as_the_page_says(tmp_path):
    assert len(table_rows("Times")) > 9
    for cell, meaning in table_rows("Times"):
        time = read_file(tmp_path, f"time;x\n{cell};0.5\n").rows[TIME][0]
        assert f"{time:%Y-%m-%d %H:%M %Z}".strip() == meaning, cell


def test_the_reference_has_every_command_flag_and_field(follow):
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for option in command.params for flag in option.opts}
    documented = set(re.findall(r"--[a-z-]+[a-z]", page("command-line.md")))
    assert documented - {"--help"} == {flag for flag in flags if flag.startswith("--")}
    assert set(re.findall(r"^\| `cpstream (\w+)", page("command-line.md"), re.MULTILINE)) == set(commands)

    Path("cpstream-demo/feed").mkdir(parents=True)
    sensor("pump", 200, [100]).write_csv("cpstream-demo/feed/a.csv")
    (series,) = json.loads(follow("command-line.md")[0])
    fields = {*series, *series["segments"][0], *series["break_table"][0]}
    assert fields <= set(re.findall(r"`(\w+)`", page("command-line.md").partition("## `detect --json`")[2]))
