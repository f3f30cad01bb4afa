import json
import shlex
import sys
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from cpstream import InputError
from cpstream.io.sources import engines, paged
from tests.commands import call
from tests.databases import PASSWORD
from tests.feeds import assert_same, examples, fleet
from tests.processes import free_port

TIME = pl.col("time")
ROWS = fleet(600).with_columns(TIME.dt.replace_time_zone("UTC"))
ODD = 'pump "readings"; --'


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr(paged, "PAGE_CELLS", 2000)
    monkeypatch.setattr(paged, "SPAN_CELLS", 400)


def test_a_growing_table_gives_the_tables_of_its_rows(database, watch):
    rows = ROWS.rename({"flow": 'fl"ow $1 ?'})
    late = rows[1490]
    database.append(ODD, pl.concat([rows[:1490], rows[1491:1500]]))
    assert watch.read(database.url, table=ODD).n_partitions_read > 2
    written = watch.files()
    assert not watch.read(database.url).n_partitions_read
    assert watch.files() == written

    database.append(ODD, rows[1500:1530])
    assert watch.read(database.url).n_rows_read == 30
    database.append(ODD, pl.concat([rows[1530:], late]))
    assert watch.read(database.url).n_rows_read == 271
    assert_same(watch.tables(), watch.at_once(rows))
    assert not watch.stores(PASSWORD)


def test_a_query_is_read_and_cannot_write(database, watch):
    database.append("readings", ROWS)
    query = "SELECT time, flow FROM readings WHERE sensor LIKE 'p%' -- pumps"
    assert watch.read(database.url, query=query, series=[], history="9m").n_rows == 20
    with pytest.raises(InputError, match=r"(?i)read.?only"):
        engines.ENGINES[database.url.partition(":")[0]](database.url).fetch("DELETE FROM readings")


@pytest.mark.parametrize("batch", [30, 600])
def test_rows_outlive_a_table_that_is_emptied(sqlite, watch, batch):
    for part in ROWS[: 2 * batch].iter_slices(batch):
        sqlite.append("readings", part)
        watch.read(sqlite.url, table="readings")
        sqlite.execute("DELETE FROM readings")
        watch.read(sqlite.url)
    assert watch.tables()["segments"]["n_rows"].sum() == 2 * batch


def test_a_wrong_clock_hides_no_rows(sqlite, watch):
    future = ROWS[:1].with_columns(time=datetime.now(UTC) + timedelta(days=900))
    for part in (pl.concat([ROWS[:300], future]), ROWS[300:900]):
        sqlite.append("readings", part)
        summary = watch.read(sqlite.url, table="readings")
    assert summary.n_rows == 900


