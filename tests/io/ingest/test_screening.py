"""Codes for no reading, and quality columns."""

import numpy as np
import polars as pl
import pytest

from cpstream.io.ingest import SERIES
from tests.io.ingest.reading import CLEAN, read_feed, read_file

ROW = pl.int_range(60)
SPOILT = ROW.is_between(20, 29)
NOISE = np.random.default_rng(0).normal(size=60)


def missing(reading, name="flow"):
    return reading.rows[name].is_null().arg_true().to_list()


@pytest.mark.parametrize("code", [-9999, 255, 6999])
@pytest.mark.parametrize("cut", [19, 21, 29])
def test_a_run_of_codes_is_missing_however_it_is_cut_into_files(tmp_path, code, cut):
    rows = CLEAN.with_columns(flow=pl.when(SPOILT).then(code).otherwise("flow"))
    parts = [rows[:cut], *rows[cut:].iter_slices(3)]
    reading = read_feed(tmp_path, {f"{n:02}.csv": part.write_csv() for n, part in enumerate(parts)})
    assert missing(reading) == list(range(20, 30))
    assert len(set(reading.warnings.splitlines())) == 1


@pytest.mark.parametrize(
    "cells",
    [
        [0, 255] * 30,
        [0, 128, 255] * 20,
        [*(20 + NOISE[:30]), *(255 + NOISE[30:]).round()],
        np.minimum(97 + 3 * NOISE, 99.9).round(1),
        [999.9] * 5 + [1000.1] * 55,
        np.minimum(30_000 + 3000 * NOISE, 32767).round(),
        range(9970, 10_030),
        [*(60 + NOISE[:50]), *[99] * 10],
        [*NOISE[:57], 1e5, 1e6, 2**32],
        [65535] * 60,
        [*[0] * 30, 3276.8, *(9e4 * abs(NOISE[:29]) + 5000)],
    ],
    ids=[
        "switch",
        "steps",
        "level",
        "humidity",
        "pressure",
        "clipped",
        "counter",
        "full",
        "wild",
        "setting",
        "amid",
    ],
)
def test_a_true_reading_is_no_code(tmp_path, cells):
    reading = read_file(tmp_path, CLEAN.with_columns(flow=np.array(cells, float)).write_csv(), values="flow")
    assert (missing(reading), reading.warnings) == ([], "")


def test_a_run_of_nines_amid_wide_readings_is_missing(tmp_path):
    rows = CLEAN.with_columns(flow=pl.when(SPOILT).then(-9999).otherwise(pl.Series(NOISE * 20_000)))
    assert missing(read_file(tmp_path, rows.write_csv())) == list(range(20, 30))


def test_each_series_is_held_against_its_own_readings(tmp_path):
    low = CLEAN.with_columns(flow=pl.when(SPOILT).then(255).otherwise("flow"), sensor=pl.lit("low"))
    high = CLEAN.with_columns((pl.col("flow") + 255).round(), sensor=pl.lit("high"))
    rows = read_file(tmp_path, pl.concat([low, high]).sort("time").write_csv(), series="sensor").rows
    assert rows.filter(pl.col("flow").is_null())[SERIES].to_list() == ["low"] * 10


def graded(name, good, bad):
    return CLEAN.with_columns(pl.when(SPOILT).then(pl.lit(bad)).otherwise(pl.lit(good)).alias(name))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Status", "GOOD", "Bad_CommunicationError"),
        ("QC", "pass", "fail"),
        ("Quality", 192, 0),
        ("Status", 192.0, 24.0),
        ("StatusCode", 0, 0x80310000),
        ("StatusCode", "0x00000000", "0x80000000"),
        ("qc", 1, 4),
        ("qartod_rollup", 2, 9),
        ("valid", True, False),
    ],
)
def test_readings_marked_as_bad_are_missing(tmp_path, name, good, bad):
    rows = graded(name, good, bad)
    files = {f"{n}.csv": part.write_csv() for n, part in enumerate([rows[:22], rows[22:28], rows[28:]])}
    reading = read_feed(tmp_path, files)
    assert missing(reading) == missing(reading, "pressure") == list(range(20, 30))
    assert reading.layout.values == ("flow", "pressure")
    assert len(set(reading.warnings.splitlines())) == 1
    kept = read_feed(tmp_path, files, missing=f"{name}=none")
    assert (kept.is_clean, kept.warnings) == (True, "")


@pytest.mark.parametrize(
    ("name", "usual", "other"),
    [
        ("Quality", 192, 64),
        ("Quality", "Good", "Uncertain"),
        ("status", "running", "fault"),
        ("fault_flag", 1, 4),
        ("quality", 4, 2),
    ],
)
def test_doubtful_readings_and_a_machines_faults_are_kept(tmp_path, name, usual, other):
    assert read_file(tmp_path, graded(name, usual, other).write_csv()).is_clean


def test_unknown_codes_are_settled_by_the_flag_that_is_named(tmp_path):
    text = graded("flow_qc", 0, 2).write_csv()
    unsettled, settled = read_file(tmp_path, text), read_file(tmp_path, text, missing="flow_qc=2")
    assert (unsettled.is_clean, "--missing flow_qc=2" in unsettled.warnings) == (True, True)
    assert (missing(settled), missing(settled, "pressure"), settled.warnings) == ([*range(20, 30)], [], "")


@pytest.mark.parametrize(
    "header",
    [
        "time,flow,pressure,flow_qc,pressure_qc",
        "time,flow,Quality,pressure,Quality",
        "time,Quality,flow,Quality,pressure",
    ],
)
def test_a_flag_grades_only_its_own_column(tmp_path, header):
    rows, flags = graded("a", "Good", "Bad").with_columns(b=pl.lit("Good")), iter("ab")
    body = rows.select(name if name in rows else next(flags) for name in header.split(","))
    reading = read_file(tmp_path, f"{header}\n{body.write_csv(include_header=False)}")
    assert (missing(reading), missing(reading, "pressure")) == (list(range(20, 30)), [])
