"""Times that come twice, keys that are nearly alike, and columns that come and go."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import cpstream
from cpstream.io.ingest.formats import text
from cpstream.pipeline.store import versions
from tests.feeds import Site, assert_same, sensor


def readings(n_rows=120, start=datetime(2025, 1, 6), minutes=10, level=20.0):
    times = [start + timedelta(minutes=minutes * row) for row in range(n_rows)]
    return pl.DataFrame(
        {"time": times, "flow": level + np.random.default_rng(0).normal(size=n_rows).round(2)}
    )


ROWS = readings()
# Every third value stays as it was.
REVISED = ROWS.with_columns(pl.col("flow") + 0.25 * (pl.int_range(pl.len()) % 3))


def run(tmp_path, *files, **settings):
    site = Site(tmp_path, **{"series": None, "time": None, "values": None} | settings)
    for number, rows in enumerate(files):
        (site.feed / f"{number}.csv").write_text(rows.write_csv())
    site.summary = site.run()
    site.said = "\n".join(site.warnings)
    return site


def totals(site):
    """The number and the sum of each column's values."""
    stats = cpstream.read(site.out).segment_stats.group_by("variable")
    return {
        name: (n, round(total, 6))
        for name, n, total in stats.agg(
            pl.sum("n_values"), (pl.col("n_values") * pl.col("mean")).sum().alias("sum")
        ).rows()
    }


def as_totals(rows):
    return {cells.name: (cells.count(), round(cells.sum(), 6)) for cells in rows.select(pl.col(pl.Float64))}


@pytest.mark.parametrize(
    "files",
    [
        [pl.concat([ROWS[:70], REVISED[40:70], ROWS[70:]])],
        [pl.concat([ROWS, REVISED[40:70]])],
        [pl.concat([ROWS, ROWS[30:80], REVISED[40:70]])],
        [pl.concat([ROWS.reverse(), REVISED[40:70].reverse()])],
        [ROWS[:70], pl.concat([REVISED[40:70], ROWS[70:]])],
        [ROWS, *REVISED[40:70].iter_slices(1)],
    ],
    ids=["within", "at the end", "thrice", "newest first", "in the next file", "in small files"],
)
def test_the_last_of_a_span_wins(tmp_path, files):
    site = run(tmp_path, *files)
    assert totals(site) == as_totals(pl.concat([ROWS[:40], REVISED[40:70], ROWS[70:]]))
    assert "20 of the same times" in site.said
    assert "--duplicates keep" in site.said


def test_a_span_may_come_again_in_a_later_batch_and_in_each_series(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "FIRST_BLOCK", 1)
    monkeypatch.setattr(text, "BLOCK", 1500)
    old, new = (rows.join(pl.DataFrame({"sensor": ["a", "b"]}), how="cross") for rows in (ROWS, REVISED))
    assert totals(run(tmp_path, pl.concat([old, new]), series="sensor")) == as_totals(new)


def test_revisions_give_the_same_tables_in_any_order_of_arrival(site):
    rows = sensor(n_rows=2400, breaks=[700])
    revised = rows.with_columns(pl.col("flow") + 0.01)
    parts = [pl.concat([rows[:1500], revised[300:900]]), revised[1200:2000], rows[1900:]]
    for number in (2, 0, 1):
        site.put(number, parts[number])
        n_rows = site.run().n_rows
    assert n_rows == 2400
    assert_same(site.tables(), site.at_once(*parts))


def test_keep_keeps_a_span_that_comes_again(tmp_path):
    both = pl.concat([ROWS, REVISED[40:70]])
    assert totals(run(tmp_path, both, duplicates="keep")) == as_totals(both)


@pytest.mark.parametrize("minutes", [1, 10, 20, 30, 60])
def test_a_clock_that_steps_back_an_hour_loses_nothing(tmp_path, minutes):
    time = pl.col("time") - pl.duration(hours=(pl.int_range(pl.len()) >= 80).cast(int))
    site = run(tmp_path, rows := readings(200, minutes=minutes).with_columns(time))
    assert totals(site) == as_totals(rows)
    assert ("--timezone" in site.said) == (minutes < 60)


@pytest.mark.parametrize("cut", [18, 20])
def test_nor_does_the_end_of_summer_time_between_two_files(tmp_path, cut):
    rows = readings(start=datetime(2025, 10, 26))
    rows = rows.with_columns(pl.col("time") - pl.duration(hours=(pl.int_range(pl.len()) >= 18).cast(int)))
    assert totals(run(tmp_path, rows[:cut], rows[cut:])) == as_totals(rows)


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_two_readings_at_each_time_are_kept_and_named(tmp_path, is_shuffled):
    rows = pl.concat([ROWS, readings(level=45.0)]).sort("time")
    rows = rows.sample(fraction=1, shuffle=True, seed=0) if is_shuffled else rows
    site = run(tmp_path, rows[:101], rows[101:])
    assert totals(site) == as_totals(rows)
    assert "--series" in site.said


def test_a_revision_may_blank_a_value_but_leaves_the_columns_that_it_lacks(tmp_path):
    both = ROWS.with_columns(heat=pl.col("flow") * 2)
    blanked = both[:10].with_columns(heat=pl.when(pl.int_range(10) > 0).then("heat"))
    site = run(tmp_path, both, blanked, REVISED[50:])
    assert totals(site) == as_totals(
        pl.concat([blanked, both[10:50], both[50:].with_columns(REVISED[50:]["flow"])])
    )


def test_rows_of_earlier_formats_revise_nothing(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(versions.Versions, "marked", lambda _, rows: rows)
        site = run(tmp_path, ROWS[:70], REVISED[40:70])
    (site.feed / "2.csv").write_text(pl.concat([REVISED[:10], ROWS[70:]]).write_csv())
    assert site.run().n_rows == 140
    changed = REVISED[40:70].join(ROWS, on=["time", "flow"], how="anti")
    assert totals(site) == as_totals(pl.concat([REVISED[:10], ROWS[10:], changed]))


@pytest.mark.parametrize("keys", [("pump", "Pump"), ("7", "007"), ("pump 1", "pump1")])
def test_keys_that_are_nearly_alike_are_named_once(tmp_path, keys):
    site = run(tmp_path, ROWS.with_columns(sensor=pl.lit(keys[0])), series="sensor")
    for number in (1, 2):
        (site.feed / f"{number}.csv").write_text(
            ROWS[:number].with_columns(sensor=pl.lit(keys[1])).write_csv()
        )
        site.run()
    assert sum(all(repr(key) in warning for key in keys) for warning in site.warnings) == 1


def test_a_renamed_column_is_named_once_and_the_summary_follows(tmp_path):
    site = run(tmp_path, ROWS[:40])
    for number in (1, 2):
        (site.feed / f"{number}.csv").write_text(
            ROWS[40 * number :][:40].rename({"flow": "rate"}).write_csv()
        )
        assert "values: rate" in site.run().layout
    assert [warning.count("lacks flow and adds rate") for warning in site.warnings] == [1]