AUTUMN = (TIME + timedelta(days=297, hours=19)).dt.convert_time_zone("Europe/Berlin")  # the clocks go back
SPELLINGS = {
    "offsets": (AUTUMN.dt.to_string("%FT%T%:z"), {}),
    "wall clock": (AUTUMN.dt.replace_time_zone(None), {"timezone": "Europe/Berlin"}),
    "milliseconds": (TIME.dt.epoch("ms"), {}),
    "seconds": (TIME.dt.epoch("s") + 0.25, {}),
    "dates": ((TIME.dt.epoch("s") // 60 - 28_920_000).cast(pl.Date), {}),
    "id": (TIME.rank("dense").cast(pl.Int32), {}),
    "fractions": (TIME.rank("dense") / 7, {}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_kind_of_time_is_audited_exactly(database, watch, spelling, monkeypatch):
    """A late row on either side of each cut, some of which would fall in the repeated hour."""
    monkeypatch.setattr(paged, "SPAN_CELLS", 4 * 74)
    times, settings = SPELLINGS[spelling]
    rows = ROWS.filter(sensor="pump-1").with_columns(times)
    is_late = pl.row_index().is_in([72, 220, 221, 500, 599])
    for part in (rows.filter(~is_late), rows.filter(is_late)):
        database.append("readings", part)
        summary = watch.read(database.url, table="readings", **settings)
    assert summary.n_rows_read == 5
    assert_same(watch.tables(), watch.at_once(rows, **settings))


def test_history_bounds_a_backfill(sqlite, watch):
    sqlite.append("readings", ROWS[:1500])
    assert watch.read(sqlite.url, table="readings", history="2h").n_rows == 3 * 121
    sqlite.append("readings", ROWS[1500:])
    assert watch.read(sqlite.url).n_rows == 3 * 221
    assert watch.read(sqlite.url, rebuild=True, values=["flow"]).n_rows == 3 * 221


def test_sqlite_columns_may_mix_types(sqlite, watch):
    sqlite.execute(
        "CREATE TABLE readings (time, sensor, flow)",
        "INSERT INTO readings VALUES (1, 7, NULL), (2, 7, 1.23456789012), (3, 7, 'n/a'), (4, 7, 2)",
    )
    watch.read(sqlite.url, table="readings")
    assert watch.tables()["segment_stats"]["series", "min", "max"].row(0) == ("7", 1.23456789012, 2)


def test_postgresql_types_that_arrow_lacks(postgres, watch):
    postgres.execute(
        'CREATE SCHEMA "Plant"',
        """CREATE TABLE "Plant"."a.b" AS SELECT timestamptz '2025-01-01Z' + n * interval '1s' AS time,
        CAST(md5('') AS uuid) AS sensor, inet '127.0.0.1' AS host, 1.234 AS flow, interval '90s' AS took,
        jsonb '{}' AS notes, ARRAY[1] AS tags FROM generate_series(1, 50) n""",
        """INSERT INTO "Plant"."a.b" SELECT 'infinity', sensor, host, 9 FROM "Plant"."a.b" LIMIT 1""",
    )
    watch.read(postgres.url, table='Plant."a.b"', series=["sensor", "host"])
    stats = watch.tables()["segment_stats"]
    assert stats["variable", "max"].rows() == [("flow", 1.234), ("took", 90)]
    assert stats["series"][0].startswith("d41d8cd9-8f00-b204-e980-0998ecf8427e/127.0.0.1")


def test_a_lost_connection_is_tried_again(postgres, watch):
    postgres.append("readings", ROWS[:300])
    postgres.execute(
        "CREATE VIEW flaky AS SELECT * FROM readings WHERE NOT pg_terminate_backend(pg_backend_pid())"
    )
    pauses = []

    def mend(seconds):
        pauses.append(seconds)
        postgres.execute("CREATE OR REPLACE VIEW flaky AS SELECT * FROM readings")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cpstream.io.storage.folder.time.sleep", mend)
        assert watch.read(postgres.url, table="flaky").n_rows == 300
    assert pauses


def test_a_source_that_fails_later_is_set_aside_and_catches_up(sqlite, watch):
    sqlite.append("readings", ROWS[:300])
    watch.read(sqlite.url, table="readings")
    for added in (ROWS[:0], ROWS[300:400]):
        sqlite.append("readings", added)
        sqlite.execute("ALTER TABLE readings RENAME TO away")
        assert "no such table: readings" in watch.read(sqlite.url).set_aside[0]
        sqlite.execute("ALTER TABLE away RENAME TO readings")
        assert not watch.read(sqlite.url).set_aside
    assert_same(watch.tables(), watch.at_once(ROWS[:400]))


def test_no_failure_shows_the_password(postgres, capsys, monkeypatch):
    monkeypatch.setattr("cpstream.io.storage.folder.PAUSES", ())
    closed = f"127.0.0.1:{free_port()}"
    failures = {
        postgres.url: (2, 'relation "readings" does not exist'),
        postgres.url.replace(PASSWORD, f"{PASSWORD}2"): (2, "password authentication failed"),
        postgres.url.replace(PASSWORD, f"{PASSWORD}%zz"): (2, "invalid percent-encoded"),
        f"postgres://{closed}/plant?password={PASSWORD}": (1, "Connection refused"),
    }
    for url, (status, cause) in failures.items():
        outcome = call(capsys, "detect", url, "--table", "readings")
        assert (outcome.status, cause in outcome.err, PASSWORD in outcome.err) == (status, True, False), (
            outcome
        )


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("", "either --table NAME or --query SQL"),
        ("--table reading", "no such table"),
        ("--table readings --time tiem", "Did you mean 'time'"),
        ("--table readings --time none", "a rising id with --time"),
        ("--query 'SELECT * FROM readings WHERE 0;'", "has no rows yet"),
        (
            """--query "SELECT strftime('%d.%m.%Y %H:%M', time) t, flow FROM readings" --time-format dmy""",
            "in order",
        ),
        ("--table readings --history 5", "give a unit"),
        ("--promql up", "--promql needs an INPUT"),
    ],
)
def test_bad_usage_gets_its_remedy(sqlite, capsys, flags, remedy):
    sqlite.append("readings", ROWS[:30])
    status, _, message = call(capsys, "detect", sqlite.url, *shlex.split(flags))
    assert (status, remedy in message) == (2, True), message


@pytest.mark.parametrize(
    ("url", "module", "extra"),
    [
        ("postgresql://127.0.0.1/a", "adbc_driver_postgresql.dbapi", "postgres"),
        ("duckdb:///a", "duckdb", "duckdb"),
    ],
)
def test_a_missing_extra_is_named(watch, monkeypatch, url, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"extra '{extra}': pip install"):
        watch.read(url, table="readings")


def test_the_manuals_commands(sqlite, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    sqlite.append("readings", ROWS)
    sqlite.path.rename("plant.db")
    run, detect = (shlex.split(line)[1:] for line in examples("sources.md", "sh")[0].splitlines())
    assert "1,800 rows in 3 series" in call(capsys, *run, "--no-prefect").out
    assert json.loads(call(capsys, *detect, "--json").out)[0]["breaks"] == [250]
