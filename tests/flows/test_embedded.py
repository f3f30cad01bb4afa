"""With no server configured."""

import os
import re
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import psutil

import cpstream
from tests.feeds import FLAGS, assert_same, fleet, slices
from tests.inbox import TOKEN
from tests.processes import command, eventually, free_port, is_listening, running

PARTS = slices(fleet(), 2)


def recorded(environment, query):
    with closing(sqlite3.connect(f"{environment['PREFECT_HOME']}/prefect.db")) as database:
        return database.execute(query).fetchall()


def test_a_run_is_recorded_and_prefect_stays_off_the_terminal(environment, site, tmp_path):
    environment = environment | {"PREFECT_HOME": str(tmp_path / "new/home")}
    site.put_all(PARTS)[1].rename(site.feed / os.fsdecode(b"part-1 caf\xe9.parquet"))
    (site.feed / os.fsdecode(b"\xff\x1b[2J cut-off.parquet")).write_bytes(b"PAR1")
    line = command("cpstream", "run", site.feed, "--out", site.out, *FLAGS)
    done = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert done.returncode == 3, done.stderr
    assert "9,000 rows in 3 series" in done.stdout
    assert r"\xff\x1b[2J cut-off.parquet" in done.stderr
    assert [
        text for text in done.stderr.splitlines() if not re.match(r"cpstream: |[\w ]+: \d+ of", text)
    ] == []
    assert_same(site.tables(), site.at_once(*PARTS))
    assert recorded(environment, "select state_type from flow_run") == [("FAILED",)]
    assert set(recorded(environment, "select state_type from task_run")) == {("COMPLETED",)}
    names = [name for (name,) in recorded(environment, "select name from task_run order by start_time")]
    stages = dict(name.split(": ") for name in names if ": " in name)
    assert list(stages) == [
        "list",
        "read",
        "store",
        "plan",
        "detect",
        "assemble",
        "alert",
        "commit",
        "announce",
    ]
    assert stages["read"] == "2 partitions, 9,000 rows, 1 set aside"
    assert recorded(environment, "select event from events where event like 'cpstream%'") == [
        ("cpstream.backfill",)
    ]


def test_a_stage_that_fails_shows_as_failed_and_no_later_one_runs(environment, site, tmp_path):
    environment = environment | {"PREFECT_HOME": str(tmp_path / "home")}
    site.add(PARTS[0])
    for path in (site.out / "_state/data").glob("rows-*"):
        path.write_bytes(b"damaged")
    site.put(1, PARTS[1])
    line = command("cpstream", "run", site.feed, "--out", site.out)
    assert subprocess.run(line, env=environment, capture_output=True).returncode
    assert recorded(environment, "select state_type from flow_run") == [("FAILED",)]
    tasks = recorded(environment, "select name, state_type from task_run order by start_time")
    stages = [
        (name.partition(":")[0], state) for name, state in tasks if " of " not in name.partition(":")[0]
    ]
    assert stages == [
        *((name, "COMPLETED") for name in ("list", "read", "store", "plan")),
        ("detect", "FAILED"),
    ]


def test_serve_goes_on_after_a_kill_of_itself_or_its_server_which_dies_with_it(environment, site, inbox):
    def port_of(serve):
        return next(
            int(found[1]) for text in serve.stdout if (found := re.search(r"127\.0\.0\.1:(\d+)", text))
        )

    def states():
        return [state for (state,) in recorded(environment, "select state_type from flow_run")]

    site.put(0, PARTS[0])
    line = command(
        "cpstream", "serve", "feed", "--out", "out", *FLAGS, "--every", "3s", "--notify", inbox.url
    )
    options = {"env": environment, "cwd": site.root, "stdout": subprocess.PIPE, "text": True}
    with running(line, **options) as serve:
        port = port_of(serve)
        inbox.answers.clear()  # which holds the next run in its last stage
        inbox.status = 503
        site.put(1, PARTS[1][:3000])
        eventually(lambda: cpstream.read(site.out).generation == 2)
        os.killpg(serve.pid, signal.SIGKILL)
        eventually(lambda: not is_listening(port))
    assert "RUNNING" in states()

    inbox.answers.set()
    with running(line, **options) as serve:
        port_of(serve)
        children = psutil.Process(serve.pid).children()
        next(child for child in children if "cpstream.flows.embedded" in child.cmdline()).kill()
        inbox.status = 200
        site.put(2, PARTS[1][3000:])
        eventually(lambda: inbox.messages and cpstream.read(site.out).generation == 3)
    assert "CRASHED" in states()
    assert "pump-2 at" in inbox.messages[0]
    assert not any(
        TOKEN.encode() in path.read_bytes() for path in Path(environment["PREFECT_HOME"]).glob("*.db*")
    )
    assert_same(site.tables(), site.at_once(*PARTS))


def test_a_server_that_does_not_answer_is_named(environment, site):
    site.put(0, PARTS[0])
    url = f"http://127.0.0.1:{free_port()}/api"
    line = command("cpstream", "run", site.feed, "--out", site.out, *FLAGS)
    done = subprocess.run(line, env=environment | {"PREFECT_API_URL": url}, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith(f"cpstream: {url}: no Prefect server")
