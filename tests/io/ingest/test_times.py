from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from cpstream import InputError
from cpstream.io.ingest import TIME, ReadOptions, settle
from cpstream.io.ingest.formats import text
from tests.io.ingest.reading import CLEAN, TEXT, read_feed, read_file, saved

EPOCH = pl.col("time").dt.epoch("s")


def spelt(*times):
    return "time;x\n" + "".join(f"{time};{place % 3}.5\n" for place, time in enumerate(times))


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S%.3fZ", "%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%d %H:%M:%S,000"),
        *(
            "%Y/%m/%d %H:%M",
            "%Y.%m.%d %H.%M.%S",
            "%Y-%m-%d_%H-%M-%S",
            "%Y:%m:%d %H:%M:%S",
            "%Y年%-m月%-d日 %H:%M",
        ),
        *(
            "%d/%m/%Y %H:%M",
            "%-m/%-d/%Y %-I:%M %p",
            "%m/%d/%Y, %I:%M:%S%P",
            "%d.%m.%Y %H:%M",
            "%d-%m-%Y %Hh%M",
        ),
        *(
            "%d %b %Y %H:%M",
            "%d-%b-%y %H:%M",
            "%B %-d, %Y at %-I:%M %p",
            "%-d. März %Y %H:%M",
            "%d%b%Y:%H:%M:%S",
        ),
        *("%a, %d %b %Y %H:%M:%S GMT", "%a %b %e %H:%M:%S %Y", "%d/%b/%Y:%H:%M:%S +0000"),
        *("%Y%m%dT%H%M%SZ", "%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%d %H:%M"),
    ],
)
def test_spellings_of_times(tmp_path, pattern):
    reading = read_file(tmp_path, CLEAN.with_columns(pl.col("time").dt.strftime(pattern)).write_csv())
    assert reading.is_clean
    assert not reading.warnings


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp": EPOCH},
        {"ts": EPOCH.cast(pl.Float64)},
        {"time_ms": EPOCH * 1000},
        {"createdAt": EPOCH * 10**6},
        {"Time (ns)": EPOCH * 10**9},
        {"time": EPOCH / 86400 + 25569},
        {"Date": pl.col("time").dt.date(), "Time": pl.col("time").dt.time()},
        {"clock": pl.col("time").dt.strftime("%I:%M %p"), "day": pl.col("time").dt.strftime("%m/%d/%Y")},
        {"date": pl.col("time").dt.strftime("%Y%m%d").cast(int), "time": pl.col("time").dt.time()},
        {"date": pl.col("time").dt.date(), "time": pl.col("time").dt.strftime("%H%M").cast(int)},
        {part: getattr(pl.col("time").dt, part)() for part in ("year", "month", "day", "hour", "minute")},
    ],
    ids=lambda columns: "+".join(columns),
)
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_times_in_numbers_and_in_parts(tmp_path, columns, form):
    assert read_file(tmp_path, getattr(CLEAN.select("flow", "pressure", **columns), f"write_{form}")).is_clean


def test_a_date_and_an_hour(tmp_path):
    content = "date,hour,x\n2025-03-12,23,1.5\n2025-03-13,0,2.5\n"
    assert read_file(tmp_path, content).times == [datetime(2025, 3, 12, 23), datetime(2025, 3, 13)]


def test_a_date_in_the_path_and_a_clock_in_the_file(tmp_path):
    files = {f"date=2025-03-0{day}/a.csv": "time,x\n10:00,1.5\n" for day in (1, 2)}
    assert read_feed(tmp_path, files).times == [datetime(2025, 3, 1, 10), datetime(2025, 3, 2, 10)]


def test_spellings_may_mix(tmp_path):
    content = spelt(
        "2025-03-12", "2025-03-12 10:00:00.25", "12 Mar 2025 11 PM", "2025-03-12 24:00", "2025-04"
    )
    hours = [
        (time - datetime(2025, 3, 12)) / timedelta(hours=1) for time in read_file(tmp_path, content).times
    ]
    assert hours == [0, 10 + 0.25 / 3600, 23, 24, 480]


