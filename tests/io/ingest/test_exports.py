"""What buoys, weather stations, sondes, historians and databases write reads as its clean twin does."""

import json
from datetime import datetime, timedelta
from shlex import quote

import numpy as np
import polars as pl
import pytest

from cpstream import InputError
from cpstream.io.ingest import SERIES, TIME, Layout, ReadOptions, read, settle
from cpstream.io.ingest.formats import text
from tests.io.ingest.reading import CLEAN, TEXT, read_feed, read_file, saved
from tests.io.ingest.test_formats import workbook

READINGS = CLEAN.rows()
EPOCHS = CLEAN["time"].dt.epoch("s").to_list()


def table(head, pattern, rows=READINGS):
    """In `pattern`, {t} is the time, {f} and {p} the values, {n} the row's number, and {hhmm} as in 930."""
    body = (
        pattern.format(
            t=t,
            f=f,
            p=p,
            n=READINGS.index((t, f, p)),
            hhmm=100 * t.hour + t.minute,
            hour=t.hour + t.minute / 60,
        )
        for t, f, p in rows
    )
    return "\n".join([*filter(None, [head]), *body, ""])


BUOY = "#YY  MM DD hh mm WVHT PRES\n#yr  mo dy hr mn m hPa"
IN_PARTS = {
    "buoy": table(BUOY, "{t:%Y %m %d %H %M} {f} {p}"),
    "buoy, short years": table(BUOY, "{t:%y %m %d %H %M} {f} {p}"),
    "satellite": table(
        "-BEGIN HEADER-\nDates: 03/12/2025\n-END HEADER-\nYEAR,MO,DY,HR,MN,a,b", "{t:%Y,%m,%d,%H,%M},{f},{p}"
    ),
    "a zone for the clock": table("Year,DOY,MST,a,b", "{t:%Y,%j},{hhmm},{f},{p}"),
    "resaved by a spreadsheet": table("Year,DOY,MST,a,b", '"2,025",{t:%j}.0,"{hhmm:,}",{f},{p}'),
    "array logger": table("Year_RTM,Day_RTM,Hour_Minute_RTM,a,b", "{t:%Y,%j},{hhmm},{f},{p}"),
    "decimal hours": table("Year\tDoY\tHour\ta\tb", "{t:%Y}\t{t:%j}\t{hour}\t{f}\t{p}"),
    "both kinds of day": table("year jday month day hour min a b", "{t:%Y %j %m %d %H %M} {f} {p}"),
    "day first": table("Tag;Monat;Jahr;Stunde;Minute;a;b", "{t:%d;%m;%Y;%H;%M};{f};{p}"),
    "named months": table("day,month,year,time,a,b", "{t:%d,%b,%Y,%H:%M},{f},{p}"),
    "a date, an hour, a minute": table("date,hour,minute,a,b", "{t:%F,%H,%M},{f},{p}"),
    "parts beside a stamp": table("Date/Time,Year,Month,Day,a,b", "{t:%F %R,%Y,%m,%d},{f},{p}"),
    "start and end": table("TIMESTAMP_START,TIMESTAMP_END,a,b", "{t:%Y%m%d%H%M},{t:%Y%m%d%H}59,{f},{p}"),
    "below a wider table": table(
        "Source,Site,City,State,Land,Lat,Lon,Zone,Height\nsat,7,-,-,-,39.7,-105.1,-7,1820\n"
        "Year,Month,Day,Hour,Minute,a,b,,",
        "{t:%Y,%m,%d,%H,%M},{f},{p},,",
    ),
    "twelve hours": table("year,month,day,hour,minute,AM/PM,a,b", "{t:%Y,%m,%d,%I,%M,%p},{f},{p}"),
    "a clock of twelve hours": table("date,time,,a,b", "{t:%F,%I:%M,%p},{f},{p}"),
    "named by its pattern": table("# YYYYMMDD,  HH,  MM,a,b", "{t:%Y%m%d,  %H,  %M},{f},{p}"),
    "a constant date": table("installed,year,month,day,hh,mm,a,b", "2020-01-01,{t:%Y,%m,%d,%H,%M},{f},{p}"),
}
UNNAMED = {
    "year, month, day": table("", "{t:%Y %m %d %H %M} {f} {p}"),
    "day of year": table("", "{t:%Y,%j},{hhmm},{f},{p}"),
    "both kinds of day": table("", "{t:%Y %j %m %d %H %M} {f} {p}"),
    "day first": table("", "{t:%d;%m;%Y;%H;%M};{f};{p}"),
    "another language": table("rok,miesiac,dzien,godzina,minuta,a,b", "{t:%Y,%m,%d,%H,%M},{f},{p}"),
}


