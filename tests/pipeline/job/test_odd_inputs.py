"""Names, times and values at the edge of what a table can hold."""

import json
import os

import numpy as np
import polars as pl
import pytest

from cpstream.pipeline.job.forget import forget
from tests.commands import call
from tests.feeds import Site, sensor

ROWS = sensor(n_rows=600, breaks=[200])


def as_the_first_edition(site, **layout):
    path = site.out / "_state/manifest.json"
    manifest = json.loads(path.read_text())
    del manifest["layout"]["edition"]
    manifest["layout"] |= layout
    path.write_text(json.dumps(manifest))


def test_a_name_that_is_not_utf8_is_a_partition_like_any_other(tmp_path):
    site = Site(tmp_path, per_file=True)
    for name in (b"caf\xe9", b"caf\xe8"):
        site.put("a.parquet", ROWS).rename(site.feed / os.fsdecode(name + b".parquet"))
    (site.feed / os.fsdecode(b"bad\xff.parquet")).write_text("no table")
    assert "bad\\xff.parquet" in site.run().set_aside[0]
    assert site.break_rows("caf\\xe9/pump") == site.break_rows("caf\\xe8/pump") == [200]
    assert site.run().n_partitions_read == 0
    assert forget(str(site.out), [str(site.feed / os.fsdecode(b"caf\xe9.parquet"))], [], print).n_rows == 600


@pytest.mark.parametrize("at_once", [False, True])
def test_keys_that_give_one_name_are_not_merged(tmp_path, at_once):
    site = Site(tmp_path, series="sensor,line")
    for number, (first, second) in enumerate([("x/y", "z"), ("x", "y/z"), ("x/y", "w")]):
        site.put(
            number, ROWS.with_columns(pl.col("flow") + number, sensor=pl.lit(first), line=pl.lit(second))
        )
        summary = site.run() if number == 2 or not at_once else None
    (problem,) = summary.set_aside
    assert "part-1.parquet: two series would be named 'x/y/z'" in problem
    assert (summary.n_rows, set(site.tables()["segments"]["sensor"])) == (1200, {"x/y"})


def test_rows_nanoseconds_apart_keep_their_times_across_files(site, capsys):
    rows = ROWS.with_columns(time=(1735689600 * 10**9 + 10 * pl.int_range(600)).cast(pl.Datetime("ns")))
    for number, part in enumerate([rows[:250], rows[230:]]):
        site.put(number, part)
        summary = site.run()
    assert (summary.n_rows, site.break_rows()) == (600, [200])
    assert site.tables()["breaks"]["break_at"].to_physical().to_list() == [1735689600 * 10**9 + 2000]
    (series,) = json.loads(call(capsys, "detect", site.feed, "--json").out)
    assert series["ends_at"] == "2025-01-01T00:00:00.000005990"


def test_a_feed_in_microseconds_stays_so_until_it_is_rebuilt(site):
    site.put(0, ROWS)
    site.run()
    later = ROWS["time"].dt.epoch("ns")[-1] + 10**9 + 10 * pl.int_range(600)
    site.put(1, ROWS.with_columns(time=later.cast(pl.Datetime("ns", ROWS["time"].dtype.time_zone))))
    site.run()
    assert site.tables()["breaks"]["break_at"].dtype.time_unit == "us"
    assert "--rebuild" in site.warnings[0]
    site.run(rebuild=True)
    assert site.tables()["breaks"]["break_at"].dtype.time_unit == "ns"
    assert site.break_rows() == [200, 600, 800]


@pytest.mark.parametrize("is_gone", [False, True])
def test_new_guesses_wait_for_a_rebuild_that_can_read_all_again(site, is_gone):
    def variables():
        return set(site.tables()["segment_stats"]["variable"])

    flagged = ROWS.with_columns(qc=pl.int_range(600) % 3)
    first = site.put(0, flagged[:300])
    site.run()
    as_the_first_edition(site, values=[*sorted(variables()), "qc"], ignored=[])
    site.put(1, flagged[300:])
    site.run()
    assert "qc" in variables()
    if is_gone:
        first.unlink()
    assert site.run(rebuild=True).n_rows == 600
    assert ("qc" in variables(), "as at the first run" in site.warnings[-1]) == (is_gone, is_gone)


def test_a_clock_per_tag_takes_appends(tmp_path):
    site = Site(tmp_path, series=None, time=None, values=None)
    later = pl.col("time") + pl.duration(days=9)
    tags = ROWS.select(**{"a Time": "time", "a": "flow", "b Time": later, "b": "flow"})
    for number, part in enumerate([tags[:300], tags[300:]]):
        site.put(f"{number}.csv", part)
        site.run()
    breaks = site.tables()["breaks"]
    assert breaks["series", "break_row"].rows() == [("a", 200), ("b", 200)]
    assert breaks["break_at"].diff()[1].days == 9


def test_a_track_that_strays_among_tables_hides_none(site):
    site.put(0, ROWS[:300])
    site.run()
    site.put(1, ROWS[300:])
    for name in "abc":
        (site.feed / f"{name}.bed").write_text("chr1\t0\t10\t5\n")
    assert site.run().n_rows == 600
    assert "left out: a.bed, b.bed, c.bed" in site.warnings[-1]


@pytest.mark.parametrize("scale", [1e160, 1e-170, 1e300])
def test_the_spread_of_extreme_values(site, scale):
    rows = sensor(n_rows=1500).select("time", "sensor", "flow")
    site.put(0, rows.with_columns(pl.col("flow") * scale))
    site.run()
    (spread,) = site.tables()["segment_stats"]["std"]
    np.testing.assert_allclose(spread, rows["flow"].std() * scale, rtol=1e-9)


def test_no_name_steers_the_terminal(site, capsys):
    title = "\x1b]0;x\x07\x9b2J"
    site.put(f"{title}.csv", ROWS.with_columns(sensor=pl.lit(title)).rename({"flow": title}))
    (site.feed / f"{title}.parquet").write_text("no table")
    for arguments in (
        ["run", site.feed, "--out", site.out, "--series", "sensor", "--no-prefect"],
        ["status", site.out],
        ["detect", site.feed],
        ["detect", site.feed / f"{title}.csv", "--series", "sensor"],
        ["detect", site.feed / f"{title}.csv", "--values", "none"],
    ):
        _, out, err = call(capsys, *arguments)
        assert "\\x1b" in out + err
        assert not set("\x1b\x07\x9b") & set(out + err)
