import polars as pl
import pytest

from cpstream import InputError
from cpstream.io.ingest import SERIES, TIME, choose_partitions, natural_key
from tests.io.ingest.reading import CLEAN, TEXT, read_feed, read_file

ROW = pl.int_range(pl.len())


def two_sensors(*names, column="unit"):
    return pl.concat(CLEAN.with_columns(pl.lit(name).alias(column)) for name in names)


@pytest.mark.parametrize(
    "extra",
    [{"RECORD": ROW * 3}, {"#": ROW + 1}, {"n": ROW + 937}, {"n": 60 - ROW}, {"Unnamed: 0": ROW * 7 % 61},
     {"device_id": 17}, {"ok": True}, {"note": pl.lit("ok")}, {"ip": pl.lit("192.168.100.200")},
     {"place": pl.format("{} {}", ROW, pl.Series(["Main", "High"] * 30))}],
)  # fmt: skip
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_counters_and_labels_are_no_values(tmp_path, extra, form):
    assert read_file(tmp_path, getattr(CLEAN.with_columns(**extra), f"write_{form}")).is_clean


@pytest.mark.parametrize(
    "extra",
    [
        {"index": ROW % 7},
        {"NO": ROW * 3},
        {"litres": ROW * ROW},
        {"bearing": (ROW * 37 % 360).cast(str).str.zfill(3)},
    ],
)
def test_measurements_are_no_counters(tmp_path, extra):
    assert read_file(tmp_path, CLEAN.with_columns(**extra).write_csv()).layout.values[2:] == tuple(extra)


@pytest.mark.parametrize("names", [("a", "b"), ("007", "07")])
def test_a_likely_key_is_pointed_out_and_stays_text(tmp_path, names):
    content = two_sensors(*names).write_csv()
    assert "--series unit" in read_file(tmp_path, content).warnings
    reading = read_file(tmp_path, content, series="unit")
    assert (reading.series, reading.warnings) == (list(names), "")


def test_a_key_that_varies_only_between_files_is_pointed_out(tmp_path):
    assert (
        "--series unit" in read_feed(tmp_path / "x", {n: two_sensors(n).write_csv() for n in "ab"}).warnings
    )
    assert "--series unit" in read_feed(tmp_path / "y", {f"unit={n}/a.csv": TEXT for n in "ab"}).warnings


def test_a_key_of_numbers_is_pointed_out(tmp_path):
    assert "--series unit" in read_file(tmp_path, two_sensors(1, 2).write_parquet).warnings


def test_a_status_is_no_key(tmp_path):
    content = CLEAN.with_columns(status=pl.when(ROW % 5 == 0).then(pl.lit("ok")).otherwise(pl.lit("low")))
    assert not read_file(tmp_path, content.write_csv()).warnings


def test_keys_are_spelt_alike_in_every_format(tmp_path):
    files = {
        "a": two_sensors(" 7 ", "e\u0301", None).write_csv(),
        "b": two_sensors(7.0).write_parquet,
        "c": two_sensors(7).write_ndjson(),
        "d": two_sensors("\u00e9").write_parquet,
    }
    assert read_feed(tmp_path, files, series="unit").series == ["7", "\u00e9", "(blank)"]


def test_names_of_series(tmp_path):
    files = {"site=a%20b/day 1.CSV.gz": two_sensors("p").write_csv()}
    assert read_feed(tmp_path, files, series="site,unit").series == ["a b/p"]
    assert read_feed(tmp_path, files, per_file=True).series == ["site=a%20b/day 1"]
    assert read_feed(tmp_path, files, series="unit", each=True).series == ["p/flow", "p/pressure"]
    assert read_feed(tmp_path, files, each=True).series == ["flow", "pressure"]


def test_two_series_cannot_share_a_name(tmp_path):
    with pytest.raises(InputError, match="two series would be named 'a/b/c'"):
        read_file(tmp_path, "k,l,x\na/b,c,1.5\na,b/c,2.5\n", series="k,l")


