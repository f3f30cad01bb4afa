import json
import struct
import sys
from base64 import b85encode
from pathlib import Path

import polars as pl
import pytest
from deltalake import DeltaTable, write_deltalake

from cpstream import InputError
from cpstream.io.storage import aws
from cpstream.pipeline.job.forget import forget
from tests.feeds import assert_same, fleet, slices

ROWS = fleet(500).with_columns(pl.col("sensor").replace("fan", "fan 1/2%"))
PARTS = slices(ROWS, 3)


def append(table, rows, **options):
    write_deltalake(table, rows.to_arrow(), mode="append", **options)


def test_a_table_is_followed_through_updates_and_compaction(watch):
    for part in PARTS:
        append(watch.feed, part, partition_by=["sensor"])
        assert watch.read(watch.feed).n_rows_read == len(part)
    table = DeltaTable(watch.feed)
    table.update({"flow": "flow + 9"}, predicate="sensor = 'pump-2' AND time < '2025-01-01T02:00:00'")
    table.delete("flow > 57 AND sensor = 'pump-1'")
    watch.read(watch.feed)
    table.optimize.compact()
    assert not watch.read(watch.feed).n_changes
    assert not watch.read(watch.feed).n_partitions_read
    assert_same(
        watch.tables(), watch.at_once(pl.read_parquet(table.file_uris(), glob=False, hive_partitioning=True))
    )


def test_expired_rows_stay_and_deleted_ones_go(watch):
    """In one step: retention, a wrong stretch, a sensor that is gone, and a straggler older than all."""
    straggler = ROWS.filter(sensor="pump-1")[0].with_columns(pl.col("time").dt.offset_by("-1d"))
    for part in PARTS:
        append(watch.feed, part)
    watch.read(watch.feed)
    table = DeltaTable(watch.feed)
    table.delete("time < '2025-01-01T04:30:00' OR sensor = 'pump-2'")
    table.delete("time >= '2025-01-01T06:00:00' AND time < '2025-01-01T06:10:00'")
    append(watch.feed, straggler)
    watch.read(watch.feed)
    is_wrong = (
        (pl.col("time").dt.hour() == 6) & (pl.col("time").dt.minute() < 10) & (pl.col("sensor") != "pump-2")
    )
    expected = watch.at_once(ROWS.filter(~is_wrong), straggler)
    assert_same(watch.tables(), expected)
    DeltaTable(watch.feed).optimize.compact()
    assert not watch.read(watch.feed, rebuild=True).n_changes
    with pytest.raises(InputError, match="no longer among the inputs"):
        watch.read(watch.feed, rebuild=True, values=["flow"])
    assert_same(watch.tables(), expected)


def test_a_table_that_is_emptied_and_filled_again_has_its_new_values(watch):
    append(watch.feed, ROWS)
    watch.read(watch.feed)
    DeltaTable(watch.feed).delete()
    assert not watch.read(watch.feed).n_changes
    append(watch.feed, revised := ROWS[600:].with_columns(pl.col("flow") + 9))
    watch.read(watch.feed)
    assert_same(watch.tables(), watch.at_once(ROWS[:600], revised))


def test_a_corrected_key_is_no_expiry_and_a_forgotten_series_stays_out(watch):
    for part in PARTS:
        append(watch.feed, part)
    watch.read(watch.feed)
    forget(str(watch.out), [], ["pump-1"], print)
    DeltaTable(watch.feed).update({"sensor": "'pump-3'"}, predicate="sensor = 'pump-2'")
    for settings in ({}, {"rebuild": True, "values": ["flow"]}):
        watch.read(watch.feed, **settings)
        assert set(watch.tables()["segments"]["series"]) == {"fan 1/2%", "pump-3"}
        DeltaTable(watch.feed).optimize.compact()


@pytest.mark.parametrize("time", ["time", "none"])
def test_a_compacted_file_that_cannot_be_read_costs_no_row(watch, time):
    watch.settings["time"] = time
    for part in PARTS:
        append(watch.feed, part, partition_by=["sensor"])
    watch.read(watch.feed)
    (table := DeltaTable(watch.feed)).optimize.compact()
    path = next(Path(uri) for uri in table.file_uris() if "pump-1" in uri)
    content = path.read_bytes()
    path.write_bytes(content[:100])
    failed = watch.read(watch.feed)
    assert (len(failed.set_aside), failed.n_changes, failed.n_rows) == (1, 0, len(ROWS))
    path.write_bytes(content)
    mended = watch.read(watch.feed)
    assert (mended.set_aside, mended.n_rows) == ([], len(ROWS))


