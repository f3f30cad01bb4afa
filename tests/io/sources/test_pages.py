"""A source that is offered in pages, as a database is: a cursor, a look-back, and a secret."""

import io
import uuid
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise

import polars as pl
import pytest

from cpstream.io import sources
from cpstream.io.ingest import Partition
from cpstream.io.sources import Listed, Offer, Source
from cpstream.io.storage.folder import Stat
from cpstream.pipeline.job.run import Request, run
from tests.feeds import SETTINGS, Site, assert_same, fleet

ROWS, PAGE, LOOK_BACK = fleet(900), 500, timedelta(hours=5)


class Memory(Source):
    rows, unreachable, withdrawn = ROWS, None, ()
    name = "memory://readings"

    @classmethod
    def claims(cls, given, reading):
        return given.startswith("memory://")

    def offer(self, cursor, layout):
        since = cursor and datetime.fromisoformat(cursor) - LOOK_BACK
        times = self.rows["time"].filter(self.rows["time"] >= (since or datetime.min))
        stat, ends = Stat(2**20, uuid.uuid4().hex), pairwise([since, *times[PAGE::PAGE], None])
        pages = [
            Listed(self, Partition(self.name, "page.parquet", partial(self.fetch, *each)), stat, *each)
            for each in ends
        ]
        return Offer([] if self.withdrawn else pages, times.max().isoformat(), self.withdrawn)

    def fetch(self, since, until):
        is_in = pl.col("time").is_between(since or datetime.min, until or datetime.max, closed="left")
        if self.unreachable in (page := self.rows.filter(is_in))["time"].to_list():
            raise ConnectionError("no answer")
        page.write_parquet(content := io.BytesIO())
        return content.getvalue()


@pytest.fixture
def read(tmp_path, monkeypatch):
    def read(rows, rebuild=False, settings=SETTINGS, **state):
        for name, value in {"rows": rows, "unreachable": None, **state}.items():
            monkeypatch.setattr(Memory, name, value)
        return run(Request(["memory://user:hunter2@readings"], str(read.site.out), settings, rebuild=rebuild))

    monkeypatch.setattr(sources, "KINDS", [Memory, *sources.KINDS])
    read.site = Site(tmp_path)
    return read


def test_a_look_back_replaces_its_rows_and_older_ones_stay(read):
    read(
        ROWS[:1800].with_columns(pl.col("flow") + 9 * (pl.row_index() > 1000)).filter(pl.row_index() != 1700)
    )
    assert read(ROWS[800:]).n_rows_read == 1803
    assert_same(read.site.tables(), read.site.at_once(ROWS))
    assert not any(b"hunter2" in path.read_bytes() for path in read.site.files())


def test_the_cursor_waits_for_a_page_that_failed(read):
    read(ROWS[:600])
    assert "no answer" in read(ROWS, unreachable=ROWS["time"][900]).set_aside[0]
    assert not read(ROWS).set_aside
    assert_same(read.site.tables(), read.site.at_once(ROWS))


def test_a_rebuild_reads_every_page_again(read):
    read(ROWS)
    read(ROWS, rebuild=True, settings={"values": ["flow"]})
    assert_same(read.site.tables(), read.site.at_once(ROWS, values=["flow"]))


def test_a_source_can_withdraw_a_partition(read):
    read(ROWS)
    assert read(ROWS, withdrawn=[Memory.name]).n_rows == 0
