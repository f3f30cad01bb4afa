import sys

import numpy as np
import polars as pl
import pytest

from cpstream import InputError
from cpstream.io.ingest import SERIES
from tests.io.ingest.reading import CLEAN, read_file

netCDF4 = pytest.importorskip("netCDF4")
FLOW, PRESSURE = CLEAN["flow"].to_numpy(), CLEAN["pressure"].to_numpy()
MINUTES = {"units": "minutes since 2025-03-12 20:00:00"}
TIMES = np.arange(60) * 30


def dataset(form="NETCDF4", **variables):
    """Each variable is its dimensions, its cells, and perhaps its attributes."""

    def write(path):
        with netCDF4.Dataset(path, "w", format=form) as file:
            for name, (dimensions, cells, *attributes) in variables.items():
                cells, attributes = np.asarray(cells), dict(*attributes)
                for dimension, size in zip(dimensions.split(), cells.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, size)
                dtype = str if cells.dtype.kind == "U" else cells.dtype
                fill = attributes.pop("_FillValue", None)
                variable = file.createVariable(name, dtype, dimensions.split(), fill_value=fill)
                variable[...] = cells.astype(object) if dtype is str else cells
                variable.setncatts(attributes)

    return write


@pytest.mark.parametrize(
    ("form", "counts", "attributes"),
    [
        ("NETCDF3_CLASSIC", TIMES.astype("i4"), MINUTES),
        ("NETCDF4", TIMES / 1440 + 20 / 24, {"units": "days since 2025-03-12"}),
        ("NETCDF4", TIMES * 60, {"units": "seconds since 2025-03-12T21:00:00+01:00"}),
        ("NETCDF4", TIMES * 60 * 10**9, {"units": "nanoseconds since 2025-03-12 20:00:00"}),
        ("NETCDF4", TIMES / 60 + 739_323 * 24 + 20, {"units": "hours since 1-1-1 00:00:0.0"}),
        (
            "NETCDF4",
            TIMES / 1440 + 25 * 365 + 70 + 20 / 24,
            {"units": "days since 2000-01-01", "calendar": "noleap"},
        ),
    ],
)
def test_times_in_any_unit(tmp_path, form, counts, attributes):
    content = dataset(
        form,
        time=("time", counts, attributes | {"bounds": "edges"}),
        edges=("time two", np.ones((60, 2))),
        flow=("time", FLOW),
        pressure=("time depth", PRESSURE[:, None]),
        grade=("time", TIMES.astype("i2") % 4, {"flag_values": [0, 2]}),
        latitude=("", 52.0),
    )
    reading = read_file(tmp_path, content, "a.nc")
    assert (reading.is_clean, reading.series, reading.warnings) == (True, ["all"], "")


def test_packed_values_and_fill_values(tmp_path):
    packing = {"scale_factor": 0.5, "add_offset": 10.0, "_FillValue": -1}
    content = dataset(time=("time", TIMES[:3], MINUTES), x=("time", np.array([1, -1, 4], "i2"), packing))
    assert read_file(tmp_path, content, "a.nc").rows["x"].to_list() == [10.5, None, 12]


def test_a_flag_with_meanings_grades_its_variable(tmp_path):
    meanings = {"flag_values": np.array([1, 3, 4], "i1"), "flag_meanings": "PASS SUSPECT FAIL"}
    grades = ("time", np.array([1, 4, 3], "i1"), meanings)
    content = dataset(time=("time", TIMES[:3], MINUTES), x=("time", [1.5, 0, 2.5]), x_qc_agg=grades)
    reading = read_file(tmp_path, content, "a.nc")
    assert (reading.layout.values, reading.rows["x"].to_list()) == (("x",), [1.5, None, 2.5])


NAMES = ("station", ["a", "b"], {"cf_role": "timeseries_id"})
BOTH = np.stack([FLOW, PRESSURE])
STATIONS = {
    "a grid": {"time": ("time", TIMES, MINUTES), "x": ("station time", BOTH)},
    "own times": {"time": ("station obs", np.stack([TIMES] * 2), MINUTES), "x": ("station obs", BOTH)},
    "contiguous": {
        "time": ("obs", np.tile(TIMES, 2), MINUTES),
        "x": ("obs", BOTH.ravel()),
        "size": ("station", [60, 60], {"sample_dimension": "obs"}),
    },
    "indexed": {
        "time": ("obs", np.repeat(TIMES, 2), MINUTES),
        "x": ("obs", BOTH.T.ravel()),
        "owner": ("obs", [0, 1] * 60, {"instance_dimension": "station"}),
    },
}


@pytest.mark.parametrize("name", STATIONS)
def test_each_station_is_a_series(tmp_path, name):
    reading = read_file(tmp_path, dataset(name=NAMES, **STATIONS[name]), "a.nc")
    assert (reading.series, reading.layout.values) == (["station=a", "station=b"], ("x",))
    reading.rows = reading.rows.sort(SERIES, maintain_order=True)
    assert (reading.times, reading.rows["x"].to_list()) == (CLEAN["time"].to_list() * 2, list(BOTH.ravel()))


def test_variables_may_have_different_dimensions(tmp_path):
    content = dataset(
        time=("time", TIMES, MINUTES), depth=("depth", [0.5, 10]), x=("time depth", BOTH.T), y=("time", FLOW)
    )
    counts = read_file(tmp_path, content, "a.nc").rows.group_by(SERIES).agg(pl.col("x", "y").count())
    assert sorted(counts.rows()) == [("all", 0, 60), ("depth=0.5", 60, 0), ("depth=10", 60, 0)]


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({}, "no variable has units"),
        ({"units": "months since 2025-01-01"}, "no real dates"),
        (MINUTES | {"calendar": "360_day"}, "360_day"),
    ],
)
def test_times_that_are_no_dates_are_refused(tmp_path, attributes, cause):
    with pytest.raises(InputError, match=cause):
        read_file(tmp_path, dataset(time=("time", TIMES, attributes), x=("time", FLOW)), "a.nc")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_that_is_cut_off_is_refused(tmp_path, form):
    dataset(form, time=("time", TIMES * 1.0, MINUTES), x=("time", FLOW))(tmp_path / "whole.nc")
    with pytest.raises(InputError, match="cut off"):
        read_file(tmp_path, (tmp_path / "whole.nc").read_bytes()[:-16], "a.nc")


def test_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(InputError, match=r"a\.nc: .*cpstream\[netcdf\]"):
        read_file(tmp_path, b"CDF\x01", "a.nc")