@pytest.mark.parametrize("s3_server", ["minio"], indirect=True)
def test_a_table_on_s3(watch, bucket):
    url = f"{bucket.location}/lake"
    append(url, PARTS[0], storage_options=aws.storage_options())
    watch.read(url)
    write_deltalake(url, PARTS[1].to_arrow(), mode="overwrite", storage_options=aws.storage_options())
    watch.read(url)
    assert_same(watch.tables(), watch.at_once(*PARTS[:2]))


def log(table, version, *actions):
    (table / "_delta_log").mkdir(exist_ok=True)
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def deletion_vector(rows):
    """Inline, as the protocol has it: a 64-bit roaring bitmap of one array, in Z85."""
    content = struct.pack(f"<IQIIIHHI{len(rows)}H", 1681511377, 1, 0, 12346, 1, 0, len(rows) - 1, 16, *rows)
    plain = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~"
    z85 = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
    text = b85encode(content, pad=True).translate(bytes.maketrans(plain, z85)).decode()
    return {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": len(content), "cardinality": len(rows)}


def test_deletion_vectors_and_mapped_columns(watch):
    """As Spark writes them, and the library here cannot."""
    rows = ROWS.filter(sensor="pump-1").with_columns(time=pl.int_range(500))
    path = watch.put("xy/a b.parquet", rows.drop("sensor").rename(lambda name: f"col-{name}"))
    kinds = {"time": "long", "sensor": "string", "flow": "double", "pressure": "double"}
    fields = [
        {"name": name, "type": kind, "nullable": True}
        | {"metadata": {"delta.columnMapping.id": place, "delta.columnMapping.physicalName": f"col-{name}"}}
        for place, (name, kind) in enumerate(kinds.items(), 1)
    ]
    features = dict.fromkeys(["readerFeatures", "writerFeatures"], ("columnMapping", "deletionVectors"))
    about = {"id": "1", "format": {"provider": "parquet", "options": {}}, "partitionColumns": ["sensor"]}
    about["schemaString"] = json.dumps({"type": "struct", "fields": fields})
    about["configuration"] = {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "4"}
    file = {"path": "xy/a%20b.parquet", "dataChange": True, "partitionValues": {"col-sensor": "pump-1"}}
    file |= {"size": path.stat().st_size, "modificationTime": 0, "stats": '{"numRecords": 500}'}
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7, **features}
    log(watch.feed, 0, {"protocol": protocol}, {"metaData": about}, {"add": file})
    assert watch.read(watch.feed).n_rows == 500
    log(watch.feed, 1, {"remove": file}, {"add": file | {"deletionVector": deletion_vector([0, 1, 7, 300])}})
    watch.read(watch.feed)
    assert_same(watch.tables(), watch.at_once(rows.filter(~pl.col("time").is_in([7, 300]))))


@pytest.mark.parametrize("given", ["", "lake/*/*.parquet", "lake/sensor=pump-1"])
def test_a_glob_or_a_folder_above_or_below_is_read_by_the_log(watch, given):
    append(watch.feed / "lake", PARTS[0], partition_by=["sensor"])
    watch.read(watch.feed / given)
    DeltaTable(watch.feed / "lake").update({"flow": "flow + 9"})
    watch.read(watch.feed / given)
    rows = PARTS[0].filter(sensor="pump-1") if "pump" in given else PARTS[0]
    assert_same(watch.tables(), watch.at_once(rows.with_columns(pl.col("flow") + 9)))
    assert not watch.warnings


def test_the_files_of_an_earlier_glob_stay(watch):
    append(watch.feed, PARTS[0], partition_by=["sensor"])
    assert [watch.read(watch.feed / f"sensor=pump-{n}/*").n_series for n in (1, 2)] == [1, 2]


def test_a_damaged_log_and_a_missing_extra_are_named(watch, monkeypatch):
    log(watch.feed, 0, "no action")
    with pytest.raises(InputError, match="its Delta log cannot be read"):
        watch.read(watch.feed)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match="extra 'delta'"):
        watch.read(watch.feed)
