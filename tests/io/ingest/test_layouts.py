"""Days in rows, names in notes, and zones in names."""

import re
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from cpstream.core.errors import InputError
from cpstream.io.ingest import TIME, Layout, read
from tests.io.ingest.reading import CLEAN, TEXT, read_feed, read_file, saved
from tests.io.ingest.test_formats import workbook

DAYS = np.random.default_rng(0).uniform(size=(5, 48)).round(3)
STARTS = [datetime(2025, 3, 11) + timedelta(minutes=30 * row) for row in range(241)]


def by_day(names, head="date", lead="{:%Y-%m-%d}", tail=""):
    rows = [",".join([lead.format(STARTS[48 * n]), *map(str, day)]) + tail for n, day in enumerate(DAYS)]
    return "\n".join([",".join([head, *names]) + ",Total" * bool(tail), *rows, ""])


CLOCKS = [f"{time:%H:%M}" for time in STARTS[:49]]
METERS = {
    "starts": (by_day(CLOCKS[:48]), 0),
    "ends": (by_day([clock.removeprefix("0") for clock in CLOCKS[1:]]), 1),
    "spans": (by_day([f"{a} - {b}" for a, b in pairwise(CLOCKS)]), 0),
    "twelve hours": (by_day([f"{time:%I:%M %p}" for time in STARTS[:48]], lead="{:%m/%d/%Y}"), 0),
    "a meter and a total": (by_day(CLOCKS[:48], "Meter ID,Date", "4711,{:%Y%m%d}", ",24.5"), 0),
    "decimal commas": (by_day(CLOCKS[:48]).replace(",", ";").replace(".", ","), 0),
    "a row of totals": (by_day(CLOCKS[:48]) + "Total" + ",2.5" * 48, 0),
    "serial dates": (re.sub(r"2025-03-(\d+)", lambda day: str(45716 + int(day[1])), by_day(CLOCKS[:48])), 0),
    "digits": (by_day([clock.replace(":", "") for clock in CLOCKS[:48]]), 0),
    "numbered": (by_day([f"HH{n}" for n in range(1, 49)]), 0),
    "bare numbers": (by_day(map(str, range(1, 49))), 0),
    "workbook": (
        workbook(
            a=[
                ["Date", *(t.time() for t in STARTS[:48])],
                *([STARTS[48 * n], *day] for n, day in enumerate(DAYS)),
            ]
        ),
        0,
    ),
}


@pytest.mark.parametrize("name", METERS)
def test_a_day_in_each_row_is_one_series(tmp_path, name):
    content, shift = METERS[name]
    reading = read_file(tmp_path, content)
    assert (reading.layout.values, reading.times) == (("value",), STARTS[shift:][:240])
    assert reading.rows["value"].to_list() == DAYS.ravel().tolist()


def test_midnight_stays_first_if_the_columns_run_backwards(tmp_path):
    assert sorted(read_file(tmp_path, by_day(CLOCKS[47::-1])).times) == STARTS[:240]


def test_numbered_columns_beside_clock_times_are_sensors(tmp_path):
    assert (
        len(read_file(tmp_path, by_day(map(str, range(1, 49)), lead="{:%Y-%m-%d} 10:15")).layout.values) == 48
    )


def test_a_folder_that_has_read_them_as_columns_goes_on_so(tmp_path):
    stored = {"options": {}, "time": ["date"], "time_kind": "local", "values": CLOCKS[:48], "edition": 2}
    (rows,) = read(saved(tmp_path, "a.csv", METERS["starts"][0]), Layout.from_json(stored), str)
    assert rows[CLOCKS[:48]].to_numpy().tolist() == DAYS.tolist()


def test_nem12(tmp_path):
    lines = ["100,NEM12,202503160000,MDP,RETAILER"]
    for suffix in ("E1", "B1"):
        lines.append(f"200,6001234567,E1B1,1,{suffix},N1,01009,kWh,30,")
        lines += [
            f"300,{STARTS[48 * n]:%Y%m%d},{','.join(map(str, day))},V,,,20250316000000,"
            for n, day in enumerate(DAYS)
        ]
    text = "\r\n".join([*lines, "400,1,46,A,,", "400,47,48,N,,", "900"])
    reading = read_file(tmp_path, text)
    assert (reading.series, reading.times) == (["6001234567/E1", "6001234567/B1"], STARTS[:240] * 2)
    assert reading.rows["value"].to_list() == [*DAYS.ravel(), *DAYS.ravel()[:-2], None, None]
    with pytest.raises(InputError, match="cut off"):
        read_file(tmp_path, text[:-200])


