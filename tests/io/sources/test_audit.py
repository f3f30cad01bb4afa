"""Late, changed and expired rows of a database."""

import json
import sqlite3
import time
from contextlib import closing

import polars as pl
import pytest

from cpstream import InputError
from cpstream.io.sources import engines, paged, spans
from cpstream.io.sources.sql import Sql
from cpstream.pipeline.job.forget import forget
from tests.feeds import assert_same, fleet, sensor

ROWS = fleet(600).with_columns(minute=pl.row_index().cast(pl.Int64) // 3)
MINUTE, FAN = pl.col("minute"), pl.col("sensor") == "fan"


@pytest.fixture(autouse=True)
def small_spans(monkeypatch, watch):
    monkeypatch.setattr(paged, "PAGE_CELLS", 1200)
    monkeypatch.setattr(paged, "SPAN_CELLS", 240)
    watch.settings |= {"exclude": ["minute"], "model": "mean"}


@pytest.fixture
def large(monkeypatch):
    """A run audits about a fifth of the table."""
    monkeypatch.setattr(paged, "AUDIT_CELLS", 4 * 300)


def filled(database, watch, rows=ROWS, **settings):
    database.append("readings", rows)
    return watch.read(database.url, table="readings", **settings)


def test_a_sensor_that_lags_is_followed_in_a_large_table(database, watch, large):
    arrival = MINUTE + 240 * FAN
    for now in range(400, 900, 100):
        rows = ROWS.filter(arrival.is_between(0 if now == 400 else now - 100, now, "left"))
        assert filled(database, watch, rows).n_rows_read == len(rows)
    filled(database, watch, ROWS.filter(arrival >= 800))
    assert_same(watch.tables(), watch.at_once(ROWS))


@pytest.mark.parametrize("is_back", [False, True])
def test_a_backlog_is_found_where_its_sensor_fell_silent(sqlite, watch, large, is_back):
    filled(sqlite, watch, ROWS.filter(~FAN | (MINUTE < 350) | ((MINUTE > 590) & is_back)))
    assert filled(sqlite, watch, ROWS.filter(FAN, MINUTE.is_between(350, 359))).n_rows_read == 10


def test_changes_of_any_age_count_at_once_in_a_small_table(database, watch):
    is_late = FAN & MINUTE.is_between(100, 279)
    filled(database, watch, ROWS.filter(~is_late))
    database.execute(
        "UPDATE readings SET flow = flow + 30 WHERE minute < 40",
        "UPDATE readings SET flow = pressure, pressure = flow WHERE minute = 300",
        "UPDATE readings SET flow = NULL WHERE minute = 350",
        "DELETE FROM readings WHERE minute BETWEEN 400 AND 520 OR minute = 599",
    )
    assert filled(database, watch, ROWS.filter(is_late)).n_rows_read == 180 + 3 * 42
    rows = ROWS.filter(~MINUTE.is_between(400, 520), MINUTE != 599).with_columns(
        flow=pl.when(MINUTE == 300)
        .then("pressure")
        .when(MINUTE != 350)
        .then(pl.col("flow") + 30 * (MINUTE < 40)),
        pressure=pl.when(MINUTE == 300).then("flow").otherwise("pressure"),
    )
    assert_same(watch.tables(), watch.at_once(rows))


def test_a_large_table_is_audited_at_a_bounded_cost_and_all_within_a_day(sqlite, watch, large, monkeypatch):
    filled(sqlite, watch)
    counts, digests, now = [], Sql.digests, time.time()

    def counting(*given):
        found = digests(*given)
        counts.extend(count for count, _ in found)
        return found

    monkeypatch.setattr(Sql, "digests", counting)
    watch.read(sqlite.url)
    assert 0 < sum(counts) < len(ROWS) / 3
    sqlite.execute("UPDATE readings SET flow = 0 WHERE minute = 430")
    assert not watch.read(sqlite.url).n_rows_read
    monkeypatch.setattr(time, "time", lambda: now + spans.ROUND + 600)
    assert watch.read(sqlite.url).n_rows_read == 3


@pytest.mark.parametrize("every", [60, 3600, 86_400])
def test_any_schedule_goes_round_within_a_day(every):
    table, reached, seen = [spans.Span(place, 10**6, "") for place in range(1000)], spans.Round(500, 1), set()
    for now in range(every, 86_401, every):
        chosen, reached = spans.due(table, range(0, 1000, 3), reached, now, 500_000)
        assert len(chosen) <= 4 + 1000 * every / spans.ROUND
        seen |= chosen
    assert len(seen) == 1000


def test_ids_that_are_committed_out_of_order(database, watch):
    rows = ROWS.filter(FAN).drop("time")
    watch.settings |= {"time": "minute", "exclude": []}
    filled(database, watch, rows.filter(MINUTE < 500, MINUTE % 97 != 0))
    filled(database, watch, rows.filter((MINUTE >= 500) | (MINUTE % 97 == 0)))
    assert_same(watch.tables(), watch.at_once(rows))


def test_expiry_keeps_rows_and_a_deletion_beside_it_does_not(database, watch):
    """Each sensor has a retention of its own, and a straggler is older than all that expired."""
    straggler = ROWS[1].with_columns(pl.col("time").dt.offset_by("-1d"))
    filled(database, watch)
    database.execute(
        "DELETE FROM readings WHERE minute < 150 OR sensor = 'fan' OR (sensor = 'pump-2' AND minute < 400)",
        "DELETE FROM readings WHERE sensor = 'pump-1' AND minute BETWEEN 300 AND 450",
    )
    filled(database, watch, straggler)
    expected = watch.at_once(
        ROWS.filter((pl.col("sensor") != "pump-1") | ~MINUTE.is_between(300, 450)), straggler
    )
    assert_same(watch.tables(), expected)
    database.execute("DELETE FROM readings WHERE minute < 200")
    assert not watch.read(database.url).n_changes
    assert not watch.read(database.url, rebuild=True).n_changes


@pytest.mark.parametrize("gone", ["minute < 450", "sensor = 'fan'", "sensor = 'fan' AND minute > 450"])
def test_expiry_is_told_from_deletion_wherever_the_audit_meets_it(sqlite, watch, large, gone):
    filled(sqlite, watch)
    sqlite.execute(f"DELETE FROM readings WHERE {gone}")
    for _ in range(3):
        assert watch.read(sqlite.url).n_rows == len(ROWS) - 149 * ("AND" in gone)


def test_a_corrected_key_takes_its_rows_along(sqlite, watch):
    filled(sqlite, watch)
    sqlite.execute("UPDATE readings SET sensor = 'blower' WHERE sensor = 'fan'")
    watch.read(sqlite.url)
    assert_same(watch.tables(), watch.at_once(ROWS.with_columns(pl.col("sensor").replace("fan", "blower"))))


def test_a_total_is_not_corrected_by_the_expiry_of_its_rows(sqlite, watch):
    sqlite.append("readings", ROWS)
    query = "SELECT minute / 10 AS time, sensor, sum(flow) AS flow FROM readings GROUP BY 1, 2"
    watch.read(sqlite.url, query=query, exclude=[])
    del watch.settings["exclude"]
    sqlite.execute("DELETE FROM readings WHERE minute < 105")
    assert not watch.read(sqlite.url).n_changes


@pytest.mark.parametrize("was_seen", [False, True])
def test_a_rebuild_that_needs_expired_rows_is_refused(sqlite, watch, was_seen):
    filled(sqlite, watch)
    before = watch.tables()
    sqlite.execute("DELETE FROM readings WHERE sensor = 'fan' AND minute < 9")
    if was_seen:
        watch.read(sqlite.url)
    with pytest.raises(InputError, match="the oldest of fan"):
        watch.read(sqlite.url, rebuild=True, values=["flow"])
    assert_same(watch.tables(), before)
    forget(str(watch.out), [], ["fan"], print)
    watch.read(sqlite.url, rebuild=True, values=["flow"])
    assert_same(watch.tables(), watch.at_once(ROWS.filter(~FAN), values=["flow"]))


@pytest.mark.parametrize("whole", [False, True])
def test_what_is_forgotten_starts_afresh_with_later_rows(sqlite, watch, whole):
    filled(sqlite, watch, ROWS[:900])
    forget(str(watch.out), [sqlite.url] * whole, ["fan"] * (not whole), print)
    filled(sqlite, watch, ROWS[900:])
    rows = ROWS.filter((MINUTE >= 300) | (~FAN & (not whole)))
    assert_same(watch.tables(), watch.at_once(rows))
    watch.read(sqlite.url, rebuild=True, values=["flow"])
    assert_same(watch.tables(), watch.at_once(rows, values=["flow"]))


def test_only_new_rows_are_named_as_no_longer_retained(sqlite, watch):
    rows = sensor(n_rows=2000).with_row_index("minute")
    watch.settings |= {"window": 100, "retain": "1h"}
    filled(sqlite, watch, rows.filter(MINUTE != 70))
    assert filled(sqlite, watch, rows[70]).n_rows == 1999
    assert [warning.rpartition(": ")[2][:21] for warning in watch.warnings] == ["1 rows were set aside"]


def test_a_folder_of_format_2_gains_what_it_missed_but_not_what_it_forgot(sqlite, watch):
    filled(sqlite, watch, ROWS.filter(~FAN))
    forget(str(watch.out), [], ["pump-2"], print)
    manifest = json.loads((path := watch.out / "_state/manifest.json").read_text())
    for name in ("expired", "forgotten", "ahead"):
        del manifest["index"][name]
    cursor = {"newest": ROWS["time"].dt.epoch()[-1], "digests": {}, "version": "0f"}
    path.write_text(json.dumps(manifest | {"cursors": {sqlite.url: cursor}}))
    sqlite.execute("DELETE FROM readings WHERE minute < 100")
    filled(sqlite, watch, ROWS.filter(FAN))
    assert_same(watch.tables(), watch.at_once(ROWS.filter(pl.col("sensor") != "pump-2")))


def test_rows_with_no_time_are_named_once(database, watch):
    filled(database, watch, ROWS[:300])
    database.execute("INSERT INTO readings (sensor, flow) VALUES ('fan', 1), ('fan', 2)")
    for _ in range(2):
        watch.read(database.url)
    (warning,) = watch.warnings
    assert "rows with no time in 'time'" in warning
    assert warning.endswith("left out: 2.")


@pytest.mark.parametrize("database", ["postgres", "duckdb"], indirect=True)
def test_long_numbers_stay_apart_as_keys(database, watch):
    database.execute(
        "CREATE TABLE readings (time int, sensor numeric(20), line numeric(6, 2), minute int, flow real)",
        "INSERT INTO readings VALUES (1, 12345678901234567890, 10, 0, 1), "
        "(1, 12345678901234567891, 1.5, 0, 2)",
    )
    watch.read(database.url, table="readings", series=["sensor", "line"])
    assert watch.tables()["segments"]["series"].to_list() == [
        "12345678901234567890/10",
        "12345678901234567891/1.5",
    ]


def test_what_is_not_used_is_not_fetched(database, watch, monkeypatch):
    database.append("readings", ROWS.with_columns(notes=pl.lit("x" * 1000)))
    kind = {"postgresql": "jsonb", "duckdb": "JSON", "sqlite": "text"}[database.url.partition(":")[0]]
    database.execute(
        f"ALTER TABLE readings ADD payload {kind}", "UPDATE readings SET payload = '[" + "1," * 500 + "1]'"
    )
    engine, sizes = engines.ENGINES[database.url.partition(":")[0]], []
    fetch = engine.fetch
    monkeypatch.setattr(engine, "fetch", lambda *given: sizes.append(found := fetch(*given)) or found)
    assert watch.read(database.url, table="readings").n_rows == len(ROWS)
    assert max(each.estimated_size() / max(len(each), 1) for each in sizes) < 200


@pytest.mark.parametrize("database", ["postgres", "sqlite"], indirect=True)
def test_a_locked_table_is_set_aside(database, watch, monkeypatch):
    monkeypatch.setattr(engines, "LOCK_PATIENCE", 0.01)
    filled(database, watch, ROWS[:300])
    is_file = database.url.startswith("sqlite")
    with closing(sqlite3.connect(database.path) if is_file else database.connect()) as holder:
        for statement in ["BEGIN EXCLUSIVE"] if is_file else ["BEGIN", "LOCK TABLE readings"]:
            with closing(holder.cursor()) as cursor:
                cursor.execute(statement)
        assert "lock" in watch.read(database.url).set_aside[0]
    assert filled(database, watch, ROWS[300:]).set_aside == []
