"""A backfill that is cut short goes on from where it stopped."""

import sqlite3
from contextlib import closing

import pytest

from cpstream.io.sources import paged
from cpstream.pipeline.job import reading
from cpstream.pipeline.job import run as job
from cpstream.pipeline.store import limits
from tests.feeds import SETTINGS, assert_same, fleet, slices

ROWS = fleet(1500)
PARTS = slices(ROWS, 9)


@pytest.fixture
def cut_short(monkeypatch, small_limits):
    """Interrupt a run at some call of a function."""
    monkeypatch.setattr(limits, "CHECKPOINT_ROWS", 100)
    monkeypatch.setattr(limits, "BATCH_BYTES", 1)
    monkeypatch.setattr(job.Workers, "count", 1)

    def cut(run, module, name, at_call):
        calls, function = [], getattr(module, name)

        def interrupted(*arguments):
            calls.append(name)
            if len(calls) == at_call:
                raise KeyboardInterrupt
            return function(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(module, name, interrupted)
            with pytest.raises(KeyboardInterrupt):
                run()

    return cut


def test_partitions_are_not_read_twice(site, cut_short):
    site.put_all(PARTS[:8])
    cut_short(site.run, reading, "read", 3)
    assert not (site.out / "segments").exists()
    site.put(8, PARTS[8])
    assert site.run().n_partitions_read == 5
    assert_same(site.tables(), site.at_once(ROWS))
    assert site.alerts().is_empty()
    assert not site.files("_state/progress")


def test_windows_are_not_searched_twice(site, cut_short, searched):
    site.put_all(PARTS)
    cut_short(site.run, job, "assemble", 1)
    searched.clear()
    assert site.run().n_partitions_read == 0
    assert searched == []
    assert_same(site.tables(), site.at_once(ROWS))


def test_other_settings_start_afresh(site, cut_short):
    site.put_all(PARTS)
    cut_short(site.run, job, "assemble", 1)
    assert site.run(min_change=100).n_partitions_read == 9
    assert_same(site.tables(), site.at_once(ROWS, min_change=100))


def test_a_database_is_read_on_from_its_last_page(site, cut_short, monkeypatch):
    monkeypatch.setattr(paged, "SPAN_CELLS", 400)
    monkeypatch.setattr(paged, "PAGE_CELLS", 2000)
    with closing(sqlite3.connect(site.root / "plant.db")) as database:
        ROWS.to_pandas().to_sql("readings", database, index=False)
    request = job.Request(
        [f"sqlite:///{site.root}/plant.db"], str(site.out), SETTINGS | {"table": "readings"}
    )
    cut_short(lambda: job.run(request), reading, "read", 4)
    assert 0 < job.run(request).n_rows_read < len(ROWS) / 2
    assert_same(site.tables(), site.at_once(ROWS))
