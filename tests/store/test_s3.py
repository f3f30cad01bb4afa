"""Against an S3 server on loopback."""

import subprocess
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import polars as pl
import pytest

import cpstream
from cpstream.job.forget import forget
from cpstream.job.listing import list_feed
from cpstream.job.run import Request, run
from cpstream.store import s3
from cpstream.store.folder import LOCK, BusyError
from cpstream.store.locations import open_folder
from tests.feeds import ORDER, SETTINGS, Site, assert_same, fleet, slices
from tests.processes import command, eventually, free_port, is_listening, running


@pytest.fixture(scope="module")
def endpoint():
    port = free_port()
    with running(command("moto_server", "-H", "127.0.0.1", "-p", port), stderr=subprocess.DEVNULL):
        eventually(lambda: is_listening(port))
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def bucket(endpoint, monkeypatch):
    keys = {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test", "EC2_METADATA_DISABLED": "true"}
    for name, value in (keys | {"ENDPOINT_URL": endpoint, "REGION": "us-east-1"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    name = f"feed-{uuid.uuid4().hex}"
    httpx.put(f"{endpoint}/{name}", trust_env=False).raise_for_status()
    return open_folder(f"s3://{name}")


def test_a_feed_on_s3_gets_the_tables_of_a_local_one(bucket, tmp_path):
    site, parts, out = Site(tmp_path), slices(fleet(), 4), f"{bucket.location}/tables"
    for number in (0, 3, 1, 2):
        bucket.write(f"in put/day={number}/é#%20.parquet", site.put(number, parts[number]).read_bytes())
        summary = run(Request([f"{bucket.location}/in put"], out, SETTINGS))
        assert summary.n_partitions_read == 1
    site.run()
    assert_same(
        {name: pl.read_parquet(bucket.read(f"tables/{name}/part-00000.parquet")) for name in ORDER},
        site.tables(),
    )
    forget(out, ["day=3/é#%20.parquet"], [], print)
    read = cpstream.read(out)
    assert_same({name: getattr(read, name) for name in ORDER}, site.at_once(*parts[:3]))
    assert sum(map(len, read.rows())) == sum(map(len, parts[:3]))


def test_listings_go_past_a_thousand_objects(bucket):
    names = [f"feed/{number % 2}/part-{number}.csv" for number in range(1010)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: bucket.write(name, b"x\n1\n"), [*names, "feed-2/a.csv", "feed/_SUCCESS"]))
    for given, count in {"feed": 1010, "feed/1/part-*.csv": 505, "feed/0/part-8.csv": 1}.items():
        assert (
            len(list_feed(Request([f"{bucket.location}/{given}"], f"{bucket.location}/out")).listed) == count
        )


def test_a_live_writer_keeps_its_lock_past_the_lease(bucket, monkeypatch):
    monkeypatch.setattr(s3, "LEASE", 2.0)
    with bucket.lock("manifest", patience=0) as writer:
        with pytest.raises(BusyError), bucket.lock("manifest", patience=2.5):
            pass
        writer.commit("manifest", b"first")
    with bucket.lock("manifest", patience=0) as writer:
        writer.commit("manifest", b"second")
    assert bucket.read("manifest") == b"second"


def test_a_dead_writers_lock_is_taken_over(bucket, monkeypatch):
    monkeypatch.setattr(s3, "LEASE", 0.3)
    bucket.write(LOCK, b"of a writer that died")
    began = time.monotonic()
    with bucket.lock("manifest", patience=0) as writer:
        writer.commit("manifest", b"taken over")
    assert time.monotonic() - began >= s3.LEASE


@pytest.mark.parametrize("overtaken", [LOCK, "manifest"])
def test_a_writer_that_was_overtaken_cannot_commit(bucket, overtaken):
    bucket.write("manifest", b"theirs")
    with bucket.lock("manifest", patience=0) as writer:
        bucket.write(overtaken, b"theirs, newer")
        with pytest.raises(BusyError):
            writer.commit("manifest", b"ours")
    assert bucket.read("manifest").startswith(b"theirs")


def test_a_missing_bucket_is_named(bucket, tmp_path):
    with pytest.raises((OSError, cpstream.InputError), match="s3://absent/feed"):
        run(Request(["s3://absent/feed"], str(tmp_path)))