def test_offsets_give_instants(tmp_path):
    offsets = ["12:00:00+02:00", "10:00:00Z", "04:30 -0530", "11:00 CET", "13:00 GMT+3"]
    reading = read_file(tmp_path, spelt(*(f"2025-03-12 {clock}" for clock in offsets)))
    assert reading.rows[TIME].to_list() == [datetime(2025, 3, 12, 10, tzinfo=UTC)] * 5


@pytest.mark.parametrize("first", ["2025-03-12 10:00", "2025-03-12 09:00Z"])
def test_times_with_and_without_an_offset_need_a_zone(tmp_path, first):
    content = spelt(first, first, "2025-03-12 10:00", "2025-03-12 09:00Z")
    with pytest.raises(InputError, match="--timezone"):
        read_file(tmp_path, content)
    assert read_file(tmp_path, content, timezone="Europe/Berlin").times == [datetime(2025, 3, 12, 9)] * 4


def autumn(minutes, sensors=1):
    start = datetime(2025, 10, 25, 21, tzinfo=UTC)
    instants = pl.datetime_range(start, start + timedelta(hours=7), f"{minutes}m", eager=True)
    rows = pl.DataFrame({"utc": instants}).join(pl.DataFrame({"sensor": list("ab"[:sensors])}), how="cross")
    wall = pl.col("utc").dt.convert_time_zone("Europe/Berlin").dt.replace_time_zone(None)
    return rows.with_columns(time=wall, x=0.5)


@pytest.mark.parametrize(
    "rows",
    [
        autumn(10),
        autumn(60),
        autumn(1),
        autumn(10).reverse(),
        autumn(60).reverse(),
        autumn(10).sort("time", maintain_order=True),
        autumn(10, sensors=2),
        autumn(10, sensors=2).sort("sensor", "utc"),
        autumn(10)[:22],
        autumn(10)[26:],
    ],
)
def test_the_repeated_hour_keeps_its_order(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(text, "FIRST_BLOCK", 1)
    monkeypatch.setattr(text, "BLOCK", 1)
    content = rows.drop("utc").write_csv()
    reading = read_file(tmp_path, content, timezone="Europe/Berlin", series="sensor")
    assert reading.rows[TIME].to_list() == rows["utc"].to_list()


def test_a_skipped_hour_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist in Europe/Berlin"):
        read_file(tmp_path, spelt("2025-03-30 02:30"), timezone="Europe/Berlin")


def test_an_open_date_order_is_refused_until_it_is_given(tmp_path):
    content = spelt("01/02/2025", "02/02/2025", "03/02/2025")
    with pytest.raises(InputError, match=r"1 February 2025 or 2 January 2025.*--time-format dmy"):
        read_file(tmp_path, content)
    assert read_file(tmp_path, content, time_format="dmy").times[0] == datetime(2025, 2, 1)
    assert read_file(tmp_path, content, time_format="%m/%d/%Y").times[0] == datetime(2025, 1, 2)


def test_one_file_settles_the_order_for_the_whole_feed(tmp_path):
    files = {f"{n:02}.csv": spelt("03/14/2025" if n == 17 else f"03/{n % 9 + 1:02}/2025") for n in range(30)}
    assert {time.month for time in read_feed(tmp_path, files).times} == {3}


def test_a_file_in_another_order_is_refused(tmp_path):
    files = {"a": spelt("13/01/2025", "14/01/2025"), "b": spelt("01/02/2025", "01/13/2025")}
    with pytest.raises(InputError, match="b: 01/13/2025 is no date in this feed's order"):
        read_feed(tmp_path, files)


@pytest.mark.parametrize("pattern", ["%d/%m/%y %H:%M", "%m/%d/%y %H:%M", "%y.%m.%d %H:%M"])
def test_readings_through_midnight_show_the_order(tmp_path, pattern):
    rows = CLEAN.with_columns(pl.col("time") - pl.duration(days=7))
    reading = read_file(tmp_path, rows.write_csv(datetime_format=pattern))
    assert reading.times == rows["time"].to_list()
    assert "--time-format" in reading.warnings


def test_a_date_that_is_the_same_in_both_orders_will_do_only_for_a_whole_feed(tmp_path):
    partitions = [saved(tmp_path, "a.csv", spelt("01/01/2025 10:00", "01/01/2025 11:00"))]
    assert settle(partitions, ReadOptions(), print, whole_feed=True).time_kind == "local"
    with pytest.raises(InputError, match="--time-format"):
        settle(partitions, ReadOptions(), print)


def test_an_unknown_spelling_is_refused_until_its_pattern_is_given(tmp_path):
    content = CLEAN.write_csv(datetime_format="%Y day %j %H:%M")
    with pytest.raises(InputError, match="--time-format"):
        read_file(tmp_path, content)
    assert read_file(tmp_path, content, time_format="%Y day %j %H:%M").is_clean


def test_an_epoch_that_was_not_set_is_no_time(tmp_path):
    content = CLEAN.with_columns(time=EPOCH * 1000).write_csv() + "0,1,2\n1741966200,3,4\n"
    reading = read_file(tmp_path, content)
    assert reading.is_clean
    assert "left out: 2" in reading.warnings


def test_a_garbled_time_costs_only_its_row(tmp_path):
    reading = read_file(tmp_path, TEXT + "2025-02-30 10:00:00,1,2\n,3,4\n")
    assert reading.is_clean
    assert "left out: 2" in reading.warnings


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        ("t,x\n0,7\n5,3\n", {}, [0, 5]),
        ("Time (s);x\n0,5;7\n1;3\n", {}, [0.5, 1]),
        ("elapsed_s,x\n0,7\n0.5,3\n", {}, [0, 0.5]),
        ("year,x\n1990,7\n1991,3\n", {}, [1990, 1991]),
        ('depth,x\n"1,000,000",7\n"2,000",3\n', {"time": "depth"}, [1e6, 2000]),
        ("odometer,x\n1700000000,7\n1700000001,3\n", {"time": "odometer"}, [1700000000, 1700000001]),
        ("time,x\n1700000000,7\n1700000001,3\n", {"time_format": "number"}, [1700000000, 1700000001]),
        ("at,x\n00:01:00,7\n25:00:00,3\n", {"time": "at"}, [60, 90000]),
    ],
)
def test_numbers_stay_numbers(tmp_path, content, options, times):
    assert read_file(tmp_path, content, **options).rows[TIME].to_list() == times


