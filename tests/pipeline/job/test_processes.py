import os
import signal
import subprocess
import sys
from functools import partial

import pytest

from cpstream.pipeline.job import processes
from cpstream.pipeline.job.workers import Workers
from cpstream.pipeline.store import limits
from tests.feeds import REPOSITORY, assert_same, fleet
from tests.processes import eventually, running

HELPED_AND_KILLED = """
import os, signal, operator
from cpstream.pipeline.job.processes import helped

with helped(operator.call, 1, 2) as call:
    while (helper := call(os.getpid)) == os.getpid():
        pass
    print(helper, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def where(run, fate):
    print("a model that talks")
    if fate == "dies" and os.getpid() != run:
        os.kill(os.getpid(), signal.SIGKILL)
    if fate == "fails":
        raise ArithmeticError
    return os.getpid()


@pytest.fixture
def work():
    with processes.helped(partial(where, os.getpid()), 1, 2) as work:
        helper = eventually(lambda: (pid := work("ends")) != os.getpid() and pid)
        yield work
    with pytest.raises(ProcessLookupError):
        os.kill(helper, 0)


def test_the_batch_of_a_process_that_dies_is_done_here(work):
    # This process and the other take turns.
    assert [work(fate) for fate in ("dies", "dies", "ends", "ends")] == [os.getpid()] * 4


def test_an_error_in_a_process_is_raised_here(work):
    for _ in range(2):
        with pytest.raises(ArithmeticError):
            work("fails")


def test_a_process_ends_with_a_run_that_is_killed():
    def has_ended():
        state = subprocess.run(["ps", "-o", "stat=", "-p", helper], capture_output=True, text=True).stdout
        return state.strip()[:1] in ("", "Z")

    line = [sys.executable, "-c", HELPED_AND_KILLED]
    with running(line, stdout=subprocess.PIPE, text=True, cwd=REPOSITORY) as run:
        helper = run.stdout.readline().strip()
        assert run.wait() == -signal.SIGKILL
        assert eventually(has_ended)


def test_a_process_gives_the_tables_of_a_thread(site, monkeypatch, searched):
    def one_by_one(self, work, batches, title):
        def elsewhere(batch):
            searched.clear()
            return (result := work(batch), not searched)[1] and [result]

        return [eventually(partial(elsewhere, batch))[0] for batch in batches]

    expected = site.at_once(fleet(600))
    monkeypatch.setattr(limits, "PROCESS_WINDOWS", 1)
    monkeypatch.setattr(Workers, "count", 2)
    monkeypatch.setattr(Workers, "map", one_by_one)
    site.add(fleet(600))
    assert_same(site.tables(), expected)