def test_a_seabird_file_has_the_names_and_the_clock_of_its_notes(tmp_path):
    notes = [
        "* Sea-Bird SBE37 Data File:",
        *["* cal = 1.5e-3"] * 300,
        "# name 0 = timeK: Time, Instrument [seconds]",
    ]
    notes += ["# name 1 = flow: Flow [l/s]", "# name 2 = pressure: [db]", "# bad_flag = -9.990e-29", "*END*"]
    rows = [f"{(t - datetime(2000, 1, 1)).total_seconds():11.0f}{a:11}{b:11}" for t, a, b in CLEAN.rows()]
    reading = read_file(tmp_path, "\n".join([*notes, *rows]), "a.cnv")
    assert (reading.is_clean, reading.layout.values, reading.warnings) == (True, ("flow", "pressure"), "")
    spoilt = read_file(tmp_path, "\n".join([*notes, *rows[:-1], rows[-1][:22] + " -9.990e-29"]), "a.cnv")
    assert spoilt.rows["pressure"].is_null().arg_true().to_list() == [59]


@pytest.mark.parametrize(
    "notes",
    [
        "##,Axis,0\n##,Series,Salt\n#D,Data:,60\n",
        "##,Axis,Temp\n##,Series,Salt\n",
        "##,Salt,Temp\n",
        "# site,by,hand\n# gain = 3\n",
        "Logger\nSite: north, buoy\nfirmware,6.3.1\n",
        "# site,by,hand\n# a\n# b\n# c\n",
    ],
)
def test_a_note_as_wide_as_the_rows_is_no_header(tmp_path, notes):
    reading = read_file(tmp_path, notes + TEXT.partition("\n")[2])
    assert (reading.is_clean, reading.layout.values) == (True, ("column_2", "column_3"))


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        ("Date Time, GMT-07:00", -7),
        ("Date Time, GMT -0700", -7),
        ("time (UTC+5:30)", 5.5),
        ("time_utc", 0),
        ("Time [CEST]", 2),
        ("Zeit (CET/CEST)", 1),
        ("time (America/New_York)", -4),
    ],
)
def test_a_zone_in_the_name_of_the_time_counts(tmp_path, name, hours):
    text = CLEAN.rename({"time": name}).write_csv()
    reading = read_file(tmp_path, text)
    assert reading.rows[TIME].dtype.time_zone == "UTC"
    assert reading.times == (CLEAN["time"] - timedelta(hours=hours)).to_list()
    shown = reading.rows[TIME].dt.convert_time_zone(reading.layout.timezone or "UTC")
    assert (shown.dt.replace_time_zone(None) == CLEAN["time"]).all() == (hours % 1 == 0)
    assert read_file(tmp_path, text, timezone="UTC").is_clean


def test_each_download_has_its_own_zone(tmp_path):
    def download(rows, hours):
        return rows.select(
            (pl.col("time") - timedelta(hours=hours)).alias(f"Date Time, GMT-0{hours}:00"), "flow", "pressure"
        ).write_csv()

    files = {"a.csv": download(CLEAN[:30], 8), "b.csv": download(CLEAN[30:], 7)}
    assert read_feed(tmp_path, files).is_clean
    assert read_feed(tmp_path, files, time="Date Time").is_clean
    stored = {
        "options": {},
        "time": ["Date Time, GMT-08:00"],
        "time_kind": "local",
        "values": ["flow"],
        "edition": 2,
    }
    (rows,) = read(saved(tmp_path, "a.csv", files["a.csv"]), Layout.from_json(stored), str)
    assert rows[TIME][0] == CLEAN["time"][0] - timedelta(hours=8)
    with pytest.raises(InputError, match="another zone"):
        list(read(saved(tmp_path, "b.csv", files["b.csv"]), Layout.from_json(stored), str))


def test_a_key_is_the_same_with_a_decimal_zero(tmp_path):
    keys = ["1", "1.0", "1,0", "1.5", "1.000", "v1.0"]
    files = {f"{n}.csv": CLEAN.with_columns(sensor=pl.lit(key)).write_csv() for n, key in enumerate(keys)}
    assert read_feed(tmp_path, files, series="sensor").series == ["1", "1.5", "1.000", "v1.0"]


@pytest.mark.parametrize("notes", ["#,logger\n#,{}\n", "# {}\n# a\n# b\n# c\n", "##,Series,Salt\n{}\n"])
def test_a_header_among_notes_names_its_own_columns(tmp_path, notes):
    header, _, body = TEXT.partition("\n")
    layout = read_file(tmp_path, notes.format(header) + body).layout
    assert (layout.time, layout.values) == (("time",), ("flow", "pressure"))


@pytest.mark.parametrize("header", ["#,time,flow,pressure", "#n,time,flow,pressure"])
def test_a_marked_header_above_split_numbers_is_no_note(tmp_path, header):
    body = CLEAN.with_row_index().write_csv(include_header=False, datetime_format="%F %R").replace(".", ",")
    with pytest.raises(InputError, match="decimal marks"):
        read_file(tmp_path, f"{header}\n{body}")
