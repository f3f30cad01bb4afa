"""Against S3 servers on loopback: MinIO, and the mock moto."""

import hashlib
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import polars as pl
import pytest

import cpstream
from cpstream.io.storage import aws, s3
from cpstream.io.storage.folder import LOCK, BusyError
from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.job.forget import forget
from cpstream.pipeline.job.listing import list_feed
from cpstream.pipeline.job.run import Request, run
from cpstream.pipeline.store.state import writing
from tests.buckets import KEY
from tests.feeds import ORDER, SETTINGS, Site, assert_same, fleet, sensor, slices
from tests.processes import answering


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


@pytest.mark.parametrize("s3_server", ["minio"], indirect=True)
def test_listings_go_past_a_thousand_objects(bucket):
    names = [f"feed/{number % 2}/part-{number}.csv" for number in range(1010)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: bucket.write(name, b"x\n1\n"), [*names, "feed-2/a.csv", "feed/_SUCCESS"]))
    for given, count in {"feed": 1010, "feed/1/part-*.csv": 505, "feed/0/part-8.csv": 1}.items():
        assert (
            len(list_feed(Request([f"{bucket.location}/{given}"], f"{bucket.location}/out")).listed) == count
        )
    bucket.delete(names)
    assert bucket.list().keys() == {"feed-2/a.csv", "feed/_SUCCESS"}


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


TIMELESS = sensor(n_rows=300).select("flow").write_csv().encode()


def follow(bucket, tmp_path, prefix="feed"):
    return run(Request([f"{bucket.location}/{prefix}"], str(tmp_path / "out")))


def test_a_copy_that_was_uploaded_in_parts_is_known_again(bucket, tmp_path):
    bucket.write("feed/a.csv", TIMELESS)
    follow(bucket, tmp_path)
    s3, place = aws.client(), {"Bucket": bucket.location.removeprefix("s3://"), "Key": "moved/a.csv"}
    place["UploadId"] = s3.create_multipart_upload(**place)["UploadId"]
    part = {"PartNumber": 1, "ETag": s3.upload_part(**place, PartNumber=1, Body=TIMELESS)["ETag"]}
    s3.complete_multipart_upload(**place, MultipartUpload={"Parts": [part]})
    assert bucket.stat("moved/a.csv").tag != bucket.stat("feed/a.csv").tag
    bucket.delete(["feed/a.csv"])
    assert follow(bucket, tmp_path, "moved").n_rows == 300


@pytest.mark.parametrize(
    ("s3_server", "is_format_1"), [("minio", False), ("moto", True)], indirect=["s3_server"]
)
def test_a_forgotten_object_is_read_once_it_is_uploaded_again(bucket, tmp_path, is_format_1):
    for name in "ab":
        bucket.write(f"feed/{name}.csv", TIMELESS)
    follow(bucket, tmp_path)
    forget(str(tmp_path / "out"), ["b.csv"], [], print)
    if is_format_1:
        with writing(open_folder(tmp_path / "out")) as store:
            tag = pl.lit(bucket.stat("feed/a.csv").tag)
            partitions = store.index.partitions.with_columns(version=tag, digest=tag)
            store.commit(store.manifest, replace(store.index, partitions=partitions))
    summary = follow(bucket, tmp_path)
    assert (summary.n_partitions_read, summary.n_rows) == (0, 300)
    time.sleep(1)
    bucket.write("feed/b.csv", TIMELESS)
    assert follow(bucket, tmp_path).n_rows == 600


@pytest.mark.parametrize("s3_server", ["moto"], indirect=True)  # MinIO refuses some of these keys
def test_folder_markers_are_skipped_and_empty_parts_are_read(bucket, tmp_path):
    for marker in ("feed/", "feed/day1/", "feed/day1_$folder$", "feed/day2", "feed/empty/", "out/segments/"):
        bucket.write(marker, b"")
    for name in ("feed/day1//a.csv", "feed/day2/a.csv", "feed//a.csv"):
        bucket.write(name, TIMELESS)
    summary = run(Request([f"{bucket.location}/feed"], f"{bucket.location}/out"))
    assert (summary.n_rows, summary.set_aside) == (900, [])
    for given, count in {"feed/day*/a.csv": 2, "feed/day1//a.csv": 1}.items():
        assert len(list_feed(Request([f"{bucket.location}/{given}"], str(tmp_path))).listed) == count
    forget(f"{bucket.location}/out", [f"{bucket.location}/feed/day1//a.csv"], [], print)
    assert run(Request([f"{bucket.location}/feed"], f"{bucket.location}/out")).n_rows == 600


@pytest.mark.parametrize("status", [412, 501])
def test_a_server_without_conditional_writes_is_named(aws_home, monkeypatch, status):
    monkeypatch.setattr(s3, "LEASE", 0.3)
    with answering(lambda request: (status if request.command == "PUT" else 404, b"")) as url:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        with pytest.raises(OSError, match="lacks conditional writes"), open_folder("s3://feed").lock("a", 60):
            pass


@pytest.mark.parametrize("s3_server", ["minio"], indirect=True)  # which checks signatures
def test_profiles_and_single_sign_on(bucket, s3_server, aws_home):
    bucket.write("a", b"read")
    (aws_home / "credentials").write_text(f"[keys]\naws_access_key_id={KEY}\naws_secret_access_key={KEY}\n")
    (aws_home / "config").write_text(
        f"[profile keys]\nendpoint_url={s3_server}\n"
        f"[profile sso]\nendpoint_url={s3_server}\nsso_session=plant\n"
        "sso_account_id=1\nsso_role_name=reader\n"
        "[sso-session plant]\nsso_region=us-east-1\nsso_start_url=http://127.0.0.1/start\n"
    )

    def portal(request):
        assert request.headers["x-amz-sso_bearer_token"] == "signed-in"
        role = {"accessKeyId": KEY, "secretAccessKey": KEY, "sessionToken": "", "expiration": 4 * 10**12}
        return 200, json.dumps({"roleCredentials": role}).encode()

    def read(profile):  # in a process of its own, as botocore finds the home as it is imported
        unset = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL")
        environment = {name: value for name, value in os.environ.items() if name not in unset}
        environment |= {"HOME": str(aws_home.parent), "AWS_PROFILE": profile, "AWS_ENDPOINT_URL_SSO": url}
        code = f"from cpstream.io.storage.s3 import S3Folder; print(S3Folder({bucket.location!r}).read('a'))"
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
        return (done.stdout + done.stderr).splitlines()[-1]

    with answering(portal) as url:
        assert read("keys") == "b'read'"
        assert "aws sso login" in read("sso")
        token = aws_home / f"sso/cache/{hashlib.sha1(b'plant').hexdigest()}.json"
        token.parent.mkdir(parents=True)
        token.write_text(json.dumps({"accessToken": "signed-in", "expiresAt": "2200-01-01T00:00:00Z"}))
        assert read("sso") == "b'read'"
