import re

import polars as pl
import pytest

from cpstream import InputError
from tests.io.ingest.reading import CLEAN, read_feed, read_file


def column(cells, separator=","):
    return f"note{separator}x\n" + "".join(f'a{separator}"{cell}"\n' for cell in cells)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["12,5", "-0,25", "3"], [12.5, -0.25, 3]),
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234", "1.234.567"], [1234.5, 1234, 1234567]),
        (["1\u00a0234,5", "1 234", "1\u202f000"], [1234.5, 1234, 1000]),
        (["1'234.5", "1’000"], [1234.5, 1000]),
        (["1,5e3", "2,5E-1"], [1500, 0.25]),
        (["1.5D+03", "+.5", " 7 "], [1500, 0.5, 7]),
        (["−1.5", "(2.5)", "3.5-", "１２.５"], [-1.5, -2.5, -3.5, 12.5]),
        (["12.5 °C", "-3°C", "4"], [12.5, -3, 4]),
        (["45%", "7.5 %"], [45, 7.5]),
        (["$1,200.50", "-$3", "($4)"], [1200.5, -3, -4]),
        (["12,5 m³/h", "3 m³/h"], [12.5, 3]),
        (["12.5", "12,5"], [12.5, 12.5]),
        (["0012.5", "0007.0"], [12.5, 7]),
        (["1.5", "NA", "", "NaN", "-inf", "null", "#N/A", "-", "2.5"], [1.5, *[None] * 7, 2.5]),
    ],
)
@pytest.mark.parametrize("separator", [",", ";"])
def test_spellings_of_numbers(tmp_path, cells, numbers, separator):
    reading = read_file(tmp_path, column(cells, separator))
    assert reading.rows["x"].to_list() == numbers
    assert not reading.warnings


def test_stray_words_are_counted_and_shown(tmp_path):
    cells = [*(n / 7 for n in range(3000)), "ERR", "<0.5", "ERR", "5 kPa", 1.5]
    reading = read_file(tmp_path, column(cells))
    assert reading.rows["x"].tail(5).to_list() == [None] * 4 + [1.5]
    assert "of 'x' that are not numbers count as missing: 4," in reading.warnings
    assert "'ERR', '<0.5'" in reading.warnings


def test_a_column_that_is_mostly_one_word_is_still_numeric(tmp_path):
    assert read_file(tmp_path, column(["offline"] * 50 + [1.5, 2.5, 3.5])).rows["x"].count() == 3


def test_numbers_among_many_messages_are_still_numeric(tmp_path):
    cells = [n + 0.5 if n % 3 == 0 else f"fault no. {n}" for n in range(30)]
    assert read_file(tmp_path, column(cells)).rows["x"].count() == 10


def test_whole_numbers_with_no_header_may_be_split_decimals(tmp_path):
    assert "--decimal" in read_file(tmp_path, "2025-01-01,17,5\n2025-01-02,18,25\n").warnings


def test_a_doubtful_mark_is_refused_until_it_is_given(tmp_path):
    for content in (column(["1,234", "987"]), column(["1.234", "987"] * 10, ";")):
        with pytest.raises(InputError, match=r"1.234 may have .* --decimal"):
            read_file(tmp_path, content)
    assert read_file(tmp_path, column(["1,234", "987"]), decimal=".").rows["x"].to_list() == [1234, 987]
    assert read_file(tmp_path, column(["1.234", "987"]), decimal=",").rows["x"].to_list() == [1234, 987]


def test_three_decimals_after_a_comma_between_semicolons_are_pointed_out(tmp_path):
    reading = read_file(tmp_path, column(["1,234", "5,678"], ";"))
    assert reading.rows["x"].to_list() == [1.234, 5.678]
    assert "--decimal" in reading.warnings


def test_another_column_or_file_shows_the_mark(tmp_path):
    assert read_file(tmp_path, "a;b\n1.234;0,5\n2.345;1,5\n").rows["a"].to_list() == [1234, 2345]
    files = {"a": "x\ty\n0,5\t7\n", "b": "x\ty\n1,234\t9\n", "c": "x,y\n1.234,4\n"}
    assert read_feed(tmp_path, files).rows["x"].to_list() == [0.5, 1.234, 1.234]


def test_several_units_are_refused_within_a_file_and_across_files(tmp_path):
    with pytest.raises(InputError, match="several units"):
        read_file(tmp_path, column(["900 Pa", "1.2 bar", "950 Pa"]))
    with pytest.raises(InputError, match="several units"):
        read_feed(tmp_path, {"a": column(["900 Pa", "950 Pa"]), "b": column(["1.2 bar", "1.3 bar"])})


