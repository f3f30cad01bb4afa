"""Users keep their output folders for years. format-1/ is one that version 0.1 wrote: never make it anew.

It holds the first 1,600 rows of each series of `fleet(3000)`, from two partitions, and some unsent events.
"""

import shutil
from pathlib import Path

import polars as pl
import pytest

import cpstream
from cpstream.job.forget import forget
from cpstream.store.locations import open_folder
from cpstream.store.status import read_status
from tests.feeds import ORDER, Site, assert_same, fleet

N_STORED = 4800


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    shutil.copytree(Path(__file__).with_name("format-1"), site.out)
    return site


def test_format_1_opens(site):
    read = cpstream.read(site.out)
    assert_same({name: getattr(read, name) for name in ORDER}, site.tables())
    assert sum(map(len, read.rows())) == read_status(open_folder(site.out)).series["n_rows"].sum() == N_STORED
    before = site.files()
    site.run()
    assert site.files() == before


def test_format_1_takes_more_rows_and_keeps_what_was_final(site):
    before, offered = site.tables(), []
    site.put(2, fleet(3000)[N_STORED:])
    site.run(announce=lambda manifest, notices: offered.extend(notices["generation"]))
    after = site.tables()
    for name in ("segments", "breaks"):
        final = before[name].filter(status="final")
        assert 0 < len(final) == len(final.join(after[name], on=final.columns, how="semi", nulls_equal=True))
    assert site.break_rows("pump-1") == list(range(250, 3000, 430))
    assert after["segments"].group_by("series").agg(pl.sum("n_rows"))["n_rows"].to_list() == [3000] * 3
    assert set(offered) == {2, 3}


def test_format_1_can_forget_and_rebuild(site):
    assert forget(str(site.out), ["s3://feed/part-0.parquet"], [], print).n_rows == N_STORED // 2
    site.run(rebuild=True, model="mean")
    assert site.break_rows("pump-1") == [310, 740]
