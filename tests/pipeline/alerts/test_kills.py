"""Runs die at random writes, and the receiver fails at random. No alert is lost, and none is raised twice."""

import subprocess
import sys
from random import Random

import polars as pl

from tests.feeds import REPOSITORY, WINDOW, sensor

# Each run is a fork that SIGKILL ends, of a parent that has loaded the libraries and started no thread.
SCRIPT = """
import os, random, signal, sys
import apprise
from cpstream.pipeline.job.run import Request, run
from cpstream.io.storage.folder import LocalFolder
from tests.feeds import SETTINGS

feed, out, url = sys.argv[1:]
apprise.Apprise.instantiate(url)
for order in sys.stdin:
    if not (child := os.fork()):
        left, write = [int(order)], LocalFolder.write

        def doomed(*arguments):
            if not left[0]:
                os.kill(os.getpid(), signal.SIGKILL)
            left[0] -= 1
            write(*arguments)

        LocalFolder.write = doomed
        run(Request([feed], out, SETTINGS, notify=[url]), lambda message: None)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""
N_SERIES = 4


def test_no_alert_is_lost(site, inbox):
    rows = pl.concat(sensor(f"s{k}", 300 + 50 * N_SERIES, [320 + 50 * k], seed=k) for k in range(N_SERIES))
    history, *parts = (
        rows.sort("time")
        .with_columns(part=(pl.row_index().cast(int) // N_SERIES - 250).clip(0) // 50)
        .partition_by("part", include_key=False)
    )
    site.add(history, window=WINDOW)
    random, statuses = Random(1), []
    line = [sys.executable, "-c", SCRIPT, site.feed, site.out, inbox.url]
    with subprocess.Popen(
        line, cwd=REPOSITORY, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as runs:

        def run_until_write(number):
            print(number, file=runs.stdin, flush=True)
            statuses.append(int(runs.stdout.readline()))

        for number, part in enumerate(parts, 1):
            site.put(number, part)
            for most in (30, 6):  # a run that appends writes some thirty files, and one that mends a few
                inbox.status = random.choice([200, 503])
                run_until_write(random.randrange(most // 3, most))
        inbox.status = 200
        run_until_write(-1)

    assert statuses[-1] == 0
    assert set(statuses) <= {0, -9}
    assert statuses.count(-9) >= 4
    names = [f"s{k}" for k in range(N_SERIES)]
    assert sorted(site.alerts().filter(event="raised")["series"]) == names
    assert all(any(f"{name} at" in message for message in inbox.messages) for name in names)
