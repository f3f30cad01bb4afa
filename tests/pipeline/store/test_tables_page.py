"""The queries of docs/tables.md run, and agree with the tables."""

import duckdb
import polars as pl
import pytest

from cpstream.pipeline.job.calling import CALLS, SAMPLES
from cpstream.pipeline.windows.changes import CHANGES
from cpstream.pipeline.windows.tables import COLUMNS
from tests.feeds import REPOSITORY, Site, examples, fleet, slices

PARTS = slices(fleet(), 3)


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path)
    site.feed, site.out = site.root / "incoming", site.root / "tables"
    site.put_all(PARTS[:2])
    site.run()
    monkeypatch.chdir(site.root)
    return site


@pytest.fixture
def names(site):
    defined = {}
    exec("\n".join(examples("tables.md", "python")), defined)
    return defined


def test_the_join_gives_every_reading_its_segment(site, names):
    expected = dict(site.tables()["segments"]["segment_id", "n_rows"].rows())
    assert names["joined"]["segment_id"].value_counts().to_dict() == expected
    assert names["joined"]["residual"].std() == pytest.approx(1, abs=0.05)


def test_a_warehouse_follows_appends_and_corrections(site, names):
    warehouse = duckdb.connect()
    for number, rows in [(2, PARTS[2]), (0, PARTS[0].with_columns(flow=pl.col("pressure"))), (2, PARTS[2])]:
        site.put(number, rows)
        site.run()
        names["load"](warehouse)
        loaded = warehouse.sql("from segments order by series, start_row").fetchall()
        assert loaded == site.tables()["segments"].rows()


def test_every_column_is_documented():
    page = (REPOSITORY / "docs/tables.md").read_text(encoding="utf-8")
    assert [
        name
        for names in (*COLUMNS.values(), CHANGES, CALLS, SAMPLES)
        for name in names
        if f"`{name}`" not in page
    ] == []
