"""The commands of the README and the manual run, and do what the pages say."""

import doctest
import json
import re
import shlex
import sqlite3
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest
import typer

import cpstream
from cpstream.flows import launch
from cpstream.io.ingest import TIME
from cpstream.pipeline.job.run import run
from cpstream.ui import demo
from cpstream.ui.cli import app
from tests.commands import call
from tests.feeds import REPOSITORY, examples, sensor
from tests.io.ingest.reading import read_file

README = (REPOSITORY / "README.md").read_text(encoding="utf-8")


def page(name):
    return (REPOSITORY / "docs" / name).read_text(encoding="utf-8")


@pytest.fixture
def enter(tmp_path, monkeypatch, capsys):
    """Run a line as a shell would, and give what it printed."""
    monkeypatch.chdir(tmp_path)

    def entered(line):
        command, _, target = line.partition(" > ")
        status, out, err = call(capsys, *shlex.split(command)[1:])
        assert (status, "warning" in err) == (0, False), err
        if target:
            Path(target).write_text(out)
        return "" if target else out

    return entered


@pytest.fixture
def unscheduled(monkeypatch):
    """`run` and `serve` do their job once, with no server. tests/flows has Prefect's part."""
    for name in ("launch", "serve"):
        monkeypatch.setattr(launch, name, lambda request, *_: run(request, pytest.fail))


def follow(name, enter):
    """Each command of a page's sessions prints what follows it there. Three dots stand for any text."""
    steps = re.split(r"^\$ ", "".join(examples(name, "console")), flags=re.MULTILINE)[1:]
    assert steps
    for line, shown in (step.split("\n", 1) for step in steps):
        printed, leeway = enter(line), doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.OutputChecker().check_output(shown, printed, leeway), f"{name}: {line}\n{printed}"


def test_the_commands_of_the_readme(enter, unscheduled):
    rows = sensor("pump", 400, [250])
    Path("incoming").mkdir()
    for name in ("readings.csv", "incoming/monday.csv", "machine_temperature_system_failure.csv"):
        rows.write_csv(name)
    lines = re.findall(r"^ *(cpstream (?:detect|run|report|serve) [^#\n]*)", README, re.MULTILINE)
    assert len(lines) == 5
    for line in lines:
        enter(line)
    assert cpstream.read("tables").breaks["break_row"].to_list() == [250]
    assert all(Path(name).stat().st_size for name in ("machine.png", "breaks.png", "tables/_report.html"))


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("alerts.md", r"^\$ cpstream (.*)|`cpstream (mute tables [^`]*)"),
        ("operating.md", r"^ +(serve env:.*)"),
    ],
    ids=["alerts", "container"],
)
def test_the_commands_that_watch_a_database(enter, unscheduled, monkeypatch, name, pattern):
    rows = sensor("pump-1", 400, [250]).with_columns(pl.col("time").cast(str))
    with closing(sqlite3.connect("plant.db")) as database, database:
        database.execute("create table readings (time text, sensor text, flow real, pressure real)")
        database.executemany("insert into readings values (?, ?, ?, ?)", rows.rows())
    monkeypatch.setenv("PLANT_DB", "sqlite:///plant.db")
    for found in re.finditer(pattern, page(name), re.MULTILINE):
        enter(f"cpstream {found[found.lastindex]}".replace("--from '20", "--from '21"))  # work yet to come
    assert cpstream.read("tables").breaks["series", "break_row"].rows() == [("pump-1", 250)]


def test_the_worked_example_of_a_plant(enter):
    demo.write_feed(Path("cpstream-demo/feed"))
    head = Path("cpstream-demo/feed/date=2025-03-03/readings.csv").read_text().splitlines()[:2]
    assert "\n    ".join(head) in page("sensor-feeds.md")
    follow("sensor-feeds.md", enter)
    alarms = cpstream.read("tables").breaks.filter(~pl.col("routine"))["series", "summary"].rows()
    quoted = re.findall(r"^    (pump-\d)  (.*)", README, re.MULTILINE)
    assert quoted
    assert set(quoted) <= set(alarms)
    assert "2 series" in Path(enter("cpstream report tables --only 'pump-[12]'").split()[-1]).read_text(
        "utf-8"
    )


def test_the_worked_example_of_a_cohort(enter):
    exec(*examples("genomic-feeds.md", "python"), {})
    follow("genomic-feeds.md", enter)
    assert Path("tumour-1.vcf").read_text().count("\t<DUP>\t") == 1
    assert Path("cohort.png").stat().st_size


def test_files(enter):
    rows = sensor("a", 300, [100]).select(
        date=pl.lit("05/03/2025"), time=pl.col("time").dt.strftime("%H.%M.%S"), CO="flow"
    )
    rows.write_csv("logger.csv", separator=";", decimal_comma=True)
    assert re.search(
        r"^100 +2025-03-05 00:40:00 +level +CO", enter(*examples("files.md", "sh")), re.MULTILINE
    )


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


def test_the_manual_has_every_command_and_no_flag_that_is_gone():
    commands = typer.main.get_command(app).commands
    assert set(re.findall(r"^\| `cpstream (\w+)", page("command-line.md"), re.MULTILINE)) == set(commands)
    options = [option for command in commands.values() for option in command.params]
    assert [option.name for option in options if not option.help] == []
    others = {"accuracy.md", "architecture.md", "method.md", "paper.md"}  # these run the benchmarks
    text = "".join(page(path.name) for path in REPOSITORY.glob("docs/*.md") if path.name not in others)
    text = re.sub(r"(?m)(^prefect|`apprise).*|## In a container[^#]*", "", text)  # other programs' flags
    known = {flag for option in options for flag in option.opts}
    assert set(re.findall(r"--[a-z-]+[a-z]", text)) - known == {"--help"}


def test_each_field_of_the_json_is_documented(enter):
    Path("cpstream-demo/feed").mkdir(parents=True)
    sensor("pump", 200, [100]).write_csv("cpstream-demo/feed/a.csv")
    enter(examples("command-line.md", "sh")[0].strip())
    (series,) = json.loads(Path("breaks.json").read_text())
    fields = {*series, *series["segments"][0], *series["break_table"][0]}
    assert fields <= set(re.findall(r"`(\w+)`", page("command-line.md") + page("tables.md")))
