import bz2
import gzip
import io
import json
import lzma
import pickle
import zipfile
from datetime import time

import openpyxl
import polars as pl
import pyarrow as pa
import pytest

from cpstream import InputError
from cpstream.io.ingest import Layout, Partition, ReadOptions, read, settle
from cpstream.io.ingest.formats import limits, text
from cpstream.io.ingest.formats.content import open_content
from tests.io.ingest.reading import CLEAN, TEXT, read_feed, read_file, saved

HEADER, *LINES = TEXT.splitlines()
BODY = "\n".join(LINES) + "\n"
RECORDS = CLEAN.write_ndjson()


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def workbook(**sheets):
    def write(path):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)

    return write


def open_document(repeats=1):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        kind = (
            f'"float" office:value="{value}"'
            if isinstance(value, float)
            else f'"date" office:date-value="{value:%FT%T}"'
        )
        return f"<table:table-cell office:value-type={kind}/>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in TABLE)
    return zipped(
        **{
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="data">{rows}</table:table>'.replace(
                "<table:table-row>", f'<table:table-row table:number-rows-repeated="{repeats}">'
            ),
        }
    )


def with_line(place, line):
    return "\n".join([HEADER, *LINES[:place], line, *LINES[place:]]) + "\n"


TABLE = [CLEAN.columns, *CLEAN.rows()]
ORDINARY = {
    "a.parquet": CLEAN.write_parquet,
    "parquet without an extension": CLEAN.write_parquet,
    "a [1].feather": CLEAN.write_ipc,
    "a.arrows": CLEAN.write_ipc_stream,
    "a.parquet.gz": lambda path: path.write_bytes(gzip.compress(CLEAN.to_pandas().to_parquet())),
    "index.parquet": CLEAN.to_pandas().set_index("time").to_parquet,
    "nested.parquet": CLEAN.select("time", pl.struct("flow", "pressure"), tags=[1, 2]).write_parquet,
    "a.jsonl": RECORDS,
    "commented.jsonl": "// export\n" + RECORDS.replace("}\n", "},\n  \n"),
    "a.json": json.dumps(CLEAN.to_dicts(), default=str, indent=2),
    "fenced.json": f"```json\n// [all]\n{CLEAN.write_json()}\n```\n",
    "a.xlsx": workbook(data=TABLE),
    "notes.xlsx": workbook(
        notes=[["Pump hall"], ["by hand"]], data=[["Title"], [], *([None, *r] for r in TABLE)]
    ),
    "clock.xlsx": workbook(
        data=[["date", "time", "flow", "p"], *([t.date(), t.time(), *x] for t, *x in CLEAN.rows())]
    ),
    "a.ods": open_document(),
    "a.csv.gz": gzip.compress(TEXT.encode()),
    "a.csv.bz2": bz2.compress(TEXT.encode()),
    "a.csv.xz": lzma.compress(TEXT.encode()),
    "a.csv.zst": pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "a.zip": zipped(**{"a.csv": TEXT, "__MACOSX/._a.csv": "x"}),
    **{f"{name}.csv": TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"ends {end!r}": TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{f"separator {mark!r}": TEXT.replace(",", mark) for mark in (";", "\t", "|", ", ", " ; ")},
    "aligned by spaces": TEXT.replace(",", "   "),
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "all quoted": CLEAN.write_csv(quote_style="always"),
    "quotes after spaces": CLEAN.write_csv(quote_style="always").replace('","', '", "'),
    "no last line end": TEXT.strip(),
    "padded with zeros": TEXT + "\0" * 500,
    "title": f"Pump hall export\n\n{TEXT}",
    "notes with numbers": f"Site,North\nInterval,30\nExported,2025-03-15\nGain,1.5,2.5\n{TEXT}",
    "long notes": "# calibration follows\n" * 400 + TEXT,
    "starred notes and no header": "* a moored logger\n* firmware = 6.3\n" * 200
    + BODY.replace(" ", "T").replace(",", "  "),
    "a header that ends in a tab": (f"{HEADER},\n{BODY}").replace(",", "\t").strip(),
    "a header with a column that no row fills": f"{HEADER},comment\n{BODY}".strip(),
    "lines that end in a tab, but for the last": TEXT.replace("\n", ",\n").replace(",", "\t").strip(),
    "epochs under no name": CLEAN.with_columns(pl.col("time").dt.epoch("s")).write_csv().removeprefix("time"),
    "epochs and no header": CLEAN.with_columns(pl.col("time").dt.epoch("ms")).write_csv(include_header=False),
    **{
        f"dates as {form}": CLEAN.write_csv(datetime_format=f"{form} %H:%M")
        for form in ("%d %m %Y", "%m %d %Y", "%Y %m %d")
    },
    "commented header": f"# {TEXT}",
    "units row": f"{HEADER}\nUTC,m3/h,Pa\n{BODY}",
    "units row of dashes": f"{HEADER}\n,-,-\n{BODY}",
    "groups above the names": f"When,Pump A,\n{TEXT}",
    "logger's four rows": f'"TOA5","Site","CR300"\n{HEADER}\n"TS","l/s","Pa"\n"","Avg","Smp"\n{BODY}',
    "no header": BODY,
    "empty rows": with_line(9, "\n,,\n   ") + ",,\n\n",
    "empty columns": TEXT.replace(",", ",,").replace("\n", ",\n"),
    "separator after each row of data": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "header again": with_line(30, HEADER),
    "header and units again": f"{HEADER}\nUTC,l/s,Pa\n"
    + with_line(30, f"{HEADER}\nUTC,l/s,Pa")[len(HEADER) :],
    "code fence": f"```csv\n{TEXT}```\n",
    "index of pandas": CLEAN.to_pandas().to_csv(),
    "row names of R": "time\tflow\tpressure\n"
    + "".join(f"{n}\t{x}\n" for n, x in enumerate(LINES, 1)).replace(",", "\t"),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_as_the_clean_one(tmp_path, name):
    reading = read_file(tmp_path, ORDINARY[name], name.replace("\\", ""))
    assert reading.is_clean
    assert not reading.warnings


@pytest.mark.parametrize(
    "name",
    [
        "title",
        "notes with numbers",
        "units row",
        "groups above the names",
        "logger's four rows",
        "commented header",
    ],
)
def test_the_names_come_from_the_right_row(tmp_path, name):
    layout = read_file(tmp_path, ORDINARY[name]).layout
    assert (layout.time, layout.values) == (("time",), ("flow", "pressure"))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Temp °C"),
        ("cp1252", "Débit m³/h"),
        ("cp1252", "µS/cm"),
        ("cp1252", "Größe"),
        ("gb18030", "温度传感器"),
        ("cp1253", "Θερμοκρασία"),
        ("cp1251", "Температура воды в баке"),
        ("cp932", "ポンプの温度センサー"),
        ("utf-8", "温度"),
    ],
)
def test_names_survive_their_encoding(tmp_path, encoding, name):
    reading = read_file(tmp_path, TEXT.replace("flow", name).encode(encoding))
    assert reading.layout.values == (name, "pressure")
    assert ("--encoding" in reading.warnings) == (encoding != "utf-8")