@pytest.mark.parametrize("name", IN_PARTS)
def test_a_date_in_parts_is_the_time(tmp_path, name):
    reading = read_file(tmp_path, IN_PARTS[name])
    assert (reading.is_clean, reading.warnings) == (True, "")


@pytest.mark.parametrize("name", UNNAMED)
def test_unnamed_parts_show_by_their_steps(tmp_path, name):
    reading = read_file(tmp_path, UNNAMED[name])
    assert reading.is_clean
    assert "are read as the time's" in reading.warnings


def test_parts_may_be_given_and_come_newest_first(tmp_path):
    content = table("a,b,c,d,e,flow,pressure", "{t:%Y,%m,%d,%H,%M},{f},{p}", READINGS[::-1])
    assert read_file(tmp_path, content, time="a,b,c,d,e").times == CLEAN["time"].to_list()[::-1]
    assert read_file(tmp_path, IN_PARTS["a zone for the clock"], time="Year,DOY,MST").is_clean


@pytest.mark.parametrize(
    "head", ["year,month,day,hour,minute,second,ms", "Date,Time,Millitm"], ids=["parts", "clock"]
)
def test_milliseconds_may_have_a_column(tmp_path, head):
    moments = [datetime(2025, 3, 13, 12) + timedelta(milliseconds=50 * row) for row in range(60)]
    pattern = "%F,%T" if "Date" in head else "%Y,%m,%d,%H,%M,%S"
    rows = "".join(f"{t:{pattern}},{t.microsecond // 1000},{t.second}.5\n" for t in moments)
    assert read_file(tmp_path, f"{head},x\n{rows}").times == moments
    latencies = read_file(tmp_path, table("Date,Time,ms", "{t:%F,%T},{t:%d%w}"))
    assert latencies.layout.values == ("ms",)


def test_a_date_with_its_hour_is_no_epoch(tmp_path):
    hourly = READINGS[::2]
    reading = read_file(tmp_path, table("MESS_DATUM;a", "{t:%Y%m%d%H};{f}", hourly))
    assert reading.times == [time for time, *_ in hourly]
    resaved = table("Datum;a", "{t:%Y%m%d%H}.0;{f}", hourly) + "60750939660;1.5\n"
    assert read_file(tmp_path, resaved).times == reading.times
    epochs = "".join(f"{2025031220 + 60 * row},1.5\n" for row in range(60))
    assert read_file(tmp_path, f"time,a\n{epochs}").times[0].year == 2034


def test_a_pattern_may_meet_files_of_several_lengths(tmp_path):
    files = {
        "a.csv": table("site,time,a", "x,{t:%d.%m.%Y %R},{f}", READINGS[:20]),
        "b.csv": table("time,a", "{t:%d.%m.%Y %R},{f}", READINGS[20:]),
    }
    with pytest.raises(InputError, match="cannot be read as a time"):
        read_feed(tmp_path, files, time_format="%Y/%m/%d")


def test_a_date_with_no_year_is_pointed_out(tmp_path):
    assert "have no year" in read_file(tmp_path, table("Month,Day,Hour,a", "{t:%m,%d,%H},{f}")).warnings


def test_a_row_of_totals_does_not_change_the_clock(tmp_path):
    assert read_file(tmp_path, IN_PARTS["a zone for the clock"] + "Total,,73500,4.6,6e6\n").is_clean