def test_a_duration_is_a_value_and_no_time(tmp_path):
    reading = read_file(tmp_path, CLEAN.select(T="pressure", response_time="flow").write_csv())
    assert (reading.layout.time, reading.layout.values) == ((), ("T", "response_time"))
    daily = read_file(tmp_path, "date,HR,time\n2025-01-01,60,75\n2025-01-02,72,30\n")
    assert (daily.layout.time, daily.layout.values) == (("date",), ("HR", "time"))


def test_shuffled_numbers_named_as_a_time_are_the_time(tmp_path):
    reading = read_file(tmp_path, CLEAN.select("flow", time="pressure").write_csv())
    assert reading.layout.time == ("time",)
    assert "--time none" in reading.warnings


def test_times_that_pass_for_values_are_pointed_out(tmp_path):
    assert (
        "--time when --time-format s"
        in read_file(tmp_path, CLEAN.select("flow", when=EPOCH).write_csv()).warnings
    )
    with pytest.raises(InputError, match="Transpose"):
        read_file(tmp_path, "site,2025-01-01,2025-01-02,2025-01-03\na,1.5,2,3\n")


def test_a_clock_with_no_date_does_not_order_the_rows(tmp_path):
    content = spelt("23:59:00", "00:00:00")
    assert "no date" in read_file(tmp_path, content).warnings
    with pytest.raises(InputError, match="passes midnight"):
        read_file(tmp_path, content, time="time")


def test_row_order_can_be_asked_for(tmp_path):
    assert read_file(tmp_path, TEXT, time="none").rows.columns == ["__series", "flow", "pressure"]