def test_a_given_encoding_is_used_and_checked(tmp_path):
    content = TEXT.replace("flow", "Größe").encode("cp850")
    assert read_file(tmp_path, content, encoding="cp850").layout.values[0] == "Größe"
    with pytest.raises(InputError, match="--encoding"):
        read_file(tmp_path, content, encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("x\n1.5\n2.5\n", [(1.5,), (2.5,)]),
        ("1.5\n2.5\n", [(1.5,), (2.5,)]),
        ("x\n1,5\n2,25\n3\n", [(1.5,), (2.25,), (3,)]),
        ('x\n""\n1.5\n\n2.5\n\n', [(None,), (1.5,), (None,), (2.5,)]),
        ("x\n#DIV/0!\n1.5\n2.5\n", [(None,), (1.5,), (2.5,)]),
        ("x\nn/a\n1.5\n2.5\n", [(None,), (1.5,), (2.5,)]),
        ("x\nabout 1.1\n1.5\n2.5\n", [(None,), (1.5,), (2.5,)]),
        ("x\n-\n1.5\n2.5\n", [(1.5,), (2.5,)]),
        ("a,b\nNaN,NaN\n1.5,7\n2.5,9\n", [(None, None), (1.5, 7), (2.5, 9)]),
        ("a,b\n1.5,7\n2.5,9\nTotal,16\n", [(1.5, 7), (2.5, 9)]),
        ("1.5 7\n2.5 9\n", [(1.5, 7), (2.5, 9)]),
        (",0,1\n0,1.5,7.5\n1,2.5,9.5\n", [(1.5, 7.5), (2.5, 9.5)]),
        ('a,note\n1.5,5" pipe\n2.5,"two\nlines"\n3.5,6" pipe\n', [(1.5,), (2.5,), (3.5,)]),
    ],
)
def test_rows_with_no_time_keep_their_numbers(tmp_path, content, rows):
    reading = read_file(tmp_path, content)
    assert reading.rows.select(reading.layout.values).rows() == rows


