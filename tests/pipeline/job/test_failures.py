"""Nothing is lost, and one bad part does not stop the rest."""

import errno
import itertools
import shutil
import threading
from unittest import mock

import polars as pl
import pytest

import cpstream
from cpstream.io import ingest
from cpstream.io.storage import folder
from cpstream.io.storage.folder import BusyError, LocalFolder
from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.store import state
from cpstream.pipeline.store.status import read_status
from cpstream.pipeline.windows import windows
from tests.feeds import ORDER, assert_same, fleet, slices

ROWS = fleet(1500)
PARTS = slices(ROWS, 3)


def snapshot(site):
    read = cpstream.read(site.out)
    return {name: getattr(read, name) for name in ORDER}


def test_a_disk_that_fills_at_any_write_loses_no_row_and_no_event(site):
    def announce(manifest, notices):
        heard.update(notices["event", "break_id"].rows())
        return True

    def write(self, name, content):
        if next(writes) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(self, name, content)

    heard, real, saved = set(), LocalFolder.write, site.root / "saved"
    site.put_all(PARTS[:2])
    site.run(announce=announce)
    old = site.tables()
    shutil.copytree(site.out, saved)
    site.put(2, PARTS[2])
    heard.clear()
    site.run(announce=announce)
    new, changes, events = site.tables(), site.changes(), set(heard)
    assert events

    room = 0
    while True:
        shutil.rmtree(site.out)
        shutil.copytree(saved, site.out)
        heard, writes = set(), itertools.count()
        try:
            with mock.patch.object(LocalFolder, "write", write):
                site.run(announce=announce)
            break
        except OSError:
            assert_same(snapshot(site), new if cpstream.read(site.out).generation == 2 else old)
        site.run(announce=announce)
        assert_same(site.tables(), new)
        assert site.changes().equals(changes)
        assert heard == events
        room += 1
    assert room > 10


def test_notices_wait_until_they_are_confirmed(site):
    offered = []
    site.put(0, PARTS[0])
    site.run(announce=lambda manifest, notices: False)
    site.put(1, PARTS[1])
    site.run()
    for _ in range(2):
        site.run(announce=lambda manifest, notices: offered.append(notices) or True)
    (notices,) = offered
    assert set(notices["generation", "is_backfill"].rows()) == {(1, True), (2, False)}


def test_a_bad_partition_keeps_its_old_rows_and_is_named_until_it_changes_or_goes(site):
    paths = site.put_all(PARTS[:2])
    site.run()
    paths[1].write_bytes(paths[1].read_bytes()[:500])
    site.put(2, PARTS[2])
    for _ in range(2):
        (message,) = site.run().set_aside
        assert "part-1.parquet" in message
    assert_same(site.tables(), site.at_once(ROWS))
    assert read_status(open_folder(site.out)).set_aside["partition"].to_list() == [str(paths[1])]
    paths[1].unlink()
    assert not site.run().set_aside
    assert read_status(open_folder(site.out)).set_aside.is_empty()


def test_a_partition_that_fails_half_way_leaves_no_row(site, monkeypatch, small_limits):
    def read(partition, layout, warn):
        for rows in real(partition, layout, warn):
            yield from rows.iter_slices(1000)
        if "part-1" in partition.name:
            raise cpstream.InputError("line 3001 is cut off.")

    real = ingest.read
    monkeypatch.setattr(ingest, "read", read)
    site.put_all([PARTS[0], pl.concat(PARTS[1:])])
    assert site.run().set_aside == [f"{site.feed}/part-1.parquet: line 3001 is cut off."]
    assert_same(site.tables(), site.at_once(PARTS[0]))


@pytest.mark.parametrize(("failures", "n_runs"), [(2, 1), (4, 2)])
def test_errors_of_the_disk_are_retried_at_once_and_by_the_next_run(site, monkeypatch, failures, n_runs):
    def read(partition, *rest):
        if "part-1" in partition.name and next(tries) < failures:
            raise OSError(errno.EIO, "Input/output error")
        return real(partition, *rest)

    real, tries = ingest.read, itertools.count()
    monkeypatch.setattr(ingest, "read", read)
    monkeypatch.setattr(folder, "PAUSES", (0, 0, 0))
    site.put_all(PARTS)
    assert [len(site.run().set_aside) for _ in range(n_runs)] == [1] * (n_runs - 1) + [0]
    assert_same(site.tables(), site.at_once(ROWS))


def test_a_failing_series_keeps_its_segments_and_catches_up_later(site):
    def detect_window(window, settings):
        if settings.model == "mean":
            raise ZeroDivisionError("division by zero")
        return real(window, settings)

    real = windows.detect_window
    site.settings["overrides"] = {"fan": {"model": "mean"}}
    site.put(0, PARTS[0])
    site.run()
    site.put_all(PARTS)
    with mock.patch.object(windows, "detect_window", detect_window):
        assert site.run().set_aside == ["the series 'fan': ZeroDivisionError: division by zero"]
    counts = site.tables()["segments"].group_by("series").agg(pl.sum("n_rows"))
    assert dict(counts.rows()) == {"fan": 500, "pump-1": 1500, "pump-2": 1500}
    assert not site.run().set_aside
    assert_same(site.tables(), site.at_once(ROWS))


def test_a_second_writer_stops_with_a_message(site, monkeypatch):
    monkeypatch.setattr(state, "PATIENCE", 0.1)
    site.put(0, PARTS[0])
    with state.writing(open_folder(site.out)), pytest.raises(BusyError, match="another run"):
        site.run()
    assert site.run().n_rows == len(PARTS[0])


def test_read_gives_one_run_while_others_write(site, small_limits):
    def append():
        for number, part in enumerate(parts[1:], 1):
            site.put(number, part)
            site.run()

    parts = slices(ROWS, 6)
    site.put(0, parts[0])
    site.run()
    writer = threading.Thread(target=append)
    writer.start()
    while writer.is_alive():
        read = cpstream.read(site.out)
        n_values = read.segment_stats.filter(variable="flow")["n_values"].sum()
        assert read.segments["n_rows"].sum() == n_values == read.generation * len(parts[0])
        writer.join(0.02)
    assert cpstream.read(site.out).generation == 6


def test_a_deleted_table_comes_back_and_tables_with_no_state_are_left_alone(site):
    site.put(0, PARTS[0])
    site.run()
    before = site.tables()
    shutil.rmtree(site.out / "breaks")
    site.run()
    shutil.rmtree(site.out / "_state")
    with pytest.raises(cpstream.InputError, match="no state beside it"):
        site.run()
    assert_same(site.tables(), before)