def test_the_hour_2400_ends_its_day(tmp_path):
    content = "year,doy,hhmm,x\n2024,366,2330,1.5\n2024,366,2400,2.5\n"
    assert read_file(tmp_path, content).times == [datetime(2024, 12, 31, 23, 30), datetime(2025, 1, 1)]


@pytest.mark.parametrize("name", ["min", "H", "station", "HR"])
def test_a_value_after_the_day_is_no_hour(tmp_path, name):
    rows = "".join(f"2025,3,{day},{day * 7 % 11 + 60 * (name == 'HR')},1.5\n" for day in range(1, 29))
    assert read_file(tmp_path, f"year,month,day,{name},x\n{rows}").layout.values == (name, "x")


def weather(years):
    head = ["LOCATION,Town,,XY,none,0,52.0,0.0,0.0,40.0", "DESIGN CONDITIONS,0", "TYPICAL/EXTREME PERIODS,0",
            "GROUND TEMPERATURES,1,.5,,,1.5,2.5", "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0", "COMMENTS 1,",
            "COMMENTS 2,", "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31"]  # fmt: skip
    days = zip(years, ["1,31", "2,1"], strict=True)
    rest = "65,101300,0,0,0,0,0,0,0,0,0,0,190,4.6,10,10,16.1,77777,9,999999999,0,0.048,0,88,0.0,0.0,0.0"
    body = [
        f"{year},{day},{hour},60,?9?9E0,{hour / 2},99.9,{rest}" for year, day in days for hour in range(1, 25)
    ]
    return "\n".join([*head, *body, ""])


@pytest.mark.parametrize("years", [(1999, 1999), (1999, 1987)])
def test_a_weather_file_keeps_its_order_and_its_missing_values(tmp_path, years):
    reading = read_file(tmp_path, weather(years), "a.epw")
    assert reading.times == [datetime(1999, 1, 31) + timedelta(hours=hour) for hour in range(1, 49)]
    assert reading.rows["dry_bulb"].to_list() == [hour / 2 for hour in range(1, 25)] * 2
    assert not {"dew_point", "weather", "hour"} & set(reading.rows.columns)
    assert ("different years" in reading.warnings) == (years[0] != years[1])


def test_a_typical_year_in_a_plain_table_is_pointed_out(tmp_path):
    days = [datetime(2001, 1, 1) + timedelta(days=day) for day in range(150)]
    rows = "".join(f"{day.replace(year=1990 + day.month * 7 % 11):%F},1.{day.day}\n" for day in days)
    assert "--time none" in read_file(tmp_path, f"date,x\n{rows}").warnings


def labview(x_columns, mark="."):
    """Two segments, each below its own settings."""
    top = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2025/03/12\nTime\t20:00:00.25\n"
        "***End_of_Header***\t\n"
    )
    head = (
        "\t\nChannels\t2\t\t\nSamples\t30\t30\t\nDate\t2025/03/12\t2025/03/12\t\nY_Unit_Label\tNewtons\tVolts\t\n"
        "X_Dimension\tTime\tTime\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t1.0\t1.0\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tflow\tpressure\tComment"
    )
    pattern = "{n}.000000" * x_columns + "\t{f}\t{p}"
    return (top + table(head, pattern, READINGS[:30]) + table(head, pattern, READINGS[30:])).replace(
        ".", mark
    )


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("x_columns", [0, 1])
def test_settings_that_look_like_a_table_are_skipped(tmp_path, x_columns, mark):
    reading = read_file(tmp_path, labview(x_columns, mark), "a.lvm")
    assert reading.rows.select(reading.layout.values).equals(CLEAN.drop("time"))
    assert (reading.layout.time, reading.warnings) == (("X_Value",) * x_columns, "")


def sonde(columns, pattern, rows):
    head = (
        ",,MEAN VALUE:,1.5,2.5\n,,STANDARD DEVIATION:,0.1,0.2\n\n"
        f",,SENSOR SERIAL NUMBER:,18A10,19B22\nDate,Time,Site,{columns}"
    )
    return table(head, "{t:%m/%d/%Y,%H:%M:%S},Lake," + pattern, rows) + "\n"