def test_names_may_be_numbers(tmp_path):
    assert read_file(tmp_path, "time,400,410\n" + BODY).layout.values == ("400", "410")
    assert read_file(tmp_path, "t,400,410\n0,1.5,2.5\n1,1.7,2.1\n2,1.1,2.9\n").layout.values == ("400", "410")


def test_aligned_names_may_hold_spaces(tmp_path):
    content = "t   Flow rate   Pressure\n" + "".join(f"{n}   1.{n}   2.{n}\n" for n in range(9))
    assert read_file(tmp_path, content).layout.values == ("Flow rate", "Pressure")


def test_repeated_names_are_told_apart(tmp_path):
    assert read_file(tmp_path, f"time,x,x\n{BODY}").layout.values == ("x", "x_2")
    assert read_file(tmp_path, f",A,B\ntime,x,x\n{BODY}").layout.values == ("A x", "B x")


@pytest.mark.parametrize("last", ["2025-03-14 02:00:00,1.", "Total,3.5,6e6\n", '"2025-03-14 02:0'])
def test_a_last_line_that_is_no_reading_is_left_out_and_named(tmp_path, last):
    reading = read_file(tmp_path, TEXT + last)
    assert reading.is_clean
    assert "left out" in reading.warnings


def test_small_numbers_in_a_workbook_keep_their_digits(tmp_path):
    rows = [
        ["at", "x"],
        *([time(10, n), float(f"{n}.234567e-12")] for n in range(1, 9)),
        [time(11), "failed"],
    ]
    values = read_file(tmp_path, workbook(data=rows), "a.xlsx").rows["x"].to_list()
    assert values == [*(row[1] for row in rows[1:-1]), None]


def test_of_several_tables_the_sheet_must_be_named(tmp_path):
    book = workbook(monday=[["x"], *([n % 3] for n in range(20))], tuesday=TABLE)
    with pytest.raises(InputError, match=r"monday, tuesday.*--sheet"):
        read_file(tmp_path, book, "a.xlsx")
    assert read_file(tmp_path, book, "a.xlsx", sheet="tuesday").is_clean


@pytest.mark.parametrize(
    "name",
    ["ends '\\r\\n'", "utf-16.csv", "a.csv.gz", "a.jsonl", "a.json", "a.parquet", "a.arrows", "all quoted"],
)
def test_the_cut_into_batches_leaves_no_trace(tmp_path, monkeypatch, name):
    monkeypatch.setattr(text, "FIRST_BLOCK", 1)
    monkeypatch.setattr(text, "BLOCK", 4001)
    monkeypatch.setattr(limits, "BATCH_CELLS", 1000)
    long = pl.concat(CLEAN.with_columns(pl.col("time") + pl.duration(days=2 * n)) for n in range(40))
    noted = long.with_columns(note=pl.lit("é,\n" * 3)).write_csv()
    content = {
        "ends '\\r\\n'": noted.replace("\n", "\r\n"),
        "utf-16.csv": noted.encode("utf-16"),
        "a.csv.gz": gzip.compress(noted.encode()),
        "a.jsonl": long.write_ndjson(),
        "a.json": long.write_json(),
        "a.parquet": long.write_parquet,
        "a.arrows": long.write_ipc_stream,
        "all quoted": long.write_csv(quote_style="always"),
    }[name]
    rows = read_file(tmp_path, content, "feed").rows
    assert rows.n_chunks() > 2
    assert rows.drop("__series").rows() == long.rows()


