import polars as pl
import pytest

from cpstream import InputError
from cpstream.pipeline.job.forget import forget
from tests.feeds import Site, assert_same, fleet, slices

ROWS = fleet(1500)
PARTS = slices(ROWS, 3)


def forget_in(site, partitions=(), series=()):
    return forget(str(site.out), partitions, series, site.warnings.append)


@pytest.mark.parametrize("time", ["time", None])
def test_a_forgotten_partition_stays_out_until_it_is_touched(tmp_path, time):
    site, parts = Site(tmp_path, time=time), [part if time else part.drop("time") for part in PARTS]
    path = site.put_all(parts)[1]
    site.run()
    forget_in(site, ["part-1.parquet"])
    path.chmod(0o600)
    site.run()
    assert_same(site.tables(), site.at_once(parts[0], parts[2]))
    path.touch()
    site.run()
    assert_same(site.tables(), site.at_once(*parts))


def test_rows_that_another_partition_holds_too_stay(site):
    paths = site.put_all([ROWS[:3000], ROWS[2100:]])
    site.run()
    forget_in(site, [str(paths[0])])
    assert_same(site.tables(), site.at_once(ROWS[2100:]))


def test_forgotten_series_leave_the_tables_and_the_disk(site):
    site.put_all(PARTS)
    site.run()
    ids = set(site.tables()["segments"].filter(pl.col("series") != "fan")["segment_id"])
    forget_in(site, series=["pump-*"])
    assert len(pl.read_parquet(site.out / "_state/data/rows-*")) == 1500
    site.run()
    assert_same(site.tables(), site.at_once(ROWS.filter(sensor="fan")))
    assert set(site.changes().filter(entity="segment", op="delete")["id"]) == ids


@pytest.mark.parametrize("time", ["time", "none"])
def test_a_forgotten_series_stays_out_of_a_rebuild_and_of_a_renamed_file(tmp_path, time):
    site = Site(tmp_path, time=time, model="mean")
    path = site.put("a.csv", PARTS[0])
    site.run()
    forget_in(site, series=["fan"])
    assert site.run(rebuild=True, each=True).n_series == 4
    assert site.run(rebuild=True, each=False, exclude=["pressure"]).n_series == 2
    path.rename(site.feed / "b.csv")
    assert site.run().n_series == 2
    site.put("c.csv", PARTS[1])
    for settings in ({}, {"rebuild": True, "exclude": []})[: 1 + (time == "time")]:
        site.run(**settings)
        assert site.tables()["segments"].filter(series="fan")["n_rows"].sum() == 500


def test_a_forgotten_series_starts_afresh_in_a_file_that_grows(site):
    site.put("log.csv", PARTS[0])
    site.run()
    forget_in(site, series=["fan"])
    site.put("log.csv", pl.concat(PARTS[:2]))
    site.run()
    assert_same(site.tables(), site.at_once(PARTS[0].filter(pl.col("sensor") != "fan"), PARTS[1]))


def test_all_can_be_forgotten_and_the_feed_go_on(site):
    site.put_all(PARTS[:2])
    site.run()
    assert forget_in(site, [str(site.feed)]).n_rows == 0
    assert all(table.is_empty() for table in site.tables().values())
    site.put(2, PARTS[2])
    site.run()
    assert_same(site.tables(), site.at_once(PARTS[2]))


def test_what_is_unknown_unclear_or_no_longer_retained_is_refused(tmp_path):
    site = Site(tmp_path, retain="1h", window=100)
    for number, part in enumerate(PARTS):
        site.put(f"day-{number}/part.parquet", part)
    site.run()
    before = site.tables()
    for partitions, series, message in [
        (["day-1/part.parquet", "day-9"], [], "day-9: no such partition"),
        (["part.parquet"], [], "could be"),
        ([], ["pump"], "no series 'pump'"),
        ([f"{site.feed}/day-[01]"], [], "no longer retained"),
    ]:
        with pytest.raises(InputError, match=message):
            forget_in(site, partitions, series)
    assert_same(site.tables(), before)