FIRST, SECOND = READINGS[:25], READINGS[25:]
PLAIN = table("time,flow,pressure", "{t},{f},{p}", FIRST)
DOWNLOADS = {
    "sonde": "sep=,\nMEASUREMENT DATA FILE EXPORT\n\nFILE CREATED:,3/15/2025 10:00\n\n"
    + sonde("flow,pressure", "{f},{p}", FIRST)
    + sonde("pressure,flow", "{p},{f}", SECOND),
    "a table of settings": f"Channel,Gain,Offset,Range\n1,1.5,0.2,10\n2,2.5,0.1,10\n\n{TEXT}",
    "a table of sums": f"statistic,flow,pressure\nmean,0.1,1e5\nmax,2.5,2e5\n\n{TEXT}",
    "a column more": PLAIN + "\n" + table("time,site,flow,pressure", "{t},north,{f},{p}", SECOND),
    "a column less": table("time,site,flow,pressure", "{t},north,{f},{p}", FIRST)
    + table("time,flow,pressure", "{t},{f},{p}", SECOND),
    "another order": PLAIN + table("Pressure,Time,Flow\nPa,UTC,l/s", "{p},{t},{f}", SECOND),
    "a short first one": table("time,flow,pressure", "{t},{f},{p}", READINGS[:1])
    + table("Second download\ntime,pressure,flow", "{t},{p},{f}", READINGS[1:]),
    "spaces": table("time flow pressure", "{t:%FT%T} {f} {p}", FIRST)
    + table("time pressure flow", "{t:%FT%T} {p} {f}", SECOND),
    "a sheet": workbook(
        data=[CLEAN.columns, *FIRST, [], ["time", "pressure", "flow"], *((t, p, f) for t, f, p in SECOND)]
    ),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_downloads_in_one_file_read_as_one_table(tmp_path, name):
    reading = read_file(tmp_path, DOWNLOADS[name])
    assert (reading.is_clean, reading.warnings) == (True, "")


@pytest.mark.parametrize("size", [200, 333, 1001])
def test_a_header_may_fall_anywhere_between_two_blocks(tmp_path, monkeypatch, size):
    monkeypatch.setattr(text, "FIRST_BLOCK", 1)
    monkeypatch.setattr(text, "BLOCK", size)
    pair = sonde("flow,pressure", "{f},{p}", READINGS) + sonde("pressure,flow", "{p},{f}", READINGS)
    reading = read_file(tmp_path, pair * 3)
    assert reading.rows.select("flow", "pressure").equals(pl.concat([CLEAN] * 6).drop("time"))
    assert not reading.warnings


def test_a_later_download_may_bring_a_value(tmp_path):
    reading = read_file(
        tmp_path, table("time,flow", "{t},{f}", FIRST) + table("time,heat,flow", "{t},{p},{f}", SECOND)
    )
    assert reading.rows.select(pl.col("flow", "heat").count()).row(0) == (60, 35)


def test_a_first_column_that_repeats_its_name_starts_no_table(tmp_path):
    assert read_file(tmp_path, table("eor;time;flow;pressure", "eor;{t};{f};{p}")).is_clean


def test_a_stray_row_of_words_does_not_hide_the_rows_above(tmp_path):
    with pytest.raises(InputError, match="second header"):
        read_file(tmp_path, table("a,b", "{f},{p}", READINGS[:5]) + table("ERR,FAIL", "{f},{p}"))


LATER = "{t:%Y}-04-{t:%d %T}"
CLOCKS = {
    "named by tag": table("flow Time;flow;pressure Time;pressure", "{t};{f};" + LATER + ";{p}"),
    "named alike": table("Time,flow,Time,pressure", "{t},{f}," + LATER + ",{p}"),
    "values first": table("flow,Time,pressure,Time", "{f},{t},{p}," + LATER),
    "with flags": table("Time,flow,Quality,Time,pressure,Quality", "{t},{f},192," + LATER + ",{p},192"),
    "dates and clocks": table("Date,Time,flow,Date,Time,pressure", "{t:%F,%T},{f},2025-04-{t:%d,%T},{p}"),
    "one ends early": table("Time,flow,Time,pressure", "{t},{f}," + LATER + ",{p}")
    + ",,2025-04-20 00:00:00,\n",
    "below two rows of names": table("Where,What,,\nTime,flow,Time,pressure", "{t},{f}," + LATER + ",{p}"),
    "named in part": table("t_a,flow,t_b,pressure", "{t},{f}," + LATER + ",{p}"),
    "clocks first": table("flow time,pressure time,flow,pressure", "{t}," + LATER + ",{f},{p}"),
    "clocks last": table("flow,pressure,flow time,pressure time,note", "{f},{p},{t}," + LATER + ",ok"),
    "unequal": table("Time,flow,unit,Time,pressure,Time,spare", "{t},{f},l," + LATER + ",{p},,"),
    "one is unused": table("a Time,a,flow Time,flow,pressure Time,pressure", ",,{t},{f}," + LATER + ",{p}"),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_each_tag_keeps_its_own_clock(tmp_path, name):
    reading = read_file(tmp_path, CLOCKS[name])
    assert reading.series == ["flow", "pressure"]
    for tag, days in (("flow", 0), ("pressure", 31)):
        own = reading.rows.filter(pl.col(SERIES) == tag).select(pl.col(TIME) - timedelta(days), tag)
        assert own.drop_nulls().rows() == CLEAN.select("time", tag).rows()


def test_a_clock_is_no_value(tmp_path):
    with pytest.raises(InputError, match="no column 'time'"):
        read_file(tmp_path, CLOCKS["named alike"], values="time")


def test_clocks_may_be_numbers(tmp_path):
    rows = read_file(tmp_path, table("X_Value\ta\tX_Value\tb\tComment", "{n}.0\t{f}\t{n}.5\t{p}")).rows
    assert rows.group_by(SERIES).agg(pl.col(TIME).max()).sort(SERIES).rows() == [("a", 59), ("b", 59.5)]


def test_a_second_stamp_is_no_second_clock(tmp_path):
    assert read_file(tmp_path, table("time,flow,serviced,pressure", "{t},{f},2020-01-01,{p}")).is_clean
    doubtful = read_file(tmp_path, table("time,flow,received,pressure", "{t},{f}," + LATER + ",{p}"))
    assert doubtful.is_clean
    assert "one clock" in doubtful.warnings
    stored = table("event_time,flow,pressure,load_time,load_id", "{t},{f},{p}," + LATER + ",7")
    assert (read_file(tmp_path, stored).is_clean, read_file(tmp_path, stored).warnings) == (True, "")
    assert read_file(tmp_path, table("date,flow,service date,pressure", "{t},{f},2020-01-01,{p}")).is_clean


@pytest.mark.parametrize("name", ["flow_qc", "QC_flow", "Quality", "flow Flag", "Validity", "StatusCode"])
def test_quality_flags_are_no_readings(tmp_path, name):
    content = CLEAN.with_columns((pl.int_range(60) % 4).alias(name)).write_csv()
    reading = read_file(tmp_path, content)
    assert reading.is_clean
    assert (f"--missing {quote(f'{name}=none')}" in reading.warnings) == (name != "StatusCode")
    assert read_file(tmp_path, content, values=name).layout.values == (name,)


def test_the_quality_of_air_is_a_reading(tmp_path):
    assert "air quality" in read_file(tmp_path, CLEAN.with_columns(**{"air quality": 3}).write_csv()).rows


def test_a_comma_may_end_a_json_object(tmp_path):
    content = table("", '{{"time": "{t}", "site": "a,}}", "flow": {f}, "pressure": {p}, }}')
    reading = read_file(tmp_path, content, series="site")
    assert (reading.series, reading.rows["pressure"].to_list()) == (["a,}"], CLEAN["pressure"].to_list())


def answer(*results, kind="matrix", **options):
    return json.dumps({"status": "success", "data": {"resultType": kind, "result": results}}, **options)


def metric(column, **labels):
    return {"metric": labels, "values": [[e, str(v)] for e, v in zip(EPOCHS, CLEAN[column], strict=True)]}


METRICS = metric("flow", __name__="up", job="a", code="200"), metric("pressure", code="500", __name__="up")


@pytest.mark.parametrize(
    "content",
    [
        answer(*METRICS),
        answer(*METRICS, indent=2, sort_keys=True).encode("utf-16"),
        "\n".join(map(answer, METRICS)),
        json.dumps(METRICS),
    ],
    ids=["plain", "sorted and wide", "two answers", "bare"],
)
def test_prometheus_names_its_own_series(tmp_path, monkeypatch, content):
    monkeypatch.setattr(text, "FIRST_BLOCK", 1)
    monkeypatch.setattr(text, "BLOCK", 500)
    reading = read_file(tmp_path, content, "a.json")
    assert (reading.series, reading.warnings) == (['up{code="200", job="a"}', 'up{code="500"}'], "")
    assert reading.times == CLEAN["time"].to_list() * 2
    assert reading.rows.select(reading.layout.values).to_series().to_list() == [
        *CLEAN["flow"],
        *CLEAN["pressure"],
    ]
    assert read_file(tmp_path, content, "a.json", series="code").series == ["200", "500"]


def test_prometheus_instants_and_errors(tmp_path):
    files = {
        f"{n}.json": answer({"metric": {}, "value": [EPOCHS[n] + 0.781, v]}, kind="vector")
        for n, v in enumerate(["1", "NaN"])
    }
    reading = read_feed(tmp_path, files | {"2.json": answer()})
    assert (reading.rows["value"].to_list(), reading.times[0].microsecond) == ([1, None], 781_000)
    with pytest.raises(InputError, match="error: parse error"):
        read_file(tmp_path, '{"status":"error","errorType":"bad_data","error":"parse error"}')


def points(pattern):
    return "".join(
        pattern.format(f=f, p=p, e=e) + "\n" for e, (_, f, p) in zip(EPOCHS, READINGS, strict=True)
    )


PROTOCOL = {
    "nanoseconds": points(
        'pump,hall=a\\ b,site=7 flow={f},note="a, b=1 \\"c\\"",ok=t,pressure={p} {e}000000000'
    ),
    "seconds": points("pump,site=7,hall=a\\ b flow={f},pressure={p} {e}"),
    "a field per line": "# DDL\nCREATE DATABASE x WITH NAME autogen\n# DML\n"
    + points("pump,hall=a\\ b,site=7 flow={f} {e}000")
    + points("pump,site=7,hall=a\\ b pressure={p} {e}000"),
}


@pytest.mark.parametrize("name", PROTOCOL)
def test_line_protocol(tmp_path, name):
    reading = read_file(tmp_path, PROTOCOL[name], "a.lp")
    assert (reading.series, reading.warnings) == (["pump,hall=a\\ b,site=7"], "")
    reading.rows = reading.rows.drop("series_key")
    assert reading.is_clean
    assert read_file(tmp_path, PROTOCOL[name], series="hall,site").series == ["a b/7"]


def test_measurements_keep_their_own_fields(tmp_path):
    reading = read_file(tmp_path, points("cpu load={f} {e}\nmem used=5i,free=7u {e}") + "cpu load=1 17")
    counts = reading.rows.group_by(SERIES).agg(pl.col("load", "used", "free").count()).sort(SERIES)
    assert counts.rows() == [("cpu", 60, 0, 0), ("mem", 0, 60, 60)]
    assert "unfinished" in reading.warnings
    with pytest.raises(InputError, match="line 61 is not of InfluxDB"):
        read_file(tmp_path, PROTOCOL["seconds"] + "pump flow=\n")


FLUX = "\n".join(
    table(
        "#group,false,false,true,false,false,true,true,true\n#default,_result,,,,,,,\n"
        f",result,table,_start,_time,_value,_field,_measurement,{tag}",
        ",,0,2025-01-01T00:00:00Z,{t:%FT%TZ}," + rest,
    )
    for tag, rest in (("site", "{f},flow,pump,7"), ("hall", "{p},pressure,pump,a"))
)


def test_flux_has_a_series_per_field(tmp_path):
    reading = read_file(tmp_path, FLUX)
    assert (reading.series, reading.warnings) == (["pump,site=7 flow", "pump,hall=a pressure"], "")
    assert (reading.layout.values, reading.times) == (("_value",), CLEAN["time"].to_list() * 2)


@pytest.mark.parametrize(
    "content",
    [
        IN_PARTS["buoy"],
        weather((1999, 1999)),
        CLEAN.with_columns(
            qc=pl.int_range(60) % 3, rate=pl.Series(["950 kb/s", "1.05 Mb/s"] * 30)
        ).write_csv(),
    ],
    ids=["parts", "weather", "flags and units"],
)
def test_a_layout_of_the_first_edition_keeps_its_columns(tmp_path, content):
    values = {
        "#": ["YY", "MM", "DD", "hh", "mm", "WVHT", "PRES"],
        "L": [f"column_{place}" for place in range(1, 36) if place != 6],
        "t": ["flow", "pressure", "qc"],
    }[content[0]]
    layout = Layout.from_json({"options": {}, "values": values, "text": ["rate", "time", "column_6"]})
    (rows,) = read(saved(tmp_path, "a", content), layout, str)
    assert rows.columns == [SERIES, *values]


FINE = pl.Series("time", 1735689600 * 10**9 + 10 * np.arange(60))
IN_NANOSECONDS = {
    "typed": CLEAN.with_columns(FINE.cast(pl.Datetime("ns"))).write_parquet,
    "text": CLEAN.with_columns(FINE.cast(pl.Datetime("ns"))).write_csv(),
    "day first": CLEAN.with_columns(FINE.cast(pl.Datetime("ns"))).write_csv(
        datetime_format="%d %b %Y %T%.9f"
    ),
    "epoch": CLEAN.with_columns(FINE).write_csv(),
    "epoch seconds": CLEAN.with_columns(FINE.cast(str).str.replace("^.{10}", "$0.")).write_csv(),
}


@pytest.mark.parametrize("name", IN_NANOSECONDS)
def test_nanoseconds_are_kept(tmp_path, name):
    reading = read_file(tmp_path, IN_NANOSECONDS[name])
    assert (reading.rows[TIME].dt.epoch("ns").to_list(), reading.warnings) == (FINE.to_list(), "")


def test_microseconds_stay_the_unit_of_a_feed_that_began_with_them(tmp_path):
    coarse = saved(tmp_path, "a", CLEAN.cast({"time": pl.Datetime("ns")}).write_parquet)
    layout, warnings = settle([coarse], ReadOptions(), print), []
    (rows,) = read(saved(tmp_path, "b", IN_NANOSECONDS["typed"]), layout, warnings.append)
    assert rows[TIME].dtype == pl.Datetime("us")
    assert "--rebuild" in warnings[0]


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_time_out_of_range_names_the_range(tmp_path, form):
    far = CLEAN.with_columns(pl.col("time").dt.replace(year=9999))
    with pytest.raises(InputError, match=r"year 9999, outside the years 1000 to 8999"):
        read_file(tmp_path, getattr(far, f"write_{form}"))
    reading = read_file(tmp_path, getattr(pl.concat([CLEAN, far[:1]]), f"write_{form}"))
    assert reading.is_clean
    assert "1000 to 8999" in reading.warnings


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_keys_that_differ_by_a_space_are_not_merged_in_silence(tmp_path, form):
    files = {
        name: getattr(CLEAN.with_columns(site=pl.lit(key)), f"write_{form}")
        for name, key in (("a", "x"), ("b", " x"))
    }
    assert "' x' in 'site' is read as 'x'" in read_feed(tmp_path, files, series="site").warnings
    padded = CLEAN.with_columns(site=pl.lit("x")).write_csv().replace(",", ", ")
    assert not read_file(tmp_path, padded, series="site").warnings