def test_names_match_whatever_their_case_and_spaces(tmp_path):
    files = {"a": TEXT.replace("flow", "flow rate"), "b": TEXT.replace("time,flow", " Time ,FLOW_RATE")}
    for options in ({}, {"time": "TIME"}, {"exclude": "Pressure"}):
        rows = read_feed(tmp_path, files, **options).rows
        assert (rows["flow rate"].count(), "pressure" in rows) == (120, "exclude" not in options)


@pytest.mark.parametrize("given", ["Temp, °C", "temp"])
def test_a_name_may_hold_a_comma_or_leave_out_its_unit(tmp_path, given):
    reading = read_file(tmp_path, TEXT.replace("flow", '"Temp, °C"'), values=f"{given},pressure")
    assert reading.is_clean


@pytest.mark.parametrize("name", ["*", "^f.*$", "__time", "__series"])
def test_no_name_is_special(tmp_path, name):
    assert read_file(tmp_path, TEXT.replace("flow", name)).is_clean


def test_a_column_is_unknown_only_if_no_file_has_it(tmp_path):
    files = {f"{n:02}": TEXT for n in range(20)} | {"13": TEXT.replace("pressure", "label")}
    assert "label" not in read_feed(tmp_path, files, exclude="label").rows
    with pytest.raises(InputError, match=r"no column 'flwo'\. Did you mean 'flow'"):
        read_feed(tmp_path, files, values="flwo")


def test_a_column_may_start_late(tmp_path):
    early = CLEAN.with_columns(flow=pl.lit("warming up"), level=None).write_csv()
    files = {f"{n:02}": early for n in range(20)} | {"19": CLEAN.with_columns(level=0.5, new=1.5).write_csv()}
    rows = read_feed(tmp_path, files).rows
    assert rows.select(pl.col("flow", "level", "new").count()).row(0) == (60, 60, 60)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"values": "unit"}, "'unit' is not numeric"),
        ({"values": "flow", "target": "flow"}, "named twice"),
        ({"time": "unit"}, "cannot be read as a time"),
        ({"timezone": "Berlin"}, "Europe/Berlin"),
        ({"time_format": "dd/mm/yyyy"}, "must be a pattern"),
    ],
)
def test_flags_that_cannot_hold_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        read_file(tmp_path, two_sensors("a").write_csv(), **options)


def test_a_target_is_no_value_column(tmp_path):
    reading = read_file(tmp_path, "t,x,y\n1,0.5,7\n2,,8\n2,1.5,3\n", target="y")
    assert reading.layout.value_columns(reading.rows.columns) == ["x"]
    assert reading.rows.columns[:2] == [SERIES, TIME]


def test_which_files_of_a_folder_are_partitions():
    others = ["_SUCCESS", ".hidden/a.csv", "README.md", "~$a.xlsx", "a.csv.tmp"]
    assert choose_partitions(["b10.csv", "b2.dat", *others]) == ["b2.dat", "b10.csv"]
    assert choose_partitions(["a.cnr", "a.cns", "a.targetcoverage.cnn", "targets.bed"]) == ["a.cnr"]
    mosdepth = ["a.regions.bed.gz", "a.regions.bed.gz.csi", "a.per-base.bed.gz", "a.mosdepth.summary.txt"]
    assert choose_partitions(mosdepth) == mosdepth[:1]


def test_tracks_and_tables_do_not_hide_each_other_in_silence():
    warnings = []
    assert choose_partitions(["a.csv", "b.csv", "a.bed"], None, warnings.append) == ["a.csv", "b.csv"]
    assert choose_partitions(["a.csv", "a.bed"], None, warnings.append) == ["a.bed"]
    assert choose_partitions(["a.csv", "a.cnr", "b.cnr"], False, warnings.append) == ["a.csv"]
    assert choose_partitions(["a.cnr", "a.genemetrics.tsv", "pump.csv"], None, warnings.append) == ["a.cnr"]
    left_out = [warning.partition("left out: ")[2].partition(". ")[0] for warning in warnings]
    assert left_out == ["a.bed", "a.csv", "a.cnr, b.cnr", "pump.csv"]


def test_chromosomes_sort_naturally():
    names = ["chr1", "chr2", "chr10", "chrX", "chrY", "chrM"]
    assert sorted(names[3:] + names[2::-1], key=natural_key) == names