@pytest.mark.parametrize("sentinel", [-200, -9999, -999.9, 65535])
def test_a_sentinel_is_missing_and_named_until_it_is_declared(tmp_path, sentinel):
    flow = pl.when(pl.int_range(pl.len()) % 9 == 0).then(sentinel).otherwise("flow").cast(pl.Float32)
    write = CLEAN.with_columns(flow=flow).write_parquet
    guessed, kept = read_file(tmp_path, write), read_file(tmp_path, write, missing="flow=none")
    assert (guessed.rows["flow"].null_count(), kept.rows["flow"].null_count(), kept.warnings) == (7, 0, "")
    assert re.fullmatch(f"{sentinel} in flow .* --missing flow=none", guessed.warnings)
    declared = read_file(tmp_path, write, missing=f"{sentinel}")
    assert (declared.rows["flow"].null_count(), declared.warnings) == (7, "")


def test_a_round_value_among_its_like_is_no_sentinel(tmp_path):
    assert not read_file(tmp_path, column(range(-200, 100, 7))).warnings


def test_a_declared_word_is_no_stray(tmp_path):
    reading = read_file(tmp_path, column([1.5, "Offline", 2.5]), missing="offline")
    assert (reading.rows["x"].to_list(), reading.warnings) == ([1.5, None, 2.5], "")


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["950 kb/s", "1.05 Mb/s", "800 b/s"], [950, 1050, 0.8]),
        (["950kbps", "1.1Mbps"], [950, 1100]),
        (["512 KiB", "1.5 MiB", "1 GiB"], [512, 1536, 1024**2]),
        (["900 Pa", "1.2 kPa", "10.1 hPa"], [900, 1200, 1010]),
        (["250 ms", "1.5 s", "40 µs", "2 mins", "1 hour"], [250, 1500, 0.04, 120_000, 3_600_000]),
        (["950", "1.2 K", "3 Mil", "12"], [950, 1200, 3e6, 12]),
        (["1.2 K", "1.3 K", "1.1 K", "980"], [1200, 1300, 1100, 980]),
        (["950 ops/s", "1.20K ops/s"], [950, 1200]),
        (["3 m²", "500 cm²"], [3, 0.05]),
        (["290 K", "291 K", "292"], [290, 291, 292]),
    ],
)
def test_prefixes_are_converted_to_the_first(tmp_path, cells, numbers):
    assert read_file(tmp_path, column(cells)).rows["x"].to_list() == numbers


def test_a_later_file_is_converted_to_the_unit_of_the_feed(tmp_path):
    reading = read_feed(tmp_path, {"a": column(["900 kW", "950 kW"]), "b": column(["1.2 MW", "1.3 MW"])})
    assert reading.rows["x"].to_list() == [900, 950, 1200, 1300]
    assert "is read in kW" in reading.warnings


def test_a_column_of_unlike_units_is_not_dropped_in_silence(tmp_path):
    speeds = pl.format("{} {}", "pressure", pl.Series(["knots", "furlongs"] * 30))
    assert "'v' is not used" in read_file(tmp_path, CLEAN.with_columns(v=speeds).write_csv()).warnings


@pytest.mark.parametrize(
    "sentinel", ["99", "99.9", "9.99", "-9", "255", "6999", "9999999", "1e+20", "6553.5"]
)
def test_the_kin_of_99_are_missing(tmp_path, sentinel):
    cells = [sentinel if row % 3 == 0 else 1 + row % 7 / 4 for row in range(60)]
    assert read_file(tmp_path, column(cells)).rows["x"].null_count() == 20
    assert read_file(tmp_path, column(cells), missing=sentinel).rows["x"].max() == 2.5


@pytest.mark.parametrize("cells", [[*range(60, 97), 99, 99], [1, 2, 3, 2, 99], [95, 96, 99, 99, 95]])
def test_an_ordinary_99_is_no_sentinel(tmp_path, cells):
    assert not read_file(tmp_path, column(cells)).warnings


def test_a_sentinel_may_be_declared_for_one_column(tmp_path):
    rows = read_file(tmp_path, "wave,bearing\n1.5,99\n99.0,170\n", missing="Wave=99").rows
    assert rows.select("wave", "bearing").rows() == [(1.5, 99), (None, 170)]
