"""A folder on S3, and its lock."""

import errno
import io
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, BinaryIO, cast

from botocore import exceptions

from cpstream.io.storage import aws
from cpstream.io.storage.folder import LEASE, LOCK, BusyError, Stat, Writer, busy, retried

_MOST_KEYS = 1000  # in one request
_SWAPS = 4  # refusals of a condition that holds, after which no race explains them
_ERRORS = {403: errno.EACCES, 404: errno.ENOENT, 409: errno.EEXIST, 412: errno.EEXIST, 501: errno.ENOSYS}
_CUT_OFF = (exceptions.IncompleteReadError, exceptions.ResponseStreamingError, exceptions.ReadTimeoutError)
_REMEDIES = {
    (exceptions.SSOError, exceptions.TokenRetrievalError): " Sign in with `aws sso login`.",
    (exceptions.NoCredentialsError,): ". Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
}


@dataclass(frozen=True)
class S3Folder:
    """A name is the rest of a key as it stands, empty parts included."""

    location: str

    def read(self, name: str) -> bytes:
        return self._get(name)[0]

    def open(self, name: str) -> BinaryIO:
        with self._at(name) as (s3, place):
            return cast(BinaryIO, _Ranges(self, name, s3.head_object(**place)["ContentLength"]))

    def write(self, name: str, content: bytes) -> None:
        with self._at(name) as (s3, place):
            s3.put_object(**place, Body=content)

    def delete(self, names: Iterable[str]) -> None:
        with self._at("") as (s3, root):
            keys = [{"Key": root["Key"] + name} for name in names]
            for start in range(0, len(keys), _MOST_KEYS):
                batch = {"Objects": keys[start : start + _MOST_KEYS], "Quiet": True}
                for kept in s3.delete_objects(Bucket=root["Bucket"], Delete=batch).get("Errors", ()):
                    raise OSError(errno.EREMOTE, kept["Code"], f"s3://{root['Bucket']}/{kept['Key']}")

    def list(self, below: str = "") -> dict[str, Stat]:
        """Less the empty objects that stand for folders: `day1/`, `day1_$folder$`, or `day1` itself."""
        with self._at("") as (s3, root):
            prefix = root["Key"] + f"{below}/" * bool(below)
            found = {
                each["Key"].removeprefix(root["Key"]): _stat(each["Size"], each["ETag"], each["LastModified"])
                for page in s3.get_paginator("list_objects_v2").paginate(Bucket=root["Bucket"], Prefix=prefix)
                for each in page.get("Contents", ())
                if not each["Key"].endswith(("/", "_$folder$"))
            }
        folders = {name[:place] for name in found for place, letter in enumerate(name) if letter == "/"}
        return {name: stat for name, stat in found.items() if stat.size or name not in folders}

    @contextmanager
    def lock(self, guarded: str, patience: float) -> Iterator[Writer]:
        lease = _Lease(self, guarded, patience)
        try:
            yield lease
        finally:
            lease.release()

    def stat(self, name: str) -> Stat | None:
        with suppress(FileNotFoundError), self._at(name) as (s3, place):
            found = s3.head_object(**place)
            return _stat(found["ContentLength"], found["ETag"], found["LastModified"])
        return None

    def swap(self, name: str, content: bytes, tag: str | None) -> str:
        """Write a file only if it still has an ETag, or with None is still absent. Gives the new one."""
        condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
        for _ in range(_SWAPS):
            try:
                with self._at(name) as (s3, place):
                    return s3.put_object(**place, Body=content, **condition)["ETag"]
            except OSError as error:
                if error.errno not in (errno.EEXIST, errno.ENOENT, errno.ENOSYS):
                    raise
            try:
                found, found_tag = self._get(name)
            except FileNotFoundError:
                found, found_tag = None, None
            if found_tag != tag:
                if found_tag and found == content:  # the answer was lost, and the retry met its own write
                    return found_tag
                raise busy(self)
            time.sleep(LEASE / 150)
        raise OSError(
            f"{self.location}: this S3 server lacks conditional writes (If-Match and If-None-Match), which "
            "keep two runs apart. Upgrade it, or give an --out elsewhere."
        )

    @retried
    def _get(self, name: str, **part: str) -> tuple[bytes, str]:
        with self._at(name) as (s3, place):
            found = s3.get_object(**place, **part)
            return found["Body"].read(), found["ETag"]

    @contextmanager
    def _at(self, name: str) -> Iterator[tuple[Any, dict[str, str]]]:
        """The client, and a name's bucket and key. Errors become those of a disk."""
        bucket, _, root = self.location.removeprefix("s3://").partition("/")
        try:
            yield aws.client(), {"Bucket": bucket, "Key": f"{root}/".lstrip("/") + name}
        except exceptions.ClientError as error:
            fault, status = error.response["Error"], error.response["ResponseMetadata"]["HTTPStatusCode"]
            number = (
                errno.EREMOTE if fault.get("Code") == "NoSuchBucket" else _ERRORS.get(status, errno.EREMOTE)
            )
            raise OSError(number, fault.get("Message") or str(error), f"{self.location}/{name}") from None
        except (exceptions.BotoCoreError, ValueError) as error:
            cause = " ".join(str(error).split())
            cause += "".join(remedy for kinds, remedy in _REMEDIES.items() if isinstance(error, kinds))
            number = errno.ECONNRESET if isinstance(error, _CUT_OFF) else errno.EREMOTE
            raise OSError(number, cause, f"{self.location}/{name}") from None


