"""Damaged and absurd files give rows or a clear error, and nothing else."""

import gzip
import io
import os
import random

import polars as pl
import pytest
from scipy.io import netcdf_file

from cpstream import InputError
from cpstream.io.ingest import SERIES, TIME, Partition, ReadOptions, read, settle
from tests.io.ingest import test_exports as exports
from tests.io.ingest.reading import CLEAN
from tests.io.ingest.test_formats import workbook
from tests.io.ingest.test_tracks import CNR

CASES = int(os.environ.get("FUZZ_CASES", "24"))  # for each format
ROWS = CLEAN.head(12).with_columns(sensor=pl.Series(["a", "007"] * 6))
PIECES = [
    *(bytes([byte]) for byte in b'",;\t \n\r\0\xe9#{}[]:.-*=\\/'),
    *(b"", b"\xff\xfe", b"NaN", b"1e999", b"9" * 30, b"1,234", b"31/12/99", b"0000-00-00"),
    *(b"24:00", b"+99:99"),
    *(b"null", b"true", b"time", b"Total", b"12 kPa", b"\\ud800", "٣".encode(), "１".encode(), b"9999-12-31"),
    *(b"1.2 K", b"99", b"\ntime,flow\n", b"\nflow,flow,time\n", b".000000001", b"-1", b"[]", b"{}", b"year"),
]  # fmt: skip
FLAGS = [
    *({},) * 4,
    *({"series": "sensor"}, {"time": "time"}, {"time": "flow"}, {"time": "none"}, {"each": True}),
    *({"timezone": "Europe/Berlin"}, {"decimal": ","}, {"time_format": "%d/%m/%Y"}, {"time_format": "ms"}),
    *({"values": "time"}, {"target": "flow"}, {"separator": " "}, {"encoding": "utf-16"}, {"missing": "1,x"}),
    *({"time": "time,flow,pressure"}, {"per_file": True}, {"time_format": "ns"}),
]


def written(write):
    content = io.BytesIO()
    write(content)
    return content.getvalue()


def short(text, n_lines):
    return "".join(text.splitlines(keepends=True)[:n_lines]).encode()


def netcdf(content):
    file = netcdf_file(content, "w")
    file.createDimension("time", 6)
    file.createDimension("depth", 2)
    time, flow = (
        file.createVariable("time", "d", ["time"]),
        file.createVariable("flow", "h", ["time", "depth"]),
    )
    time[:], time.units, flow[:], flow.scale_factor = range(6), "hours since 2025-01-01", 7, 0.5
    file.flush()
    file.fp = io.BytesIO()  # closing the file must not close the content


SEEDS = {
    "a.csv": ROWS.write_csv().encode(),
    "b.csv": b"Title\n\n"
    + ROWS.write_csv(separator=";", decimal_comma=True, datetime_format="%d.%m.%Y;%H:%M")
    .replace('"', "")
    .replace("time", "date;time")
    .encode(),
    "c.txt": ROWS.drop("sensor").with_columns(pl.col("time").dt.epoch("s")).write_csv(separator=" ").encode(),
    "d.csv": ROWS.select("flow").write_csv().encode(),
    "a.jsonl": ROWS.write_ndjson().encode(),
    "a.json": ROWS.write_json().encode(),
    "a.cnr": CNR.encode(),
    "a.bed": b"".join(b"chr1\t%d\t%d\tx\t%d\n" % (n, n + 1, n % 4) for n in range(9)),
    "a.csv.gz": gzip.compress(ROWS.write_csv().encode(), mtime=0),
    "a.parquet": written(ROWS.write_parquet),
    "a.arrow": written(ROWS.write_ipc),
    "a.arrows": written(ROWS.write_ipc_stream),
    "a.wig": b"fixedStep chrom=1 start=1 step=9\n1\n2\nvariableStep chrom=2 span=5\n10 0.5\n20 1.5\n",
    "buoy.txt": short(exports.IN_PARTS["buoy"], 14),
    "doy.csv": short(exports.UNNAMED["day of year"], 14),
    "tags.csv": short(exports.CLOCKS["with flags"], 12),
    "units.csv": ROWS.with_columns(flow=pl.Series(["950 kb/s", "1.05 Mb/s"] * 6)).write_csv().encode(),
    "fine.csv": short(exports.IN_NANOSECONDS["text"], 12),
    "a.epw": short(exports.weather((1999, 1987)), 14),
    "a.lvm": exports.labview(1).encode(),
    "sonde.csv": exports.DOWNLOADS["sonde"].encode(),
    "flux.csv": short(exports.FLUX, 12),
    "a.lp": short(exports.PROTOCOL["nanoseconds"], 6),
    "prometheus.json": exports.answer(*({**m, "values": m["values"][:4]} for m in exports.METRICS)).encode(),
    "a.nc": written(netcdf),
    "a.xlsx": written(workbook(data=[ROWS.columns, *ROWS.rows()])),
}


def damaged(content, chance):
    for _ in range(chance.choice([0, 1, 1, 2, 5])):
        start, piece = chance.randrange(len(content) + 1), chance.choice(PIECES)
        stop = start + chance.choice([0, 1, len(piece), 8, 60])
        content = chance.choice(
            [
                *[content[:start] + piece + content[stop:]] * 3,
                content[:start] + chance.randbytes(len(content[start:stop])) + content[stop:],
                content[:stop] + content[start:],
                content.replace(content[start : start + 1] or b",", piece),
                content[:start],
            ]
        )
    return content


@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_gives_rows_or_a_clear_error(name):
    if name.endswith(".nc"):
        pytest.importorskip("netCDF4")
    outcomes = set()
    for case in range(CASES):
        chance = random.Random(f"{name} {case}")
        content, options = damaged(SEEDS[name], chance), ReadOptions(**chance.choice(FLAGS))
        files = [Partition(name, name, lambda content=content: content)]
        # Half are read by the layout of the sound file, as a later partition is.
        surveyed = [Partition(name, name, lambda: SEEDS[name])] if case % 2 else files
        try:
            layout = settle(surveyed, options, str)
            batches = list(read(files[0], layout, str))
        except InputError as error:
            outcomes.add("refused" if str(error).startswith(f"{name}: ") else str(error))
            continue
        except BaseException as error:
            error.add_note(f"case {case}, {options}: {content[:400]!r}")
            raise
        for rows in batches:
            outcomes.add("read")
            values = rows.select(layout.value_columns(rows.columns))
            assert set(values.dtypes) == {pl.Float64}
            assert all(column.is_finite().all() for column in values)
            assert rows[SERIES].count() == len(rows)
            assert not layout.time or (rows[TIME].dtype, rows[TIME].count()) == (layout.time_type, len(rows))
    assert outcomes == {"read", "refused"}