def far_cell(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "x", 1
    book.save(path)


REFUSED = {
    "empty.csv": ("", "empty"),
    "header.csv": (HEADER + "\n", "no rows"),
    "words.csv": ("time,note\n2025-01-01,ok\n2025-01-02,ok\n", "no numeric column"),
    "picture.csv": (bytes(range(256)) * 9, "not a table"),
    "page.xls": ("<html><table></table></html>", "HTML"),
    "cut.parquet": (lambda path: path.write_bytes(CLEAN.to_pandas().to_parquet()[:900]), "cut off"),
    "cut.csv.gz": (gzip.compress(TEXT.encode())[:-40], "cut off"),
    "two.zip": (zipped(a=TEXT, b=TEXT), "2 files"),
    "commas.csv": (f"{HEADER}\n" + BODY.replace(".", ","), "decimal"),
    "hidden commas.csv": (
        "time,x,event,end\n" + "".join(f"{line[:19]},17,5,,\n" for line in LINES),
        "decimal",
    ),
    "one wide line.csv": (with_line(40, LINES[0] + ",5"), "line 42 has 4 fields"),
    "open quote.csv": (with_line(40, '"' + LINES[0]), "line 42 has a quote"),
    "two tables.csv": (f"{TEXT}\nDate,heat,damp\n{BODY}", "second header"),
    "a cell less.txt": ("a b c\n" + "1.5 2.5 3.5\n" * 9 + "1.5 3.5\n", "line 11 has 2 fields"),
    "lists.json": ('{"t": [1, 2], "x": [3, 4]}', "only lists"),
    "broken.jsonl": (RECORDS + "{oops}\n", "line 61"),
    "wide.csv": ("x," * limits.MAX_COLUMNS + "x\n" + "1," * limits.MAX_COLUMNS + "1\n", "limit is 20,000"),
    "long line.csv": (lambda path: path.write_text(TEXT + "9" * (limits.MAX_LINE + 1)), "longer than 4 MiB"),
    "new keys.jsonl": (
        "".join(f'{{"t": {n}, "k{n}": 1.5}}\n' for n in range(30_000)),
        "different fields, .* the limit is [12],000",
    ),
    "new keys.json": (
        json.dumps([{"t": n, "x": {f"k{n}": 1.5}} for n in range(5000)]),
        "different fields, .* the limit is [12],000",
    ),
    "new fields.lp": (
        "".join(f"pump k{n}=1.5 {n}\n" for n in range(5000)),
        "different fields, .* the limit is [12],000",
    ),
    "cut.json": (CLEAN.write_json()[:-30], "not valid JSON"),
    "deep.json": ("[" + '{"a":' * 5000, "nested too deeply"),
    "repeats.ods": (open_document(repeats=100_000), "the limit is 5,000,000"),
    "far cell.xlsx": (far_cell, "far cells"),
}


def test_a_file_past_a_limit_has_no_say_in_the_layout(tmp_path):
    sparse = "".join(f'{{"time": "2025-01-01", "k{n}": 1.5}}\n' for n in range(5000))
    partitions = [saved(tmp_path, "a.csv", TEXT), saved(tmp_path, "b.jsonl", sparse)]
    assert settle(partitions, ReadOptions(), str).values == ("flow", "pressure")


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_file(tmp_path, content, name)


def test_a_file_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SMALL", 1000)
    with pytest.raises(InputError, match="500 times its size"):
        read_file(tmp_path, gzip.compress(b"1\n" * 1_000_000))


def test_the_ratio_is_of_what_was_unpacked_so_far(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", limits.MIB)
    monkeypatch.setattr(limits, "SMALL", 2 * limits.MIB)
    bomb = gzip.compress(b"\n" * 2**24) * 256  # 4 MB, and 4 GiB unpacked
    sizes = []
    with open_content(saved(tmp_path, "a.gz", bomb)) as content, pytest.raises(InputError, match="500 times"):
        sizes.extend(map(len, text.chunks(content, None, print)))
    assert sum(sizes) < 100 * limits.MIB


def test_too_many_rows_at_one_time_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TIED_CELLS", 40_000)
    monkeypatch.setattr(limits, "BATCH_CELLS", 8000)
    row = pl.int_range(50_000)
    assert len(read_file(tmp_path, pl.select(time=row % 7, x=row % 3 / 2).write_parquet).rows) == 50_000
    with pytest.raises(InputError, match="over 10,000 rows of 'all' have the time"):
        read_file(tmp_path, pl.select(time=row % 4, x=row % 3 / 2).write_parquet)


def test_columns_may_not_change_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLES", 5)
    with pytest.raises(InputError, match="changes of columns or more, and the limit is 5"):
        read_file(tmp_path, (TEXT + TEXT.replace("flow", "heat")) * 4)


def test_an_unreadable_partition_does_not_stop_the_survey(tmp_path):
    bad, good, bare = (saved(tmp_path, *file) for file in [("a", b"PAR1"), ("b", TEXT), ("c", HEADER)])
    layout = settle([bad, good, bare], ReadOptions(), print)
    assert [len(rows) for rows in read(good, layout, print)] == [60]
    assert not list(read(bare, layout, print))
    with pytest.raises(InputError, match="damaged"):
        list(read(bad, layout, print))


def test_a_layout_survives_storage(tmp_path):
    layout = read_feed(tmp_path, {"a.csv": BODY.replace("\n", " Pa\n")}, missing="-1").layout
    assert layout.units == {"column_3": "Pa"}
    assert (
        Layout.from_json(json.loads(json.dumps(layout.to_json())))
        == layout
        == pickle.loads(pickle.dumps(layout))
    )


def test_fetched_content_reads_as_a_file_does():
    partition = Partition("s3://bucket/a.csv.gz", "a.csv.gz", lambda: gzip.compress(TEXT.encode()))
    (rows,) = read(partition, settle([partition], ReadOptions(), print), print)
    assert rows["flow"].equals(CLEAN["flow"])