def _stat(size: int, tag: str, written: datetime) -> Stat:
    """An ETag can stay the same through a new upload, so the version also has the second of writing."""
    return Stat(size, f"{tag}@{int(written.timestamp())}")


def _tag(stat: Stat | None) -> str | None:
    return stat.tag if stat else None


class _Ranges(io.RawIOBase):
    """An object that is read by ranges, as Parquet readers do."""

    def __init__(self, folder: S3Folder, name: str, size: int) -> None:
        self._folder, self._name, self._size, self._position = folder, name, size, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        self._position = self._size if size < 0 else min(start + size, self._size)
        if self._position <= start:
            return b""
        return self._folder._get(self._name, Range=f"bytes={start}-{self._position - 1}")[0]


class _Lease:
    """A lock that its holder keeps renewing. Nobody compares clocks: a waiter watches for renewals."""

    def __init__(self, folder: S3Folder, guarded: str, patience: float) -> None:
        self._folder = folder
        self._tag = self._acquire(patience)
        self._guarded = _tag(folder.stat(guarded))
        self._renewing = threading.Lock()
        self._ended = threading.Event()
        threading.Thread(target=self._keep, daemon=True).start()

    def confirm(self) -> None:
        with self._renewing:
            if not self._ended.is_set():
                self._tag = self._folder.swap(LOCK, uuid.uuid4().bytes, self._tag)

    def commit(self, name: str, content: bytes) -> None:
        self.confirm()
        self._guarded = self._folder.swap(name, content, self._guarded)

    def release(self) -> None:
        """An empty lock is free. A delete could not be made conditional on every S3 server."""
        with self._renewing, suppress(OSError):
            self._ended.set()
            self._folder.swap(LOCK, b"", self._tag)

    def _acquire(self, patience: float) -> str:
        began = changed = time.monotonic()
        first = seen = self._folder.stat(LOCK)
        while True:
            if seen is None or not seen.size or time.monotonic() - changed > LEASE:
                with suppress(BusyError):
                    return self._folder.swap(LOCK, uuid.uuid4().bytes, _tag(seen))
            if seen != first and time.monotonic() - began > patience:
                raise busy(self._folder)
            time.sleep(LEASE / 30)
            if (now := self._folder.stat(LOCK)) != seen:
                seen, changed = now, time.monotonic()

    def _keep(self) -> None:
        while not self._ended.wait(LEASE / 6):
            with suppress(OSError):  # the next commit finds out whether the lease was lost
                self.confirm()
